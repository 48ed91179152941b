"""A small process on each host that stops a batch's parts there when the host's worker is gone.

The daemon outlives a worker. Without this it would go on with jobs that the coordinator gives to other hosts.
"""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from simsched.client.client import DaemonClient
from simsched.cluster.batches.files import is_locked, write_whole
from simsched.cluster.batches.host_sync import FENCED, WORKER_LOCK, parts_here
from simsched.model import InputError

_POLL_SECONDS = 0.05


def guard(folder: Path, lost_after: float) -> None:
    """Pause the parts at once. A worker that returns resumes them; otherwise they are cancelled."""
    client = DaemonClient()
    alone_since = None
    paused: set[str] = set()
    with suppress(FileNotFoundError):  # the folder goes when the batch has finished
        while alone_since is None or time.monotonic() - alone_since < lost_after:
            if is_locked(folder / WORKER_LOCK):
                alone_since = None
                paused.clear()
            else:  # it keeps looking, since a part may have been on its way to the daemon
                alone_since = alone_since or time.monotonic()
                found = [batch for batch in parts_here(client, folder).values() if batch not in paused]
                _each(client.pause, found)
                paused.update(found)
            time.sleep(_POLL_SECONDS)
        parts = parts_here(client, folder)
        write_whole(folder / FENCED, parts)
        _each(client.cancel, parts.values())


def _each(action: Callable[[str], object], batches: Iterable[str]) -> None:
    for batch in reversed(list(batches)):
        with suppress(InputError):  # it has finished
            action(batch)


if __name__ == "__main__":
    guard(Path(sys.argv[1]), float(sys.argv[2]))
