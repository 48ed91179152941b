"""The limits that control groups, of version 1 or 2, put on this process."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from simsched.hardware.sysfs import ROOT, read_number, read_text


def cpu_quota(root: Path = ROOT) -> float | None:
    """How many CPUs' worth of time this process may use, if that is limited."""
    quotas = []
    for folder in _groups("cpu", root):
        words = (read_text(folder / "cpu.max") or "").split() or [
            read_text(folder / name) or "" for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):  # no limit is `max` or -1
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas, default=None)


def memory_limit(root: Path = ROOT) -> int | None:
    """The bytes that this process's group may hold. Version 1 writes no limit as a huge one."""
    names = ("memory.max", "memory.limit_in_bytes")
    limits = (read_number(folder / name) for folder in _groups("memory", root) for name in names)
    return min((limit for limit in limits if limit), default=None)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of its visible ancestors, whose limits all apply."""
    own: dict[str, PurePosixPath] = {}
    for line in (read_text(root / "proc/self/cgroup") or "").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (read_text(root / "proc/self/mountinfo") or "").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        top, point = map(_unescape, mount.split(" ")[3:5])
        inside = own[kind].relative_to(top) if own[kind].is_relative_to(top) else PurePosixPath()
        yield from (root / point.lstrip("/") / part for part in (inside, *inside.parents) if ".." not in part.parts)


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
