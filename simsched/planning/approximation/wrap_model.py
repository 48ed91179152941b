"""The convex model for preemptive jobs on one core or on all, which chooses their durations.

The authors give every job a variable in every interval. It is enough to say, for each deadline of a narrow job (see
`wrap_around`), that the work which cannot wait until after it fits before it. A later job counts there only if it is
too long to wait, so such pairs are added as solutions call for them, and the model stays about linear in the jobs.
"""

from collections.abc import Iterator

import numpy as np

from simsched.model.tolerances import ROUNDING
from simsched.planning.approximation.prices import Prices, SpeedChoice
from simsched.planning.approximation.solving import affordable, cvxpy, solve
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort

_NEAR = 0.5  # a job is paired with a deadline once it would be too long to wait at this share of its speed


def solutions(
    workload: Workload, choice: SpeedChoice, guess: np.ndarray, effort: Effort
) -> Iterator[tuple[np.ndarray, Prices]]:
    """Durations and prices of ever tighter relaxations. The last is the optimum, unless time ran out."""
    pairs: set[tuple[int, int]] = set()
    while affordable(effort, 8 * len(guess) + 3 * len(pairs)):
        solved = _solve(workload, choice, guess, np.array(sorted(pairs), np.int64).reshape(-1, 2), effort)
        if solved is None:
            return
        guess, deadlines, prices = solved
        yield guess, prices
        known = len(pairs)
        pairs.update(_missing_pairs(workload, guess, deadlines, effort))
        if len(pairs) == known:
            return


def _missing_pairs(
    workload: Workload, durations: np.ndarray, deadlines: np.ndarray, effort: Effort
) -> Iterator[tuple[int, int]]:
    """Of each run of overloaded deadlines the worst, with the later jobs that load it. Jobs are by due date."""
    narrow = np.where(workload.widths < workload.cores, durations, 0.0)[workload.by_due]
    overloads = narrow.cumsum() - workload.cores * deadlines
    reach = np.searchsorted(deadlines, deadlines + narrow.max()).tolist()
    for at, end in enumerate(reach):
        overloads[at] += np.maximum(narrow[at + 1 : end] - deadlines[at + 1 : end] + deadlines[at], 0).sum()
        if effort.over:
            return
    padded = np.pad(overloads, 1, constant_values=-np.inf)
    for at in np.flatnonzero((overloads > 0) & (overloads >= padded[:-2]) & (overloads > padded[2:])).tolist():
        near = narrow[at + 1 :] > _NEAR * np.maximum(deadlines[at + 1 :] - deadlines[at], 0)
        yield from ((at, later) for later in (at + 1 + np.flatnonzero(near)).tolist())


def _solve(
    workload: Workload, choice: SpeedChoice, guess: np.ndarray, pairs: np.ndarray, effort: Effort
) -> tuple[np.ndarray, np.ndarray, Prices] | None:
    cp = cvxpy()
    order = workload.by_due
    count = len(guess)
    from scipy.sparse import csr_array

    unit = workload.load(workload.times)
    speeds = (workload.times / guess)[order]
    wide = workload.widths[order] == workload.cores
    dues = (workload.dues[order] - workload.dues.min()) / unit
    stretch, cost, lengths, deadlines = (cp.Variable(count) for _ in range(4))
    room = cp.Variable()
    narrow = cp.multiply(~wide, lengths)
    shares = workload.work[order] * speeds ** (workload.alpha - 1) / workload.work.sum()
    timing = cp.multiply(guess[order] / unit, stretch) <= lengths
    budget = shares @ cost <= 1
    rows = [timing, budget, cp.PowCone3D(cost, stretch, np.ones(count), 1 / workload.alpha)]
    if np.isfinite(choice.high):
        rows += [stretch >= speeds / choice.high, stretch <= speeds / choice.low]
    rows += [narrow <= deadlines, deadlines + cp.cumsum(cp.multiply(wide, lengths)) <= dues + room]
    if count > 1:
        rows.append(deadlines[:-1] <= deadlines[1:])
    urgent = cp.cumsum(narrow)
    if len(pairs):
        at, later = pairs.T
        adding = csr_array((np.ones(len(pairs)), (at, np.arange(len(pairs)))), (count, len(pairs)))
        urgent += adding @ cp.pos(lengths[later] - deadlines[later] + deadlines[at])
    if not solve(cp.Problem(cp.Minimize(room), [*rows, urgent / workload.cores <= deadlines]), effort):
        return None
    durations = np.empty(count)
    prices = np.empty(count)
    durations[order] = guess[order] * np.maximum(stretch.value, ROUNDING)
    prices[order] = np.maximum(timing.dual_value, 0)
    energy_price = max(float(budget.dual_value), 0.0) * unit / workload.work.sum()
    return choice.affordable(durations), np.maximum.accumulate(deadlines.value) * unit, Prices(prices, energy_price)
