"""How busy the CPUs have been, and how much of their time a hypervisor has withheld."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from simsched.hardware.sysfs import ROOT, read_text

NOTABLE_STEAL = 0.05  # a share of the busy time
LEAST_STOLEN = 1.0  # seconds


class CpuTimes(NamedTuple):
    """Seconds, over some CPUs."""

    busy: float  # what was stolen included
    stolen: float

    def steal_since(self, earlier: "CpuTimes") -> str | None:
        """Words for what the hypervisor withheld, if it is enough to show in a job's time."""
        busy = self.busy - earlier.busy
        stolen = self.stolen - earlier.stolen
        if stolen < max(NOTABLE_STEAL * busy, LEAST_STOLEN):
            return None
        return f"this virtual machine's host withheld {stolen / busy:.0%} of the CPU time"


def cpu_times(cpus: Iterable[int], root: Path = ROOT) -> CpuTimes:
    """Since boot. psutil has the same figures, but numbers CPUs by position, which is wrong once one is offline."""
    names = {f"cpu{cpu}" for cpu in cpus}
    tick = 1 / os.sysconf("SC_CLK_TCK")
    lines = (line.split() for line in (read_text(root / "proc/stat") or "").splitlines())
    rows = [row for row in lines if row and row[0] in names]
    # user, nice, system; then, after idle and iowait: irq, softirq, steal
    busy = sum(int(count) for row in rows for count in (*row[1:4], *row[6:9]))
    return CpuTimes(busy * tick, sum(int(count) for row in rows for count in row[8:9]) * tick)
