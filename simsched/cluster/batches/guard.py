"""A small process on each host that stops a batch's parts there when the host's worker is gone.

The daemon outlives a worker. Without this it would go on with jobs that the coordinator gives to other hosts.
"""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from simsched.client.client import DaemonClient
from simsched.cluster.batches.host_sync import FENCED, WORKER_LOCK, parts_here
from simsched.cluster.batches.processes import write_whole
from simsched.locks import is_locked
from simsched.model import InputError

_POLL_SECONDS = 0.05


def guard(folder: Path, lost_after: float) -> None:
    """Pause the parts as soon as no worker is left, and cancel them unless one returns in time and resumes them."""
    client = DaemonClient()
    no_worker_since = None
    paused: set[str] = set()
    with suppress(FileNotFoundError):  # the folder may go at any moment
        while no_worker_since is None or time.monotonic() - no_worker_since < lost_after:
            if is_locked(folder / WORKER_LOCK):
                no_worker_since = None
                paused.clear()
            elif not (folder / WORKER_LOCK).exists():  # the batch has finished
                return
            else:  # it keeps looking, since a part may have been on its way to the daemon
                no_worker_since = no_worker_since or time.monotonic()
                found = [batch for batch in parts_here(folder.name).values() if batch not in paused]
                _apply_to_unfinished(client.pause, found)
                paused.update(found)
            time.sleep(_POLL_SECONDS)
        parts = parts_here(folder.name)
        write_whole(folder / FENCED, parts)
        _apply_to_unfinished(client.cancel, parts.values())


def _apply_to_unfinished(action: Callable[[str], object], batches: Iterable[str]) -> None:
    for batch in reversed(list(batches)):
        with suppress(InputError):  # it has finished
            action(batch)


if __name__ == "__main__":
    guard(Path(sys.argv[1]), float(sys.argv[2]))
