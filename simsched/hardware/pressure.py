"""How much room the machine has for more work, counting everybody's processes."""

import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from simsched.hardware import cgroups
from simsched.hardware.sysfs import ROOT, read_text

MEGABYTE = 1 << 20
NO_MEMORY_LIMIT = 1 << 60  # version 1 of cgroups writes no limit as a number above this


class MachineLoad(NamedTuple):
    idle_cores: float  # on average since the last read, and no more than a CPU quota leaves
    available_mb: float  # what can be taken without swapping or meeting a cgroup's limit; infinite if unknown
    memory_stall: float  # the share of the time since the last read in which some task waited for memory
    io_stall: float  # the same for disks. Both are 0 on a kernel without pressure stall information


class _LoadCounters(NamedTuple):
    time: float
    idle_ticks: int
    all_ticks: int
    quota_seconds: dict[Path, float | None]
    memory_stall_seconds: float
    io_stall_seconds: float


class LoadMeter:
    """The kernel counts idle time in hundredths of a second, so reads should be a tenth of a second or more apart."""

    def __init__(self, cpus: Iterable[int], root: Path = ROOT) -> None:
        self._names = {f"cpu{cpu}" for cpu in cpus}
        self._stat = root / "proc/stat"
        self._meminfo = root / "proc/meminfo"
        self._memory_pressure = root / "proc/pressure/memory"
        self._io_pressure = root / "proc/pressure/io"
        self._quotas = cgroups.cpu_quotas(root)
        limits = cgroups.memory_limits(root)
        self._memory_limits = {group: limit for group, limit in limits.items() if limit < NO_MEMORY_LIMIT}
        self._counters = self._count()
        self._load = MachineLoad(min([len(self._names), *self._quotas.values()]), math.inf, 0.0, 0.0)

    def read(self) -> MachineLoad:
        """A read before the kernel's next tick repeats the last averages."""
        before = self._counters
        now = self._count()
        if now.all_ticks <= before.all_ticks:
            return self._load._replace(available_mb=self._available_mb())
        seconds = now.time - before.time
        idle_cores = len(self._names) * (now.idle_ticks - before.idle_ticks) / (now.all_ticks - before.all_ticks)
        for group, quota in self._quotas.items():
            used = (now.quota_seconds[group] or 0.0) - (before.quota_seconds[group] or 0.0)
            idle_cores = min(idle_cores, quota - used / seconds)
        self._counters = now
        self._load = MachineLoad(
            idle_cores=max(idle_cores, 0.0),
            available_mb=self._available_mb(),
            memory_stall=min((now.memory_stall_seconds - before.memory_stall_seconds) / seconds, 1.0),
            io_stall=min((now.io_stall_seconds - before.io_stall_seconds) / seconds, 1.0),
        )
        return self._load

    def _count(self) -> _LoadCounters:
        idle_ticks = 0
        all_ticks = 0
        for line in (read_text(self._stat) or "").partition("\nintr")[0].splitlines():
            name, _, counts = line.partition(" ")
            if name in self._names:
                ticks = [int(count) for count in counts.split()[:8]]  # later columns repeat part of these
                idle_ticks += ticks[3] + ticks[4]  # idle, and idle while a task waits for a disk
                all_ticks += sum(ticks)
        return _LoadCounters(
            time.monotonic(),
            idle_ticks,
            all_ticks,
            {group: cgroups.cpu_seconds_used(group) for group in self._quotas},
            _stall_seconds(self._memory_pressure),
            _stall_seconds(self._io_pressure),
        )

    def _available_mb(self) -> float:
        words = (read_text(self._meminfo) or "").partition("MemAvailable:")[2].split(maxsplit=1)
        available = int(words[0]) * 1024 if words else math.inf
        for group, limit in self._memory_limits.items():
            available = min(available, limit - cgroups.memory_used(group))
        return max(available, 0) / MEGABYTE


def _stall_seconds(path: Path) -> float:
    """The total of the line `some avg10=0.00 avg60=0.00 avg300=0.00 total=MICROSECONDS`."""
    words = (read_text(path) or "").partition("total=")[2].split(maxsplit=1)
    return int(words[0]) / 10**6 if words else 0.0
