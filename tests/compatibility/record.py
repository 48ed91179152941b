"""Writes `release/`: the home folder, the plans and the interfaces of the simsched that is installed.

What is stored there came from commit 0423392 (version 0.1.0), and must never be recorded again from a later one.
To see how it was made, install that commit with its `cluster` extra and run, in `tests`:

    python -m compatibility.record
"""

import json
import os
import signal
import tempfile
from contextlib import contextmanager, suppress

import psutil
from compatibility import interfaces
from compatibility.stored_home import RELEASE, Installation

from support.daemon import Daemon, until

COMMANDS = """plan, simulate, report, submit, status, wait, logs, cancel, pause, resume, retry, clean, compare,
tradeoff, sweep, generate, convert, profile, doctor, daemon start, daemon stop, daemon status, keys add, keys list,
keys revoke"""
FINISHED = ("1", "2", "3", "4", "c1", "9")

DONE = [
    {"id": "greet", "run": 'echo "$GREETING"; echo warning >&2'},
    {"id": "naïve/name", "run": ["printf", r"caf\351\n"], "after": ["greet"]},
]
FAILED = [
    {"id": "good", "run": "echo good | tee -a good.txt"},
    {"id": "bad", "run": "echo trying; test -e mended || exit 3", "retries": 1},
    {"id": "next", "run": 'echo "$GREETING" $MODE', "after": ["bad"], "env": {"MODE": "fast"}},
    {"id": "slow", "run": "test -e mended || sleep 600", "timeout": 2},
]
BLOCKED = [
    {"id": "first", "run": "echo started; test -e mended || exec sleep 600"},
    {"id": "second", "run": "echo second", "after": ["first"]},
]
WAITING = [
    {"id": "one", "run": 'echo "$GREETING"; pwd; umask'},
    {"id": "two", "run": ["echo", "two"], "after": ["one"]},
]


@contextmanager
def installed():
    with tempfile.TemporaryDirectory() as root:
        installation = Installation(root)
        with Daemon(installation.home, installation.work):
            yield installation


def write_home(simsched):
    def submit(name, jobs, *flags, status=0):
        document = {"host": {"cores": 1}, "jobs": [{"time": 0.1} | job for job in jobs]}
        (simsched.work / "batch.json").write_text(json.dumps(document))
        return simsched.json("submit", "batch.json", "-a", "list", "--name", name, *flags, status=status)["batch"]

    def await_start(batch):
        until(lambda: simsched.run("logs", batch, "first"))

    simsched.run("profile", "--rounds", "1")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # so that one running job keeps the others queued
    os.umask(0o027)
    submit("done", DONE, "--wait", "--token", "once")
    submit("failed", FAILED, "--wait", status=1)
    await_start(cancelled := submit("cancelled", BLOCKED))
    simsched.run("cancel", cancelled)
    simsched.run("wait", cancelled, status=1)
    simsched.run("submit", "learnt.yaml", "--wait")
    submit("cluster", FAILED[:3], "--cluster", "local", "--cores", "1", "--wait", status=1)
    await_start(submit("interrupted", BLOCKED, "--priority", "5"))
    simsched.run("pause", submit("paused", WAITING))
    submit("queued", WAITING)
    simsched.run("submit", "small.yaml", "-a", "list", "--simulate", "--wait")


def cut_power(simsched):
    """End the daemon, its supervisor and the running job without warning, so that nothing more is written."""
    daemon = Daemon(simsched.home, simsched.work)
    supervisor = psutil.Process(daemon.supervisor())
    jobs = supervisor.children(recursive=True)
    daemon.kill()
    daemon.kill(supervisor.pid)
    for job in jobs:
        with suppress(psutil.NoSuchProcess):
            job.send_signal(signal.SIGKILL)


def store(name, value):
    (RELEASE / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def main():
    with installed() as simsched:
        for name in ("rich.yaml", "cut.json"):
            simsched.run(
                "plan", name, "--evaluations", 500, "-o", RELEASE / "files" / f"{name.split('.')[0]}.plan.json"
            )
    with installed() as simsched:
        write_home(simsched)
        store("batches", {batch: simsched.json("status", batch) for batch in FINISHED})
        cut_power(simsched)
        simsched.pack()
    with installed() as simsched:
        simsched.unpack()
        store("readings", {line: simsched.json(*line.split()) for line in interfaces.READINGS})
        store(
            "estimates", {name: simsched.json("plan", name, "-a", "list") for name in ("learnt.yaml", "kernels.yaml")}
        )
        lines = interfaces.PLANNING_COMMANDS + interfaces.DAEMON_COMMANDS
        store("json_keys", {line: interfaces.key_types(simsched.json(*line.split())) for line in lines})
    with installed() as simsched:
        store("wire", [interfaces.key_types(reply) for reply in interfaces.wire_replies(simsched)])
    store("api", interfaces.public_api())
    store(
        "flags",
        interfaces.flags(["simsched", "simschedd", *(f"simsched {name.strip()}" for name in COMMANDS.split(","))]),
    )


if __name__ == "__main__":
    main()
