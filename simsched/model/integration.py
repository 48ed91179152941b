"""Integrating the paces of many pieces over given intervals."""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence

import numpy as np

from simsched.model.host import Host
from simsched.model.physics import Demands, water_level


def integrate_paces(host: Host, intervals: Sequence[tuple[float, float]], demands: Sequence[Demands]) -> list[float]:
    """For pieces with these intervals and demands, the seconds at full pace that each gets done."""
    seconds = [end - start for start, end in intervals]
    times, moments = np.unique(intervals, return_inverse=True)
    spans = moments.reshape(-1, 2).tolist()
    changes: list[list[tuple[int, bool, float]]] = [[] for _ in host.bus_cores]
    for (first, last), own in zip(spans, demands, strict=True):
        for bus, demand in own if first < last else ():
            changes[bus] += (first, True, demand), (last, False, demand)
    levels = [_levels(sorted(own), len(times)) for own in changes]
    lengths = np.diff(times)
    for index, ((first, last), own) in enumerate(zip(spans, demands, strict=True)):
        if own:
            pace = np.ones(last - first)
            for bus, demand in own:
                np.minimum(pace, levels[bus][first:last] / demand, out=pace)
            seconds[index] = float(pace @ lengths[first:last])
    return seconds


def _levels(changes: list[tuple[int, bool, float]], moments: int) -> np.ndarray:
    """One bus's water level from each moment to the next, given its (moment, begins, demand) in order."""
    levels, asked, since = np.full(moments, math.inf), list[float](), 0
    for moment, begins, demand in changes:
        if moment > since:
            levels[since:moment], since = water_level(asked), moment
        if begins:
            insort(asked, demand)
        else:
            del asked[bisect_left(asked, demand)]
    return levels
