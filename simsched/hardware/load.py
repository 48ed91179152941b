"""How busy the CPUs have been."""

import os
from collections.abc import Iterable
from pathlib import Path

from simsched.hardware.sysfs import ROOT, read_text


def busy_seconds(cpus: Iterable[int], root: Path = ROOT) -> float:
    """The time that these CPUs have worked since boot, or been taken by the hypervisor.

    psutil has the same figures, but numbers CPUs by position, which is wrong once one is offline.
    """
    names = {f"cpu{cpu}" for cpu in cpus}
    rows = (line.split() for line in (read_text(root / "proc/stat") or "").splitlines())
    # user, nice, system; then, after idle and iowait: irq, softirq, steal
    ticks = sum(int(count) for row in rows if row and row[0] in names for count in (*row[1:4], *row[6:9]))
    return ticks / os.sysconf("SC_CLK_TCK")
