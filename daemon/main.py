"""`simschedd`: the daemon, in the foreground. A client starts the same program with `--detach`."""

import argparse
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simsched import __version__
from simsched.client.choosing import own_daemon_context, read_context, write_context
from simsched.client.folder import Folder
from simsched.client.starting import EXIT_STATUS, READY, start_lock
from simsched.hardware.process_context import differences, own_process_context
from simsched.hardware.sysfs import ROOT
from simsched.heap import keep_heap_small
from simsched.model import SimschedError
from simsched.system_errors import explain, explain_exhaustion

from .startup import inheritance
from .startup.own_folder import has_supervisor, supervisor_was_killed, take_folder

if TYPE_CHECKING:
    from .server import Server

LARGEST_LOG = 4 << 20  # bytes, past which a start sets the log aside
FEWEST_FILES = 32  # open at once; with fewer, libzmq may abort before the first client is served


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="simschedd", description="Run simsched's daemon in the foreground.")
    parser.add_argument("--version", action="version", version=f"simschedd {__version__}")
    parser.add_argument("--listen", metavar="tcp://ADDRESS:PORT", help="also serve the clients of `simsched keys`")
    parser.add_argument("--dvfs", action="store_true", help="set each job's CPU frequency as planned")
    parser.add_argument("--systemd-unit", action="store_true", help="print a systemd user unit, and exit")
    parser.add_argument("--detach", action="store_true", help=argparse.SUPPRESS)  # a client waits for READY
    parser.add_argument("--as-before", action="store_true", help=argparse.SUPPRESS)  # with the last daemon's flags
    parser.add_argument("--on-demand", action="store_true", help=argparse.SUPPRESS)  # no user asked for it by name
    return parser.parse_args(arguments)


def _prepare_process(options: argparse.Namespace) -> None:
    if options.on_demand:
        inheritance.shed_restrictions()
    inheritance.allow_most_files()
    if (most_files := os.sysconf("SC_OPEN_MAX")) < FEWEST_FILES:
        raise SimschedError(f"`ulimit -Hn` allows {most_files} open files, and the daemon needs {FEWEST_FILES}")
    if not os.path.exists(f"/proc/self/task/{os.getpid()}"):  # noqa: PTH110
        raise SimschedError("/proc shows the processes of another pid namespace; give `unshare` its --mount-proc")
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if options.detach:
        inheritance.leave_starter()
    os.umask(0o077)
    os.chdir("/")
    keep_heap_small()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, whose idle threads would spin on the jobs' cores


def _settings(folder: Folder, options: argparse.Namespace, has_earlier: bool) -> dict[str, Any]:
    """The daemon's flags and CPUs. A user who starts it chooses them, and a restart on demand keeps them."""
    settings = {"version": 1, "listen": options.listen, "dvfs": options.dvfs, "cpus": None}
    if options.as_before and has_earlier:
        with suppress(OSError, ValueError, TypeError):
            settings |= json.loads(folder.settings.read_text())
    if not options.on_demand:
        cpus = sorted(os.sched_getaffinity(0))
        settings["cpus"] = cpus if len(cpus) != os.cpu_count() else None
    elif settings["cpus"]:
        inheritance.use_cpus(settings["cpus"])
    return settings


def _start_supervisor_early(folder: Folder, root: Path) -> None:
    """Let the supervisor load while the daemon does. If this fails, the daemon tries again for its first job."""
    from simsched.hardware.cpufreq import journal_path

    from .launching.supervisor_process import start_supervisor

    with suppress(OSError, RuntimeError), folder.log.open("ab") as log:
        start_supervisor(folder, [str(journal_path()), str(root)], log)


def _serve(options: argparse.Namespace, root: Path) -> None:
    gc.disable()  # what is imported lives for good, and need not be searched for garbage now or later
    home = Folder()
    home.make()
    os.environ["SIMSCHED_HOME"] = str(home.home)
    _prepare_process(options)
    with nullcontext() if options.detach else start_lock(home, wait=True):  # a client has passed its lock on
        folder, lock = take_folder(home, own_process_context())
        server = _open(folder, options, root)
    with lock:
        server.run()


def _open(folder: Folder, options: argparse.Namespace, root: Path) -> "Server":
    """Take over from the folder's last daemon, and begin to listen."""
    earlier = read_context(folder)
    is_supervised = has_supervisor(folder)
    is_foreign = bool(earlier and differences(earlier.process, own_process_context()) and not is_supervised)
    was_killed = not is_supervised and not is_foreign and supervisor_was_killed(folder)
    settings = _settings(folder, options, has_earlier=not is_foreign)
    context = own_daemon_context(on_purpose=not options.on_demand or (folder.settings.exists() and not is_foreign))
    if earlier and is_supervised:  # jobs go on descending from that supervisor
        context = context._replace(process=earlier.process)
    if options.on_demand and not (is_supervised or is_foreign or was_killed):
        _start_supervisor_early(folder, root)

    from .server import Server
    from .services import Services

    gc.freeze()
    gc.set_threshold(20_000)  # a batch makes many objects at once, and hardly any of them is in a cycle
    gc.enable()
    sys.setswitchinterval(0.001)  # the loop waits this long after each system call while another thread computes

    log = logging.getLogger("simsched")
    starter = _divert_output(folder) if options.detach else None
    try:
        daemon = Services(folder, context, settings["dvfs"], root)
        if is_foreign:
            daemon.ownership.take_over(folder)
        with suppress(OSError):  # on a full disk the daemon is needed to cancel and to clean
            write_context(folder, context)
        server = Server(daemon, settings["listen"], was_killed)
    except BaseException:
        if starter is not None:
            os.dup2(starter, 2)
        raise
    if not options.on_demand:
        try:
            folder.settings.write_text(json.dumps(settings))
        except OSError as error:
            log.warning("%s", explain(error, f"keep the flags for a restart in {folder.settings}"))
    log.info("simsched %s serves %s as pid %s", __version__, folder.home, os.getpid())
    if starter is not None:
        _announce(starter)
    return server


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


def _announce(starter: int) -> None:
    """Tell the starter that we listen, and let go of the lock on standard input, for which other clients wait."""
    with suppress(OSError), os.fdopen(starter, "w") as pipe:  # the client may have gone
        pipe.write(READY)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)


def _print_systemd_unit(options: argparse.Namespace) -> None:
    from .startup.systemd_unit import systemd_unit

    flags = [*([f"--listen={options.listen}"] if options.listen else []), *(["--dvfs"] if options.dvfs else [])]
    print(systemd_unit(flags), end="")


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> None:
    """Run the daemon. `root` is the folder that holds /sys, for frequencies and energy."""
    options = _parse(arguments)
    if options.systemd_unit:
        _print_systemd_unit(options)
        return
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    logging.raiseExceptions = False  # on a full disk
    status = 0
    try:
        _serve(options, root)
    except (SimschedError, OSError) as error:
        status = getattr(error, "exit_status", 1)
        words = f"simschedd: error: {explain(error) if isinstance(error, OSError) else error}\n"
        if options.detach:
            words += f"{EXIT_STATUS}{status}\n"
        with suppress(OSError):
            os.write(2, words.encode(errors="backslashreplace"))
    except Exception as error:
        if cause := explain_exhaustion(error):
            logging.error("%s", cause)
        else:
            logging.exception("the daemon ends on a fault in simsched; running jobs go on, and the next adopts them")
        status = 1
    os._exit(status)  # without waiting for threads that wait for workers, which end when we do


if __name__ == "__main__":
    main()
