"""The optimal preemptive plan for known durations, where each job takes one core or all of them.

Wide jobs go as late as they can. The narrow jobs are planned in the time that is left, where each has a
deadline. Sahni's rule wraps each around two cores at most, and succeeds whenever any plan does.
"""

from bisect import bisect_left, bisect_right, insort

import numpy as np

from simsched.planning.approximation.layout import PreemptiveLayout, Slice
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.retiming import end_after


def applies(workload: Workload) -> bool:
    return bool(((workload.widths == 1) | (workload.widths == workload.cores)).all())


def narrow_deadlines(workload: Workload, durations: np.ndarray, lateness: float) -> np.ndarray:
    """For the jobs by due date: how much time the wide jobs can leave before each is overdue."""
    order = workload.by_due
    wide = np.where(workload.widths == workload.cores, durations, 0.0)[order]
    return np.minimum.accumulate((workload.dues[order] + lateness - wide.cumsum())[::-1])[::-1]


def wrapped(
    workload: Workload, durations: np.ndarray, least: float, gap: float, effort: Effort
) -> tuple[PreemptiveLayout, float]:
    """Bisect from the lateness `least` upwards. Also returns a lateness that these durations cannot beat."""
    order = workload.by_due
    enough = float((durations[order].cumsum() - workload.dues[order]).max())  # one job at a time
    trial = min(least, enough) + gap / 100
    best = None
    while True:
        narrow = _wrap(workload, durations, trial, strict=True)
        if narrow is None:
            least = trial
        else:
            enough = trial
            best = narrow
        trial = (least + enough) / 2
        if enough - least <= gap / 50 or not least < trial < enough or effort.over:
            break
    if best is None:
        enough = least
        best = _wrap(workload, durations, least, strict=False) or []
    return PreemptiveLayout.of(workload, _with_wide(workload, durations, enough, best), durations), least


def _wrap(workload: Workload, durations: np.ndarray, lateness: float, *, strict: bool) -> list[Slice] | None:
    """The narrow jobs, as if the wide ones took no time. If one is overdue, a strict call returns None."""
    order = workload.by_due
    deadlines = narrow_deadlines(workload, durations, lateness)
    if strict and deadlines[0] < 0:
        return None
    narrow = workload.widths[order] < workload.cores
    free = [(0.0, core) for core in range(min(workload.cores, len(order)))]
    slices = []
    for job, deadline, left in zip(
        *(column[narrow].tolist() for column in (order, deadlines, durations[order])), strict=True
    ):
        # Fill the roomiest core that is too full for the job, and put the rest on the fullest that is not.
        fuller = bisect_right(free, (deadline - left, workload.cores))
        if not fuller and strict:
            return None
        if 0 < fuller < len(free) and free[fuller][0] < deadline:
            start, core = free.pop(fuller)
            slices.append(Slice(job, start, deadline, (core,)))
            insort(free, (deadline, core))
            left -= deadline - start
        start, core = free.pop(max(fuller - 1, 0))
        slices.append(Slice(job, start, end_after(start, start + left), (core,)))
        insort(free, (slices[-1].end, core))
    return slices


def _with_wide(workload: Workload, durations: np.ndarray, lateness: float, narrow: list[Slice]) -> list[Slice]:
    """Insert the wide jobs, and delay the narrow ones to make room."""
    wide = workload.widths[workload.by_due] == workload.cores
    jobs = workload.by_due[wide]
    stops = np.maximum(narrow_deadlines(workload, durations, lateness)[wide], 0).tolist()
    delays = [0.0, *durations[jobs].cumsum().tolist()]
    slices = []
    everywhere = tuple(range(workload.cores))
    for at, job in enumerate(jobs.tolist()):
        start = stops[at] + delays[at]
        slices.append(Slice(job, start, end_after(start, stops[at] + delays[at + 1]), everywhere))
    for job, start, end, cores in narrow:
        first, last = bisect_right(stops, start), bisect_left(stops, end)
        marks = [start, *stops[first:last], end]
        for at, delay in enumerate(delays[first : last + 1]):
            if marks[at] < marks[at + 1]:
                slices.append(Slice(job, marks[at] + delay, end_after(marks[at] + delay, marks[at + 1] + delay), cores))
    return slices
