"""Which grids to try for a scenario, and when a finer one is no longer worth its time."""

import math

from simsched.model.tolerances import LIMIT_LEEWAY
from simsched.planning.bounds.best_bound import BestBound
from simsched.planning.bounds.convex import Convex
from simsched.planning.bounds.timetable.ascent import Ascent
from simsched.planning.bounds.timetable.lengths import MOST_CELLS
from simsched.planning.bounds.timetable.model import Structure

_GRIDS = ((32, 120, 0.12), (64, 100, 0.04), (128, 70, 0.015), (MOST_CELLS, 50, 0.008))  # cells, steps, first step
_MOST_WINDOWS = 16_000_000  # jobs times cells squared: one step stays under a tenth of a second
_MOST_WINDOWS_UNTIMED = 1_000_000
_LEAST_HORIZON = 1e-50
_LEAST_GAIN = 3e-4  # of the bound, for a finer grid to be tried
_ROOM = 1.15  # a total's grid, over the least makespan


def raise_by_timetable(convex: Convex, proven: BestBound) -> None:
    relaxation = convex.relaxation
    scenario = convex.relaxation.scenario
    makespan = convex.makespan.bound
    offset = 0.0
    if scenario.objective == "energy":
        assert scenario.deadline is not None
        offset = convex.idle * makespan
        horizon = scenario.deadline * (1 + LIMIT_LEEWAY)
        joules = max(proven.bound - offset, 0.01 * proven.bound)
    else:
        horizon = max(makespan, relaxation.shortest.max()) * _ROOM if scenario.objective != "makespan" else proven.bound
        joules = 1.0 if relaxation.speeds.fixed else convex.dynamic_budget()
    ascent = Ascent(Structure(relaxation, joules), horizon)
    coarser = -math.inf
    if horizon < _LEAST_HORIZON:  # the budget buys speeds past what numbers can hold
        return

    def stop(bound: float) -> bool:
        proven.offer(bound + offset)
        return proven.over

    grids = _GRIDS if proven.timed else _GRIDS[:2]
    for cells, steps, first_step in grids:
        if len(scenario.jobs) * cells**2 > (_MOST_WINDOWS if proven.timed else _MOST_WINDOWS_UNTIMED):
            break
        ascent.climb(cells, steps, first_step, stop)
        # Each halving of the cells gains less than the one before.
        expected = ascent.bound + offset + (ascent.bound - coarser) if ascent.bound > -math.inf else -math.inf
        if stop(ascent.bound) or (cells > _GRIDS[0][0] and expected < proven.bound + _LEAST_GAIN * abs(proven.bound)):
            break
        coarser = ascent.bound
