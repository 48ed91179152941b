"""File locks, by which processes take turns and show that they are alive."""

from pathlib import Path
from typing import IO


def take_lock(path: Path, *, shared: bool = False, wait: bool = True, create: bool = True) -> IO[bytes]:
    """Lock the file until the result is closed or this process ends."""
    import fcntl

    file = path.open("ab" if create else "r+b")
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        file.close()
        raise
    return file


def try_lock(path: Path) -> IO[bytes] | None:
    try:
        return take_lock(path, wait=False)
    except BlockingIOError:
        return None


def is_locked(path: Path) -> bool:
    """Whether a process holds the lock. This creates no file, since its folder may be in the middle of its deletion."""
    try:
        take_lock(path, wait=False, create=False).close()
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True
    return False
