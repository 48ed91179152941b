"""Energetic reasoning (Fernandez and Bussell; Erschler and Lopez): the load that must fall within an interval."""

import numpy as np

from simsched.planning.bounds.relaxation import Vector
from simsched.planning.engine.compiling import hot


@hot
def follow_arcs(opens: Vector, closes: Vector, seconds: Vector, arcs: np.ndarray, step: float, rounding: float) -> bool:
    """Narrow the jobs' windows by the grid and by precedence. False if one becomes too short for its job."""
    if step:
        for job in range(len(opens)):
            opens[job] = np.ceil((opens[job] - rounding) / step) * step
            closes[job] = np.floor((closes[job] + rounding) / step) * step
    for arc in range(len(arcs)):  # they are in topological order of their later jobs
        before, after = arcs[arc, 0], arcs[arc, 1]
        opens[after] = max(opens[after], opens[before] + seconds[before])
    for arc in range(len(arcs) - 1, -1, -1):
        before, after = arcs[arc, 0], arcs[arc, 1]
        closes[before] = min(closes[before], closes[after] - seconds[after])
    fits = True
    for job in range(len(opens)):
        fits &= opens[job] + seconds[job] <= closes[job] + rounding
    return fits


@hot
def weigh_intervals(
    opens: Vector,
    closes: Vector,
    seconds: Vector,
    kept: Vector,
    loads: Vector,
    lefts: Vector,
    rights: Vector,
    rounding: float,
) -> bool:
    """Narrow the windows by one resource, over all these intervals. False if one of them is overloaded."""
    most = 0.0
    for job in range(len(opens)):
        most = max(most, kept[job] * seconds[job])
    for left in lefts:
        for right in rights:
            if right <= left:
                continue
            spare = right - left + rounding
            for job in range(len(opens)):
                spare -= _inside(opens[job], closes[job], seconds[job], kept[job], loads[job], left, right)
            if spare < 0:
                return False
            if spare < most:
                _push_out(opens, closes, seconds, kept, loads, left, right, spare)
    return True


@hot
def _inside(opens: float, closes: float, seconds: float, kept: float, load: float, left: float, right: float) -> float:
    """A job keeps its share in one stretch. The rest of its load may pause, but not pass its full pace."""
    early, late = max(left - opens, 0.0), max(closes - right, 0.0)
    stretch = min(right - left, seconds - max(early, late))
    return max(kept * stretch, load * (1 - (early + late) / seconds), 0.0)


@hot
def _push_out(
    opens: Vector, closes: Vector, seconds: Vector, kept: Vector, loads: Vector, left: float, right: float, spare: float
) -> None:
    for job in range(len(opens)):
        if kept[job] * seconds[job] > spare:
            counted = _inside(opens[job], closes[job], seconds[job], kept[job], loads[job], left, right)
            room = (spare + counted) / kept[job]
            if min(right, opens[job] + seconds[job]) - max(left, opens[job]) > room:
                opens[job] = right - room
            elif min(right, closes[job]) - max(left, closes[job] - seconds[job]) > room:
                closes[job] = left + room
