"""Placing jobs of known durations strictly in a given order."""

from collections.abc import Iterable
from heapq import heappop, heappush

import numpy as np

from simsched.model import Piece, Scenario
from simsched.planning.retiming import end_after


def in_order(
    scenario: Scenario, order: Iterable[int], widths: np.ndarray, durations: np.ndarray, speeds: np.ndarray
) -> list[Piece]:
    """Each job in turn takes the cores that are free first, and starts when the last of them is."""
    free = [(0.0, core) for core in range(min(scenario.host.cores, int(widths.sum())))]
    pieces, jobs = [], list(zip(scenario.jobs, widths.tolist(), durations.tolist(), speeds.tolist(), strict=True))
    for index in order:
        job, width, seconds, speed = jobs[index]
        taken = [heappop(free) for _ in range(width)]
        start, cores = taken[-1][0], tuple(sorted(core for _, core in taken))
        end = end_after(start, start + seconds)
        for core in cores:
            heappush(free, (end, core))
        pieces.append(Piece(job.id, start, end, cores, speed))
    return pieces


def on_cores(
    scenario: Scenario, order: Iterable[int], core_of: np.ndarray, durations: np.ndarray, speeds: np.ndarray
) -> list[Piece]:
    """Each one-core job in turn follows the last on its own core."""
    free: dict[int, float] = {}
    pieces, jobs = [], list(zip(scenario.jobs, core_of.tolist(), durations.tolist(), speeds.tolist(), strict=True))
    for index in order:
        job, core, seconds, speed = jobs[index]
        start = free.get(core, 0.0)
        free[core] = end_after(start, start + seconds)
        pieces.append(Piece(job.id, start, free[core], (core,), speed))
    return pieces
