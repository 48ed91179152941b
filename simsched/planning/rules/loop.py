"""The event loop that every list rule shares. A rule only says which ready job starts next, and where."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import filterfalse
from typing import NamedTuple, Protocol

from simsched.model import Job, Piece, Scenario, Shape
from simsched.model.physics import bus_demands
from simsched.model.progress import Progress
from simsched.planning.retiming import end_after


class Choice(NamedTuple):
    """How one job is to run."""

    shape: Shape
    speed: float


class Floor:
    """What a rule sees of the host."""

    def __init__(self, scenario: Scenario, choices: Sequence[Choice]) -> None:
        self.free = list(range(scenario.host.cores))  # ascending
        self.free_memory = scenario.host.memory_room
        self.progress = Progress(scenario.host)
        self.busy_pins: set[int] = set()  # the busy cores, kept only where some job is pinned
        self._pinned = any(choice.shape.pin for choice in choices)

    def occupy(self, cores: tuple[int, ...]) -> None:
        if self._pinned:
            self.busy_pins.update(cores)
        remove_cores(self.free, cores)

    def vacate(self, cores: tuple[int, ...]) -> None:
        if self._pinned:
            self.busy_pins.difference_update(cores)
        self.free += cores
        self.free.sort()


def remove_cores(free: list[int], cores: Sequence[int]) -> None:
    """Both are ascending. Most jobs take cores that stand side by side in `free`, and those go in one step."""
    first, end = bisect_left(free, cores[0]), bisect_right(free, cores[-1])
    free[first:end] = () if end - first == len(cores) else filterfalse(set(cores).__contains__, free[first:end])


class Rule(Protocol):
    def add(self, job: int) -> None:
        """This job has become ready."""

    def take(self, floor: Floor) -> tuple[int, tuple[int, ...]] | None:
        """The ready job to start now and its cores, or None to wait. It must start one if nothing runs."""


def run_rule(scenario: Scenario, choices: Sequence[Choice], rule: Rule) -> list[Piece]:
    """Run every job uncut under the whole physics. A job holds its cores and memory while it waits for a setup."""
    jobs, host, floor = scenario.jobs, scenario.host, Floor(scenario, choices)
    progress = floor.progress
    blockers = [len(earlier) for earlier in scenario.predecessors]
    releases = sorted((job.release, index) for index, job in enumerate(jobs) if not job.after)
    setting_up: list[tuple[float, int]] = []
    placed: dict[int, tuple[float, tuple[int, ...]]] = {}
    last_on: list[tuple[Job | None, float]] = [(None, 0.0)] * host.cores
    pieces = []

    def begin(job: int) -> None:
        shape, speed = choices[job]
        progress.start(job, bus_demands(host, shape, placed[job][1], speed), shape.time / speed)

    def place(job: int, cores: tuple[int, ...]) -> None:
        start = progress.now
        floor.occupy(cores)
        for core in cores if scenario.has_setups else ():
            start = max(start, last_on[core][1] + scenario.setup(core, last_on[core][0], jobs[job]))
        floor.free_memory -= jobs[job].memory
        placed[job] = start, cores
        if start > progress.now:
            heappush(setting_up, (start, job))
        else:
            begin(job)

    def finish(job: int) -> None:
        (start, cores), (shape, speed) = placed.pop(job), choices[job]
        pieces.append(Piece(jobs[job].id, start, end_after(start, progress.now), cores, speed, shape.mode))
        floor.free_memory += jobs[job].memory
        floor.vacate(cores)
        for core in cores if scenario.has_setups else ():
            last_on[core] = jobs[job], progress.now
        for later in scenario.successors[job]:
            blockers[later] -= 1
            if not blockers[later]:
                heappush(releases, (jobs[later].release, later))

    while releases or setting_up or progress:
        timers = [queue[0][0] for queue in (releases, setting_up) if queue]
        for job in progress.advance(min([progress.next_end(), *timers])):
            finish(job)
        while releases and releases[0][0] <= progress.now:
            rule.add(heappop(releases)[1])
        while setting_up and setting_up[0][0] <= progress.now:
            begin(heappop(setting_up)[1])
        while floor.free and (taken := rule.take(floor)):
            place(*taken)
    return pieces
