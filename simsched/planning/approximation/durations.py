"""The first stage of the makespan algorithms: durations within the budget, and a bound that no plan beats.

The model finds the least T for which the jobs' area fits the cores and no chain of jobs at full width is longer.
Its bound is always derived from feasible prices of the dual, so a solver's tolerance cannot make it false.
"""

import numpy as np

from simsched.model import Scenario, Shape
from simsched.model.tolerances import ROUNDING, SOLVER_TOLERANCE, TINY
from simsched.planning.approximation.solving import affordable, cvxpy, solve
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.speeds.convex_model import ConvexModel


def least_makespan(scenario: Scenario, workload: Workload, effort: Effort) -> tuple[np.ndarray, float]:
    """Each job's duration at full width, and the bound."""
    shapes = zip(workload.times.tolist(), workload.widths.tolist(), strict=True)
    model = ConvexModel(scenario, [Shape(time, width, 0.0) for time, width in shapes])

    def span(durations: np.ndarray) -> float:
        return max(workload.load(durations), model.chains.longest(durations))

    # One speed for all gives the least area, so it is optimal where no chain is longer.
    if not workload.scalable or span(workload.times) == workload.load(workload.times):
        return workload.times, span(workload.times)

    prices = model.prices  # in closed form for independent jobs, and by dual ascent otherwise
    durations = workload.spending_all(workload.times / model.relative_speeds(prices))
    bound = _priced(workload, prices)
    arcs = [(before, job) for job, earlier in enumerate(scenario.predecessors) for before in earlier]
    open_gap = span(durations) > bound * (1 + SOLVER_TOLERANCE)
    if arcs and open_gap and affordable(effort, 4 * len(durations) + 2 * len(arcs)):
        solved = _solve(scenario, workload, np.array(arcs), durations, bound, effort)
        if solved:
            return min(durations, solved[0], key=span), max(bound, _priced(workload, solved[1]))
    return durations, bound


def _priced(workload: Workload, prices: np.ndarray) -> float:
    """The least sum of price × duration within the budget, by Hölder's inequality."""
    power = 1 - 1 / workload.alpha
    budget = workload.work.sum()
    return float(budget * (workload.work @ (prices / workload.widths) ** power / budget) ** (1 / power))


def _solve(
    scenario: Scenario, workload: Workload, arcs: np.ndarray, guess: np.ndarray, unit: float, effort: Effort
) -> tuple[np.ndarray, np.ndarray] | None:
    """Durations and prices. Each duration is a multiple of its guess, which keeps all variables near 1."""
    cp = cvxpy()
    count = len(guess)
    stretch = cp.Variable(count)
    cost = cp.Variable(count)
    ends = cp.Variable(count)
    makespan = cp.Variable()
    lengths = cp.multiply(guess / unit, stretch)
    shares = workload.work * (workload.times / guess) ** (workload.alpha - 1) / workload.work.sum()
    area = workload.widths / workload.cores @ lengths <= makespan
    first, last = lengths <= ends, ends <= makespan
    order = ends[arcs[:, 0]] + lengths[arcs[:, 1]] <= ends[arcs[:, 1]]
    energy = [cp.PowCone3D(cost, stretch, np.ones(count), 1 / workload.alpha), shares @ cost <= 1]
    if not solve(cp.Problem(cp.Minimize(makespan), [area, first, last, order, *energy]), effort):
        return None

    # The duals are nearly a flow along the chains. Sending it back from the ends in their proportions makes it one.
    flow, opening, along = (np.maximum(row.dual_value, TINY) for row in (last, first, order))
    on_area = max(float(area.dual_value), 0.0)
    total = flow.sum() + on_area
    fractions = (along / (opening + np.bincount(arcs[:, 1], along, count))[arcs[:, 1]]).tolist()
    offsets = np.searchsorted(arcs[:, 1], np.arange(count)).tolist()
    for job in reversed(scenario.topological_order):
        for arc, before in enumerate(scenario.predecessors[job], offsets[job]):
            flow[before] += flow[job] * fractions[arc]
    durations = workload.spending_all(guess * np.maximum(stretch.value, ROUNDING))
    return durations, (flow + on_area * workload.widths / workload.cores) / total
