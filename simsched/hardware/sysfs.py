"""Reading the kernel's attribute files. Every reader takes a `root`, so that it can be given another machine's tree."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

ROOT = Path("/")
CPUS = "sys/devices/system/cpu"


def read_text(path: Path) -> str | None:
    """The attribute, or None where this kernel does not offer it to this user."""
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return None


def read_number(path: Path) -> int | None:
    try:
        return int(read_text(path) or "")
    except ValueError:
        return None


def read_cpus(path: Path) -> tuple[int, ...]:
    """A list of CPU ids, which the kernel writes as `0-3,8` in most places and as `0 1 2 3 8` under cpufreq."""
    cpus: list[int] = []
    for span in (read_text(path) or "").replace(",", " ").split():
        first, _, last = span.partition("-")
        if not first.isdigit() or not (last or first).isdigit():
            return ()
        cpus += range(int(first), int(last or first) + 1)
    return tuple(cpus)


def cpu_list(cpus: Iterable[int]) -> str:
    """CPU ids in the form `0-3,8`."""
    runs = ([cpu for _, cpu in run] for _, run in groupby(enumerate(sorted(cpus)), lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
