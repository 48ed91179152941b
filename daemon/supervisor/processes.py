"""Finding and signalling all the processes of a job.

A job is started with its launch number as the soft RLIMIT_LOCKS, a limit that Linux has not enforced since 2.4. Every
descendant inherits this mark, whatever it does to its session, parent or environment. So a stored pid is never
needed to find a job, and a reused one cannot be taken for it.
"""

import os
import resource
import signal
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

RLIMIT_LOCKS = 10


class Process(NamedTuple):
    pid: int
    born: int  # clock ticks since boot; with the pid, it names one process for good


class _Stat(NamedTuple):
    process: Process
    parent: int
    session: int


def mark_children(launch: int) -> None:
    """Give the mark to whatever this process starts next. Under a finite hard limit, ancestry alone must do."""
    with suppress(ValueError, OSError):
        resource.setrlimit(RLIMIT_LOCKS, (launch, resource.RLIM_INFINITY))


def _mark(pid: int) -> int | None:
    try:
        return resource.prlimit(pid, RLIMIT_LOCKS)[0]
    except OSError:
        return None


def _stat(pid: int) -> _Stat | None:
    """None if the process has ended."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    if not fields or (fields[0] in b"ZX" and fields[17] in (b"0", b"1")):  # a dead first thread may leave others
        return None
    return _Stat(Process(pid, int(fields[19])), int(fields[1]), int(fields[3]))


def members(launch: int, leader: int | None, known: Collection[Process] = ()) -> set[Process]:
    """The job's live processes: the marked, the known, our children in its session, and all that descend from them."""
    own = os.getpid()
    pids = (int(entry.name) for entry in os.scandir("/proc") if entry.name.isdigit())
    stats = [stat for pid in pids if pid != own and (stat := _stat(pid))]
    children: dict[int, list[Process]] = {}
    for stat in stats:
        children.setdefault(stat.parent, []).append(stat.process)
    found = [
        process
        for process, parent, session in stats
        if (parent == own and session == leader) or process in known or _mark(process.pid) == launch
    ]
    for process in found:
        found += children.pop(process.pid, ())
    return set(found)


@cache
def _own_children() -> int:
    return os.open(f"/proc/self/task/{os.getpid()}/children", os.O_RDONLY)


def may_have_orphans(launch: int, leader: int, other_leaders: Collection[int]) -> bool:
    """A quick test, once the leader is reaped. Whatever it left behind hangs from a child of this subreaper."""
    try:
        listing = os.pread(_own_children(), 4096, 0)
    except OSError:
        return True
    if len(listing) > 4000:  # one read gives a page at most, so there may be more
        return True
    orphans = (pid for pid in map(int, listing.split()) if pid not in other_leaders)
    return any(_mark(pid) == launch or os.getsid(pid) == leader for pid in orphans)


def send(processes: Iterable[Process], *signals: int) -> set[Process]:
    """Signal these very processes, and return those that could be. Signal 0 only asks."""
    reached = set()
    for process in processes:
        with suppress(OSError):
            handle = os.pidfd_open(process.pid)
            try:
                if (stat := _stat(process.pid)) and stat.process == process:
                    for number in signals:
                        signal.pidfd_send_signal(handle, number)
                    reached.add(process)
            finally:
                os.close(handle)
    return reached


def pin(processes: Iterable[Process], cpus: Collection[int]) -> None:
    for process in processes:
        with suppress(OSError):
            for thread in Path(f"/proc/{process.pid}/task").iterdir():
                with suppress(OSError):
                    os.sched_setaffinity(int(thread.name), cpus)
