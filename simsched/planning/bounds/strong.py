"""The best bound that the time allows: each method that suits the scenario in turn, the cheapest first."""

from collections.abc import Callable, Iterator

import numpy as np

from simsched.model import Scenario
from simsched.planning import clock
from simsched.planning.bounds.convex import Convex
from simsched.planning.bounds.packing import items
from simsched.planning.bounds.quick import convex_bound
from simsched.planning.bounds.record import Record
from simsched.planning.bounds.relaxation import Relaxation, relax
from simsched.planning.bounds.steps import step_size
from simsched.planning.effort import Effort

_MOST_JOBS = 4_000  # for all but the convex bound
_MOST_TO_ASSIGN = 300
_MOST_SIZES_TO_PACK, _MOST_ITEMS_PER_CORE = 300, 12


def lower_bound(scenario: Scenario, effort: Effort, upper: float | None = None) -> float:
    """A value that no valid plan is below. It returns early on reaching `upper`, the value of a known plan.

    It is finite, and at least `effort.lower_bound`.
    """
    record = Record(effort, step_size(scenario), upper)  # the bound stays on the grid, which trials rely on
    record.offer(effort.lower_bound)
    if record.over and np.isfinite(record.bound):
        return record.bound
    relaxation = relax(scenario)
    convex = Convex(relaxation, min(150, 200_000 // len(scenario.jobs)), lambda: record.over)
    record.offer(convex_bound(convex))
    for method in _methods(convex, record) if len(scenario.jobs) <= _MOST_JOBS else ():
        method()
        if record.over:
            break
    return record.bound


def _methods(convex: Convex, record: Record) -> Iterator[Callable[[], None]]:
    relaxation = convex.relaxation
    objective = relaxation.scenario.objective
    if record.over or not np.isfinite(relaxation.due).any():
        return
    if objective == "makespan" and _worth_packing(relaxation):
        with clock.starting_up():
            from simsched.planning.bounds.patterns import raise_by_patterns
        yield lambda: raise_by_patterns(relaxation, record)
    if objective in ("makespan", "max_lateness") and not relaxation.speeds.unlimited:
        with clock.starting_up():
            from simsched.planning.bounds.windows import raise_by_windows
        yield lambda: raise_by_windows(relaxation, record)
    if objective.startswith("total") and _worth_assigning(relaxation):
        with clock.starting_up():
            from simsched.planning.bounds.assignment import raise_by_assignment
        yield lambda: raise_by_assignment(relaxation, convex.dynamic_budget(), record)
    if _worth_a_timetable(relaxation):
        with clock.starting_up():
            from simsched.planning.bounds.timetable.grids import raise_by_timetable
        yield lambda: raise_by_timetable(convex, record)


def _worth_packing(relaxation: Relaxation) -> bool:
    """With many items on each core, the mean load is all that packing proves."""
    cores, (sizes, counts) = relaxation.scenario.host.cores, items(relaxation)
    few = cores < counts.sum() <= _MOST_ITEMS_PER_CORE * cores and len(sizes) <= _MOST_SIZES_TO_PACK
    return bool(few and cores > 1 and not relaxation.speeds.unlimited)


def _worth_assigning(relaxation: Relaxation) -> bool:
    weight = relaxation.weight
    return bool(not relaxation.speeds.fixed and len(weight) <= _MOST_TO_ASSIGN and weight[0] and not np.ptp(weight))


def _worth_a_timetable(relaxation: Relaxation) -> bool:
    """Against one limit on time, prices vary with time only where jobs must wait."""
    scenario, waits = relaxation.scenario, relaxation.ordered or bool(relaxation.release.any())
    if scenario.objective.startswith("total"):
        return bool(relaxation.weight.any())
    if scenario.objective == "energy":
        return waits and scenario.deadline is not None and not relaxation.speeds.fixed
    return waits and scenario.objective == "makespan"
