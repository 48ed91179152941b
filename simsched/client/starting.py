"""Starting the daemon in the background."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence

from simsched.client.folder import Folder
from simsched.model import InputError, SimschedError

ALREADY_RUNNING = 3  # the daemon's exit status when another holds the lock
PATIENCE = 60.0


def start_daemon(folder: Folder, flags: Sequence[str] = ("--as-before",)) -> bool:
    """Return once a daemon listens, and say whether this call started it."""
    folder.make()
    import fcntl

    with os.fdopen(os.open(folder.path / "start.lock", os.O_RDWR | os.O_CREAT, 0o600)) as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)  # racing clients wait here, and then find the daemon
        deadline = time.monotonic() + PATIENCE
        while not folder.has_daemon():
            status, complaint = _launch(folder, flags)
            if status is None:
                return True
            if (status > 0 and status != ALREADY_RUNNING) or time.monotonic() > deadline:
                cause = complaint.removeprefix("simschedd: error: ") or f"it exited with status {status}"
                raise (InputError if status == 2 else SimschedError)(f"the daemon cannot start: {cause}")
            time.sleep(0.05)  # another is just starting or stopping
    return False


def _launch(folder: Folder, flags: Sequence[str]) -> tuple[int | None, str]:
    """The daemon's exit status and last words, or None once it listens."""
    daemon = subprocess.Popen(
        [sys.executable, "-P", "-m", "simsched_daemon.main", "--detach", *flags],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"SIMSCHED_HOME": str(folder.home)},
        start_new_session=True,
    )
    assert daemon.stdout
    with daemon.stdout:
        said = daemon.stdout.read().decode(errors="replace").strip()  # it closes the pipe when it is ready
    if not said.endswith("ready"):
        return daemon.wait() or 1, said
    threading.Thread(target=daemon.wait, daemon=True).start()  # a caller that lives long must not keep a zombie
    return None, said
