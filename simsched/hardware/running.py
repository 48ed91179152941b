"""Where other programs are running at this instant."""

import os
from contextlib import suppress
from pathlib import Path

_PROCESSOR_FIELD = 36  # of /proc/PID/stat, counted from the state


def cpus_in_use() -> set[int]:
    """The CPUs on which the main thread of another process is running or waiting to."""
    found = set()
    for name in os.listdir("/proc"):  # noqa: PTH208
        if name.isdecimal() and int(name) != os.getpid():
            with suppress(OSError, IndexError):
                fields = Path(f"/proc/{name}/stat").read_bytes().rpartition(b")")[2].split()
                if fields[0] == b"R":
                    found.add(int(fields[_PROCESSOR_FIELD]))
    return found
