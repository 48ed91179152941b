"""System errors as sentences that name the thing and the cause."""

# Importing pathlib would slow every start.
# ruff: noqa: PTH109, PTH115, PTH116, PTH117

import errno
import os
import stat
from contextlib import suppress

# Where the system's own words mislead, or leave out what the user can do.
_CAUSES = {
    errno.EMFILE: "this process has as many files open as it may; raise the limit with `ulimit -n`",
    errno.ENFILE: "the system has as many files open as it may (see fs.file-max)",
    errno.ENOMEM: "there is not enough memory (see `free` and `ulimit -v`)",
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file would be larger than allowed (see `ulimit -f`)",
    errno.EROFS: "the file system is read-only",
    errno.EISDIR: "it is a folder, and a file is needed",
    errno.ELOOP: "its symbolic links lead in a circle",
    errno.ENAMETOOLONG: "the name is too long",
    errno.E2BIG: "the command and its environment are too long",
    errno.ENOEXEC: "it is not a program; a script needs a first line such as #!/bin/sh",
    errno.EPIPE: "its reader has gone",
    errno.EBADF: "it is closed, or not open for that",
    errno.EIO: "the device reports an input/output error",
    errno.ESTALE: "the file server no longer knows it (stale file handle)",
    errno.ENOLCK: "the file system does not support locks",
}
_NO_PROCESSES = "no more processes or threads may be started (see `ulimit -u` and the cgroup's pids.max)"
# The file that met one of these is not at fault, and is often one of Python's own.
_OF_THE_PROCESS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_LONGEST_NAME = 300


def explain(error: OSError, doing: str = "") -> str:
    """`doing` completes "cannot ...", as in "write the plan". The file is named too, if the error knows it."""
    name = _file_name(error)
    parts = []
    if doing:
        parts.append(f"cannot {doing}")
    if name and name not in doing and error.errno not in _OF_THE_PROCESS:
        parts.append(name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "...")
    return ": ".join([*parts, cause_of(error)])


def cause_of(error: OSError) -> str:
    """The cause alone, for a caller that names the thing itself."""
    name = _file_name(error)
    if error.errno is None:
        return str(error) or type(error).__name__
    if error.errno == errno.ENOENT and not os.path.isabs(name) and _working_directory_is_gone():
        return "the current directory no longer exists"
    if error.errno == errno.EAGAIN and not name and not getattr(error, "characters_written", 0):
        return _NO_PROCESSES
    if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.EEXIST) and (obstacle := _obstacle(error.errno, name)):
        return obstacle
    words = error.strerror or os.strerror(error.errno)
    return _CAUSES.get(error.errno, words)


def explain_exhaustion(error: Exception) -> str | None:
    """The cause, where Python reports a lack of memory or of threads as something other than an OSError."""
    if isinstance(error, MemoryError) or (isinstance(error, ImportError) and "failed to map segment" in str(error)):
        return _CAUSES[errno.ENOMEM]
    if isinstance(error, RuntimeError) and str(error) == "can't start new thread":
        return "no more threads may be started (see `ulimit -u`, `ulimit -v` and the cgroup's pids.max)"
    return None


def _file_name(error: OSError) -> str:
    """The target of a rename, since its source is a temporary file. A descriptor's number tells a user nothing."""
    name = error.filename2 or error.filename
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else ""


def _working_directory_is_gone() -> bool:
    try:
        os.getcwd()
    except FileNotFoundError:
        return True
    return False


def _obstacle(number: int, name: str) -> str | None:
    """The part of the path that is to blame, where that is not plain from the system's words."""
    parts = name.split("/")
    for length in range(1, len(parts) + 1):
        prefix = "/".join(parts[:length])
        is_whole = length == len(parts)
        if not prefix:
            continue
        subject = "it" if is_whole else prefix
        try:
            mode = os.stat(prefix).st_mode
        except FileNotFoundError:
            with suppress(OSError):
                return f"{subject} is a link to {os.readlink(prefix)}, which does not exist"
            return None if is_whole else f"the folder {prefix} does not exist"
        except (OSError, ValueError):
            return None
        if not stat.S_ISDIR(mode) and (not is_whole or number == errno.ENOTDIR):
            return f"{subject} is a file, and a folder is needed"
        if not stat.S_ISDIR(mode) and number == errno.EEXIST:
            return "a file of that name is in the way"
    return None
