"""Preemptive plans while they are being compared: who runs when and where, with the speeds still to be filled in."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from simsched.model import Piece, Scenario
from simsched.planning.approximation.prices import SpeedChoice
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.retiming import end_after, retime

_SLIVER = 1e-10  # a share of a job's work that is only rounding
_LOOK_AHEAD = 100  # jobs


class Slice(NamedTuple):
    job: int
    start: float
    end: float
    cores: tuple[int, ...]


class PreemptiveLayout(NamedTuple):
    value: float
    slices: Sequence[Slice]
    durations: np.ndarray

    @classmethod
    def of(cls, workload: Workload, slices: Sequence[Slice], durations: np.ndarray) -> "PreemptiveLayout":
        dues = workload.dues.tolist()
        return cls(max(part.end - dues[part.job] for part in slices), slices, durations)

    def configurations(self, workload: Workload) -> Iterator[frozenset[int]]:
        """The sets of jobs that run together. Slices that overlap only by rounding make no set."""
        changes = sorted((time, begins, s.job) for s in self.slices for time, begins in ((s.start, 1), (s.end, 0)))
        running = set[int]()
        widths = workload.widths.tolist()
        for _, moment in groupby(changes, key=lambda change: change[0]):
            for _, begins, job in moment:
                if begins:
                    running.add(job)
                else:
                    running.discard(job)
            if 0 < sum(widths[job] for job in running) <= workload.cores:
                yield frozenset(running)


def in_sequence(
    workload: Workload, periods: Iterable[tuple[Sequence[int], float]], durations: np.ndarray
) -> PreemptiveLayout:
    """Run these configurations for these times, one after another. A job that goes on keeps its cores."""
    left = durations.tolist()
    widths = workload.widths.tolist()
    free = list(range(workload.cores))[::-1]
    running: dict[int, tuple[float, tuple[int, ...]]] = {}
    slices = []
    now = 0.0
    for jobs, seconds in (*periods, ((), 0.0)):
        for job in sorted(running.keys() - set(jobs)):
            start, cores = running.pop(job)
            slices.append(Slice(job, start, end_after(start, min(now, start + left[job])), cores))
            left[job] -= now - start
            free += cores[::-1]
        for job in jobs:
            if job not in running and left[job] > _SLIVER * durations[job]:
                running[job] = now, tuple(sorted(free.pop() for _ in range(widths[job])))
        now += seconds
    # A job that is shorter than the solver's tolerance may have been given no time at all.
    missed = sorted(set(range(len(left))) - {part.job for part in slices})
    slices += [Slice(job, -left[job], 0.0, tuple(range(widths[job]))) for job in missed]
    return PreemptiveLayout.of(workload, slices, durations)


def most_urgent_first(workload: Workload, durations: np.ndarray, effort: Effort) -> PreemptiveLayout | None:
    """Whenever a job ends, fill the cores afresh from the jobs that must start soonest. None if time runs out."""
    left = durations.tolist()
    widths = workload.widths.tolist()
    waiting = np.argsort(workload.dues - durations, kind="stable").tolist()
    periods = []
    while waiting:
        if effort.over:
            return None
        room = workload.cores
        chosen = []
        for job in waiting[: workload.cores + _LOOK_AHEAD]:
            if widths[job] <= room:
                chosen.append(job)
                room -= widths[job]
        seconds = min(left[job] for job in chosen)
        periods.append((chosen, seconds))
        for job in chosen:
            left[job] -= seconds
            if left[job] <= 0:
                waiting.remove(job)
    return in_sequence(workload, periods, durations)


def to_pieces(scenario: Scenario, workload: Workload, choice: SpeedChoice, layout: PreemptiveLayout) -> list[Piece]:
    """A job between two levels runs first at the faster. Retiming then makes good whatever rounding has left."""
    below, above, shares = (values.tolist() for values in choice.blend(layout.durations))
    times = workload.times.tolist()
    nearest = scenario.host.speeds.nearest
    pieces = []
    for job, group in groupby(sorted(layout.slices), key=lambda part: part.job):
        parts = []
        fast_left = shares[job] * times[job] / above[job]
        for _, start, end, cores in group:
            switch = end if shares[job] > 1 - _SLIVER else min(start + fast_left, end)
            fast_left -= switch - start
            parts += [(start, switch, cores, above[job]), (switch, end, cores, below[job])]
        whole = sum((end - start) * speed for start, end, _, speed in parts)
        for start, end, cores, speed in parts:
            if (work := (end - start) * speed / whole) > _SLIVER:
                pieces.append(
                    Piece(scenario.jobs[job].id, start, end, cores, nearest(speed * workload.speed), work=work)
                )
    return retime(scenario, pieces)
