"""Private folders, locks, and files that are replaced whole."""

import os
from pathlib import Path
from typing import IO

from simsched.client.messages import to_json


def private_folder(home: Path, *names: str) -> Path:
    """It holds submitters' environments, and the home may be public."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    (home / "cluster").mkdir(mode=0o700, exist_ok=True)
    folder = home.joinpath("cluster", *names)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def take_lock(path: Path, *, shared: bool = False, wait: bool = False) -> IO[bytes] | None:
    """A lock that lasts until the file is closed or this process ends; None if another has it."""
    import fcntl

    file = path.open("ab")
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        file.close()
        return None
    return file


def is_locked(path: Path) -> bool:
    if file := take_lock(path):
        file.close()
    return file is None


def write_whole(path: Path, value: object) -> None:
    """After a crash, the file holds this value or the one before."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w") as file:
            file.write(to_json(value))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
