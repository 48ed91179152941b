"""A real daemon for tests. Import the fixture `daemon`, or use `Daemon(home)` as a context manager for several."""

import os
import signal
import subprocess
import sys
import time
from contextlib import chdir, closing, suppress
from pathlib import Path

import psutil
import pytest

from simsched.client.client import DaemonClient
from simsched.client.folder import Folder
from simsched.dispatching.control import Control
from simsched.formats.scenarios.scenario_document import from_document
from simsched.hardware.affinity import usable_cpus
from simsched.store.packing import unpack
from simsched.store.writer import open_to_read

PATIENCE = 90  # seconds, for a machine that is very busy
needs_two_cpus = pytest.mark.skipif(len(usable_cpus()) < 2, reason="needs two CPUs")


def until(condition, seconds=PATIENCE):
    """Wait for the condition's first true value, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_stopped(process):
    """Whether a signal has stopped the process.

    A shell whose child was stopped between vfork and exec never shows as stopped. It waits for that child, in what
    Linux calls disk sleep.
    """
    status = process.status()
    if status == psutil.STATUS_DISK_SLEEP:
        return psutil.STATUS_STOPPED in children(process.pid, psutil.Process.status).values()
    return status == psutil.STATUS_STOPPED


def children(pid, ask, recursive=False):
    """Ask something of each child of a process, leaving out those that end between the listing and the question."""
    answers = {}
    for child in psutil.Process(pid).children(recursive=recursive):
        with suppress(psutil.NoSuchProcess):
            answers[child.pid] = ask(child)
    return answers


def contents(folder):
    """The bytes of each file below the folder, leaving out what a running daemon deletes meanwhile."""
    found = {}
    for path in (Path(parent, name) for parent, _, names in os.walk(folder) for name in names):
        with suppress(FileNotFoundError):
            if path.is_file():
                found[path] = path.read_bytes() + (_documents(path) if path.name == "batches.sqlite" else b"")
    return found


def _documents(database):
    """The documents that are stored compressed, where a search of the file's bytes would miss what they say."""
    with closing(open_to_read(database)) as opened:
        rows = opened.execute("SELECT body FROM documents WHERE typeof(body) = 'blob'")
        return "".join(unpack(body) for (body,) in rows).encode()


def lock_holder(path):
    with suppress(FileNotFoundError):
        lock = path.stat()
        name = f"{os.major(lock.st_dev):02x}:{os.minor(lock.st_dev):02x}:{lock.st_ino}"
        for fields in map(str.split, Path("/proc/locks").read_text().splitlines()):
            if fields[1] == "FLOCK" and fields[5] == name:
                return int(fields[4])
    return None


def entries_of(*jobs, first=0):
    entries = [job if isinstance(job, dict) else {"run": job} for job in jobs]
    return [{"id": str(position)} | entry for position, entry in enumerate(entries, first)]


def scenario_of(*jobs, cores=1, **keys):
    """Jobs are mappings, or just what they run. Their ids count from "0", and their times are tiny unless stated."""
    entries = [{"time": 0.01} | entry for entry in entries_of(*jobs)]
    return from_document({"host": {"cores": cores}, "jobs": entries} | keys)


class Daemon:
    """The daemon of one home. Its client starts it on first use, and jobs run in `work`."""

    def __init__(self, home, work=None):
        self.home, self.folder, self.client = Path(home), Folder(home), DaemonClient(home=home, timeout=PATIENCE)
        self.work = Path(work or self.home / "work")
        self.work.mkdir(parents=True, exist_ok=True)
        self.env = os.environ | {"SIMSCHED_HOME": str(home)}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        """Nothing may outlive the test. A supervisor that is told to end takes its jobs with it."""
        for folder in self.folder.of_each_daemon():
            if pid := lock_holder(folder.own / "daemon.lock"):
                self.kill(pid)
            if pid := lock_holder(folder.own / "supervisor.lock"):
                self.kill(pid, signal.SIGTERM)

    @property
    def pid(self):
        return self.client.daemon()["pid"]

    def supervisor(self):
        """Its pid, as the holder of the lock in this home; None if there is none."""
        return lock_holder(self.folder.path / "supervisor.lock")

    def kill(self, pid=None, number=signal.SIGKILL):
        """By default, kill -9 of the daemon."""
        pid = pid or self.pid
        with suppress(ProcessLookupError):
            os.kill(pid, number)
        until(lambda: not is_alive(pid))

    def start(self, *flags, root="/", prelude="", **popen):
        """Start it with flags, with a made-up /sys under `root`, after some Python, or with arguments for Popen."""
        code = f"{prelude}\nimport sys, pathlib, simsched_daemon.main as m\n"
        code += "m.main(sys.argv[2:], pathlib.Path(sys.argv[1]))"
        process = subprocess.Popen([sys.executable, "-c", code, str(root), *flags], env=self.env, **popen)
        until(lambda: process.poll() is not None or self.folder.has_daemon())
        return process

    def submit(self, *jobs, cores=1, keys=None, **options):
        """See `scenario_of`. They run in file order, so that no search is started."""
        options = {"algorithm": "list", "cwd": self.work} | options
        return self.client.submit(scenario_of(*jobs, cores=cores, **(keys or {})), **options)

    def run(self, *jobs, **options):
        return self.wait(self.submit(*jobs, **options))

    def share(self, *jobs, open=False, env=None, **control):
        """Submit commands as `simsched run` does. Their ids count from "0"."""
        with chdir(self.work):
            return self.client.submit_commands(entries_of(*jobs), control=Control(**control), open=open, env=env)

    def wait(self, batch):
        return self.client.wait(batch, PATIENCE)

    def states(self, batch):
        return [job["state"] for job in self.client.status(batch).jobs]

    def output(self, batch, job=None):
        return b"".join(self.client.logs(batch, job))

    def lines(self, name):
        """The whole lines of a file that jobs write; none if it is missing."""
        path = self.work / name
        return path.read_text().split("\n")[:-1] if path.exists() else []

    def popen(self, *arguments, **options):
        """Start the command line, in `work`."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": self.env} | options
        return subprocess.Popen([sys.executable, "-m", "simsched", *map(str, arguments)], cwd=self.work, **options)

    def command(self, *arguments, **options):
        process = self.popen(*arguments, **options)
        output, errors = process.communicate(timeout=PATIENCE)
        return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


@pytest.fixture
def daemon(tmp_path):
    """The daemon of the test's own SIMSCHED_HOME."""
    with Daemon(os.environ["SIMSCHED_HOME"], tmp_path / "work") as own:
        yield own
