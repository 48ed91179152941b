"""What the time-indexed relaxation says that a good plan looks like."""

from typing import NamedTuple

import numpy as np

from simsched.model import Scenario
from simsched.planning import clock
from simsched.planning.bounds.convex import Convex
from simsched.planning.bounds.pricing import Row, slowness_of, within_budget
from simsched.planning.bounds.quick import convex_bound, host_speeds
from simsched.planning.bounds.record import Record
from simsched.planning.bounds.relaxation import relax
from simsched.planning.bounds.strong import worth_a_timetable
from simsched.planning.effort import Effort

_MOST_JOBS = 900


class Outline(NamedTuple):
    """By job. The times are means over timetables that may overload the host: use them to order the jobs."""

    starts: list[float]
    ends: list[float]
    speeds: list[float]  # of the host; near the budget, on either side
    bound: float  # proven


def outline(scenario: Scenario, effort: Effort) -> Outline | None:
    """A fixed amount of work on coarse grids, cut short at the deadline. None where it would say nothing."""
    if len(scenario.jobs) > _MOST_JOBS or not worth_a_timetable(relaxation := relax(scenario)):
        return None
    with clock.starting_up():
        from simsched.planning.bounds.timetable.grids import raise_by_timetable
    record, convex = Record(effort, None, None), Convex(relaxation, 10)
    record.timed = False
    record.offer(convex_bound(convex))
    starts, ends, joules = raise_by_timetable(convex, record)
    if not ends.any():
        return None
    slowness = np.full(len(ends), 1 / relaxation.speeds.max)
    if not relaxation.speeds.fixed:
        alpha = scenario.host.power.alpha
        speeds = np.clip(joules / relaxation.energy, 0.0, 1e20 ** ((alpha - 1) / alpha)) ** (1 / (alpha - 1))
        slowness = slowness_of(speeds)
        if scenario.objective != "energy":  # the grid counts a little too little energy
            worth = Row(0.0, speeds**alpha * relaxation.energy)
            slowness = within_budget(relaxation, worth, convex.dynamic_budget()).slowness
    return Outline(starts.tolist(), ends.tolist(), host_speeds(scenario, slowness), record.bound)
