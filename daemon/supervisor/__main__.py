"""`python -m simsched_daemon.supervisor FREQUENCY_JOURNAL ROOT`, in the daemon's folder, with its listener as input."""

import ctypes
import fcntl
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

from . import messages
from .serving import Supervisor

PR_SET_CHILD_SUBREAPER = 36


def main(frequency_journal: Path, root: Path) -> None:
    fcntl.flock(os.open(messages.LOCK, os.O_RDWR | os.O_CREAT, 0o600), fcntl.LOCK_EX)  # an earlier one may be leaving
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    with socket.socket(fileno=sys.stdin.fileno()) as listener:
        Supervisor(Path.cwd(), listener).run()
    if frequency_journal.exists():  # the daemon crashed, and the last of its jobs has now ended
        from simsched.hardware.cpufreq import Frequencies
        from simsched.model import SimschedError

        with suppress(SimschedError), Frequencies(frequency_journal, root):
            pass


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
