"""Placing jobs of known durations one by one, in a given order."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterable

import numpy as np

from simsched.model import Piece, Scenario
from simsched.planning.retiming import end_after

_MOST_GAPS = 64  # that are kept open, which keeps the cost of a job constant


def in_order(
    scenario: Scenario,
    order: Iterable[int],
    widths: np.ndarray,
    durations: np.ndarray,
    speeds: np.ndarray,
    *,
    fill_gaps: bool = True,
) -> list[Piece]:
    """Each job in turn takes the first gap that it fits, or else the cores that are free first.

    A gap is what a wide job leaves on the cores that wait for it.
    """
    # Each is its end and its cores, in order of when they become free. The last never ends.
    gaps = [(math.inf, [(0.0, core) for core in range(min(scenario.host.cores, int(widths.sum())))])]
    pieces = []
    jobs = list(zip(scenario.jobs, widths.tolist(), durations.tolist(), speeds.tolist(), strict=True))
    shortest = float(durations.min())
    for index in order:
        job, width, seconds, speed = jobs[index]
        for until, free in gaps:
            if width <= len(free) and (end := end_after(start := free[width - 1][0], start + seconds)) <= until:
                break
        taken = free[:width]
        del free[:width]
        cores = sorted([core for _, core in taken])
        at = bisect_left(free, (end, 0))
        free[at:at] = [(end, core) for core in cores]
        pieces.append(Piece(job.id, start, end, tuple(cores), speed))
        if free[0][0] + shortest > until:
            gaps = [gap for gap in gaps if gap[1] is not free]
        if fill_gaps and taken[0][0] + shortest <= start and width > 1:
            insort(gaps, (start, taken[:-1]))
            del gaps[:-_MOST_GAPS]
    return pieces


def on_cores(
    scenario: Scenario, order: Iterable[int], core_of: np.ndarray, durations: np.ndarray, speeds: np.ndarray
) -> list[Piece]:
    """Each one-core job in turn follows the last on its own core."""
    free: dict[int, float] = {}
    pieces = []
    jobs = list(zip(scenario.jobs, core_of.tolist(), durations.tolist(), speeds.tolist(), strict=True))
    for index in order:
        job, core, seconds, speed = jobs[index]
        start = free.get(core, 0.0)
        free[core] = end_after(start, start + seconds)
        pieces.append(Piece(job.id, start, free[core], (core,), speed))
    return pieces
