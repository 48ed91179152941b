"""`simschedd`: the daemon, in the foreground."""

import argparse
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from simsched import __version__
from simsched.client.folder import Folder
from simsched.client.starting import ALREADY_RUNNING
from simsched.hardware.sysfs import ROOT
from simsched.model import SimschedError

from .memory import use_one_heap

LARGEST_LOG = 4 << 20  # bytes, past which a start sets the log aside


class AlreadyRunning(SimschedError):
    exit_status = ALREADY_RUNNING


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="simschedd", description="Run simsched's daemon in the foreground.")
    parser.add_argument("--version", action="version", version=f"simschedd {__version__}")
    parser.add_argument("--listen", metavar="tcp://ADDRESS:PORT", help="also serve the clients of `simsched keys`")
    parser.add_argument("--dvfs", action="store_true", help="set each job's CPU frequency as planned")
    parser.add_argument("--systemd-unit", action="store_true", help="print a systemd user unit, and exit")
    parser.add_argument("--detach", action="store_true", help=argparse.SUPPRESS)  # a client waits for "ready"
    parser.add_argument("--as-before", action="store_true", help=argparse.SUPPRESS)  # with the last daemon's flags
    return parser.parse_args(arguments)


def _lock(folder: Folder) -> None:
    """Held until exit. Without it, libzmq would let this process take a running daemon's socket."""
    import fcntl

    try:
        fcntl.flock(os.open(folder.path / "daemon.lock", os.O_RDWR | os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise AlreadyRunning(f"a daemon already runs in {folder.home}") from None


def _serve(options: argparse.Namespace, root: Path) -> None:
    os.umask(0o077)
    use_one_heap()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    folder = Folder()
    folder.make()
    _lock(folder)
    os.environ["SIMSCHED_HOME"] = str(folder.home)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, whose idle threads would spin on the jobs' cores
    os.chdir("/")
    settings = {"version": 1, "listen": options.listen, "dvfs": options.dvfs}
    if options.as_before:
        with suppress(OSError, ValueError, TypeError):
            settings |= json.loads(folder.settings.read_text())

    gc.disable()  # what is imported lives for good, and need not be searched for garbage now or later
    from .server import Server

    gc.freeze()
    gc.enable()

    starter = _divert_output(folder) if options.detach else None
    try:
        server = Server(folder, settings["listen"], settings["dvfs"], root)
        if not options.as_before:
            folder.settings.write_text(json.dumps(settings))
    except BaseException:
        if starter is not None:
            os.dup2(starter, 2)
        raise
    logging.getLogger("simsched").info("simsched %s serves %s as pid %s", __version__, folder.home, os.getpid())
    if starter is not None:
        with suppress(OSError), os.fdopen(starter, "w") as pipe:  # the client may have gone
            pipe.write("ready")
    server.run()


def _divert_output(folder: Folder) -> int:
    """Write to the log from now on, as children will. Returns the pipe to the client that is starting us."""
    with suppress(OSError):
        if folder.log.stat().st_size > LARGEST_LOG:
            folder.log.replace(folder.log.with_suffix(".log.old"))
    starter = os.dup(2)
    with folder.log.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    return starter


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> None:
    """`root` is where to find /sys for frequencies and energy."""
    options = _parse(arguments)
    if options.systemd_unit:
        unit = files("simsched_daemon").joinpath("simsched.service").read_text()
        print(unit.replace("/usr/bin/env simschedd", f'"{sys.executable}" -P -m simsched_daemon.main'), end="")
        return
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    logging.raiseExceptions = False  # on a full disk
    status = 0
    try:
        _serve(options, root)
    except (SimschedError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        with suppress(OSError):
            os.write(2, f"simschedd: error: {cause}\n".encode(errors="backslashreplace"))
        status = getattr(error, "exit_status", 1)
    except Exception:
        logging.exception("the daemon ends on a fault in simsched; running jobs go on, and the next one adopts them")
        status = 1
    os._exit(status)  # without waiting for threads that wait for workers, which end when we do


if __name__ == "__main__":
    main()
