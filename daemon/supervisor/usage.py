"""What running jobs use of the CPU and of memory, sampled within a fixed share of one core."""

import heapq
import math
import os
import resource
import time
from collections.abc import Collection, Iterable, Iterator

from simsched.hardware.process_status import ProcessStatus

from . import processes

MEGABYTE = 1 << 20
TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
SUPERVISOR_MEGABYTES = 32  # generously. A child's peak starts at ours, so one below this says nothing

SHORTEST_INTERVAL = 0.1  # seconds between two samples of a job
INTERVAL_PER_AGE = 0.25
OLD_SAMPLES_PER_SECOND = 25  # of all the jobs that have reached the longest interval, which is at least a second
CPU_BUDGET = 0.007  # cores
MOST_SAVED_BUDGET = 0.03  # CPU seconds
BUDGET_OF_A_ROUND = 0.005  # the least, since waking up costs as much as several samples
SMALLEST_FORK = 2 * MEGABYTE  # a subshell is smaller, and is counted whole
PAGE_WALK_SHARE = 0.002  # of one core, for finding out what the forks of one process share


class ForkedMemory:
    """What the forked workers of one launch count more than once in their resident memory.

    Asking the kernel takes milliseconds for each worker. So the one of middle size stands for its siblings.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[int, float]] = {}  # by eldest sibling: the bytes, and until when they hold

    def repeated_bytes(self, anonymous: dict[ProcessStatus, int]) -> int:
        """How many bytes are counted more than once in `anonymous`, which has those of each process."""
        siblings: dict[int, list[ProcessStatus]] = {}
        for process, size in anonymous.items():
            if process.only_forked and size >= SMALLEST_FORK:
                siblings.setdefault(process.parent, []).append(process)
        sizes = {process.pid: size for process, size in anonymous.items()}
        known = {}
        repeated = 0
        for parent, forks in siblings.items():
            forks.sort(key=anonymous.__getitem__)
            eldest = min(forks, key=lambda fork: (fork.born, fork.pid)).pid
            inherited, _ = known[eldest] = self._inherited(eldest, forks[len(forks) // 2].pid)
            # Where the parent has gone or has freed the memory, one of the forks counts as holding the original.
            copies = forks if sizes.get(parent, 0) >= inherited else forks[:-1]
            repeated += sum(min(inherited, anonymous[fork]) for fork in copies)
        self._known = known
        return repeated

    def _inherited(self, eldest: int, typical: int) -> tuple[int, float]:
        inherited, until = self._known.get(eldest, (0, 0.0))
        if time.monotonic() < until:
            return inherited, until
        began = time.thread_time()
        measured = processes.inherited_bytes(typical)
        if measured is None:
            return inherited, until
        return measured, time.monotonic() + (time.thread_time() - began) / PAGE_WALK_SHARE


class TreeUsage:
    """The totals of one launch. They never fall, although a process can end unseen between two samples."""

    def __init__(self) -> None:
        self.cpu_seconds = 0.0
        self.delay_seconds = 0.0
        self.resident_mb = 0.0
        self.peak_mb = 0.0
        self._reaped_cpu_seconds = 0.0
        self._thread_delays: dict[int, float] = {}
        self._forked = ForkedMemory()

    def sample(self, members: Iterable[ProcessStatus]) -> None:
        cpu_seconds = self._reaped_cpu_seconds
        thread_delays = {}
        anonymous = {}
        backed_bytes = 0
        for process in members:
            exact_seconds = 0.0
            for thread in processes.thread_ids(process):
                ran, thread_delays[thread] = processes.scheduler_seconds(process.pid, thread)
                exact_seconds += ran
            cpu_seconds += max(process.cpu_ticks / TICKS_PER_SECOND, exact_seconds)  # ticks are coarse, but complete
            anonymous[process], backed = processes.resident_bytes(process.pid)
            backed_bytes = max(backed_bytes, backed)  # mostly the same libraries in each process
        for thread, delay in thread_delays.items():
            self.delay_seconds += max(delay - self._thread_delays.get(thread, 0.0), 0.0)
        self._thread_delays = thread_delays
        self.cpu_seconds = max(self.cpu_seconds, cpu_seconds)
        anonymous_bytes = sum(anonymous.values()) - self._forked.repeated_bytes(anonymous)
        self.resident_mb = (anonymous_bytes + backed_bytes) / MEGABYTE
        self.peak_mb = max(self.peak_mb, self.resident_mb)

    def add_reaped(self, pid: int, used: resource.struct_rusage, delay: float) -> None:
        self._reaped_cpu_seconds += used.ru_utime + used.ru_stime
        self.cpu_seconds = max(self.cpu_seconds, self._reaped_cpu_seconds)
        self.delay_seconds += max(delay - self._thread_delays.pop(pid, 0.0), 0.0)
        if (peak := used.ru_maxrss / 1024) > SUPERVISOR_MEGABYTES:
            self.peak_mb = max(self.peak_mb, peak)


class SamplingSchedule:
    """When each launch is sampled: young ones often, old ones seldom, and all later once the budget is spent."""

    def __init__(self) -> None:
        self._queue: list[tuple[float, int]] = []  # a heap of times and launches
        self._budget = MOST_SAVED_BUDGET
        self._last_round = 0.0

    @property
    def due(self) -> float:
        if not self._queue:
            return math.inf
        saving_up = (BUDGET_OF_A_ROUND - self._budget) / CPU_BUDGET
        return max(self._queue[0][0], self._last_round + max(saving_up, SHORTEST_INTERVAL))

    def add(self, launch: int, age: float, running: int) -> None:
        """Ask for the launch's next sample. `running` counts all the launches."""
        longest = max(running / OLD_SAMPLES_PER_SECOND, 1.0)
        interval = min(max(age * INTERVAL_PER_AGE, SHORTEST_INTERVAL), longest)
        due = time.monotonic() + interval
        heapq.heappush(self._queue, (round(due) if interval >= 1 else due, launch))  # whole seconds share a wake-up

    def round(self, now: float, live: Collection[int]) -> Iterator[int]:
        """Those of the live launches to sample now. The caller's work is charged to the budget."""
        self._queue = sorted(entry for entry in self._queue if entry[1] in live)  # a sorted list is a heap
        self._budget = min(self._budget + (now - self._last_round) * CPU_BUDGET, MOST_SAVED_BUDGET)
        self._last_round = now
        began = time.thread_time()
        horizon = now + SHORTEST_INTERVAL / 2
        while self._queue and self._queue[0][0] <= horizon and time.thread_time() - began < self._budget:
            yield heapq.heappop(self._queue)[1]
        self._budget -= time.thread_time() - began
