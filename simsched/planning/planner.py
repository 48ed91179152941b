"""`plan`: run an algorithm, then validate its result and give it its figures and its bound."""

import math
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from simsched.model import InputError, NoPlanError, Piece, Plan, Scenario, SimschedError
from simsched.model.checks import check_count, check_number
from simsched.model.figures import work_done
from simsched.model.validation import decision_faults, judge
from simsched.planning import clock
from simsched.planning.bounds import infeasibility, quick_bound
from simsched.planning.effort import Draft, Effort, Status, usable_cores
from simsched.planning.retiming import standing
from simsched.planning.rules import file_order
from simsched.planning.table import Planner, planner_for

# With no limit given, planning takes this share of the batch's length, within these seconds.
DEFAULT_SHARE, SHORTEST_DEFAULT, LONGEST_DEFAULT = 0.01, 0.25, 30.0


class Request(NamedTuple):
    """The keywords of `plan`."""

    time_limit: float | None = None
    evaluations: int | None = None
    seed: int = 0
    parameters: Mapping[str, object] | None = None
    start_from: Plan | None = None
    workers: int | None = None
    progress: Callable[[Status], None] | None = None


def plan(
    scenario: Scenario,
    algorithm: str = "auto",
    *,
    time_limit: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    parameters: Mapping[str, object] | None = None,
    start_from: Plan | None = None,
    workers: int | None = None,
    progress: Callable[[Status], None] | None = None,
) -> Plan:
    """Plan the scenario. Ctrl-C ends the search, and the best plan so far is returned.

    `time_limit` is in seconds, start-up aside. With `evaluations` and no time limit, a seed always gives the same
    plan, on any number of `workers` (threads; by default one for each core). With neither, the time follows the
    batch's length. Raises InputError if the algorithm cannot handle the scenario, and NoPlanError if no plan keeps
    the deadline and the energy budget.
    """
    planner = planner_for(algorithm, scenario)
    request = Request(time_limit, evaluations, seed, parameters, start_from, workers, progress)
    return plan_with(planner, planner.run, scenario, request)


def plan_with(
    planner: Planner, search: Callable[[Scenario, Effort], Draft], scenario: Scenario, request: Request
) -> Plan:
    """Plan as `planner`, which must accept the scenario, but with this function doing its search."""
    began, algorithm = clock.now(), planner.name
    time_limit, evaluations, seed, parameters, start_from, workers, progress = request
    _check(planner, request)
    if start_from is not None and (fault := next(decision_faults(scenario, start_from.pieces), None)):
        raise InputError(f"the plan to start from is not one for this scenario: {fault}")
    if reason := infeasibility(scenario):
        raise NoPlanError(f"no plan meets the limits, and that is proven: {reason}", proven=True)

    bound = quick_bound(scenario)
    listing = clock.now()
    baseline = file_order.plan(scenario, Effort())
    listed = standing(scenario, baseline.pieces)
    if time_limit is None and evaluations is None:
        time_limit = planner.default_seconds or _seconds_at_stake(listed.makespan)
    # Validating the result costs about what one pass of `list` does.
    reserve = min(clock.now() - listing, sum(4e-5 + 2e-7 * len(piece.cores) for piece in baseline.pieces))
    effort = Effort(
        deadline=math.inf if time_limit is None else began + time_limit - reserve,
        evaluations=evaluations,
        seed=seed,
        workers=workers or usable_cores(),
        start_from=start_from,
        parameters=dict(parameters or {}),
        report=progress or Effort.report,
        baseline=baseline.pieces,
        lower_bound=bound,
    )
    with _interrupt_sets(effort.interrupted):
        draft = baseline if algorithm == "list" else search(scenario, effort)
    if effort.interrupted.is_set():
        draft = replace(draft, notes=(*draft.notes, "The search was interrupted; this is the best plan so far."))
    draft = replace(draft, lower_bound=max(bound, draft.lower_bound))
    return replace(finished(scenario, algorithm, draft), list_value=None if listed.excess else listed.value)


def finished(scenario: Scenario, algorithm: str, draft: Draft) -> Plan:
    """A draft as a validated plan, with figures computed from its pieces."""
    pieces = sorted(draft.pieces, key=lambda piece: (piece.start, piece.end, piece.cores))
    verdict = judge(scenario, pieces)
    if verdict.faults or verdict.figures is None:
        raise SimschedError(f"{algorithm} made an invalid plan, which is a fault in simsched: {verdict.faults[0]}")
    if verdict.breaches:
        advice = "a longer --time-limit" if algorithm == "auto" else "--algorithm auto"
        raise NoPlanError(
            f"{algorithm} found no plan that meets the limits: in its best, {' and '.join(verdict.breaches)}. "
            f"It is not proven that none exists; try {advice}"
        )
    value, makespan, energy = verdict.figures
    if draft.lower_bound > value + 1e-5 * (abs(value) + makespan):
        raise SimschedError(f"the bound {draft.lower_bound} is above a plan's {value}, which is a fault in simsched")
    return Plan(
        algorithm,
        scenario.objective,
        value,
        makespan,
        energy,
        _with_work(scenario, pieces),
        lower_bound=float(min(draft.lower_bound, value)) if math.isfinite(draft.lower_bound) else None,
        guarantee=draft.guarantee,
        notes=draft.notes,
        evaluations=int(draft.evaluations),
    )


def _with_work(scenario: Scenario, pieces: Sequence[Piece]) -> tuple[Piece, ...]:
    """The pieces in plain Python numbers, with `work` on those of cut jobs and on no others."""
    counts = Counter(piece.job for piece in pieces)
    works = work_done(scenario, pieces) if len(counts) < len(pieces) else []
    return tuple(
        Piece(
            piece.job,
            float(piece.start),
            float(piece.end),
            tuple(sorted(map(int, piece.cores))),
            float(piece.speed),
            None if piece.mode is None else int(piece.mode),
            float(works[position]) if counts[piece.job] > 1 else None,
        )
        for position, piece in enumerate(pieces)
    )


def _check(planner: Planner, request: Request) -> None:
    time_limit, evaluations, seed, parameters, _, workers, _ = request
    if time_limit is not None:
        check_number("time_limit", time_limit, positive=True)
    for key, count in (("evaluations", evaluations), ("workers", workers)):
        if count is not None:
            check_count(key, count)
    if not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    if parameters and not planner.takes_parameters:
        raise InputError(f"{planner.name} has no parameters, so {next(iter(parameters))!r} cannot be set")


def _seconds_at_stake(makespan: float) -> float:
    return min(max(DEFAULT_SHARE * makespan, SHORTEST_DEFAULT), LONGEST_DEFAULT)


@contextmanager
def _interrupt_sets(event: threading.Event) -> Iterator[None]:
    """Let the first Ctrl-C set the event. A second one interrupts as usual."""
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return

    def note(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
