"""Very long lists: how soon the first job starts, how quickly others are answered, and what each job costs.

Each list is run in a new home, and then again, when the history knows it. The jobs are `true`, so a million take
about a quarter of an hour each time on two cores.
"""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

import psutil

from benchmarks.running.home import SIMSCHED, keep_bytecode, own_home, report, seconds_of

WAYS = {"submit": ["submit", "commands", "--wait"], "run": ["run", "-a", "commands"]}
ASK_EVERY = 0.2  # seconds
REFERENCE_JOBS = 10_000
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Measured(NamedTuple):
    first_start: float  # seconds after the command was given
    slowest_answer: float
    seconds_per_job: float
    megabytes: float  # the most that the command, the daemon and its processes held together


def megabytes_of(*processes):
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6


def measure_twice(way, jobs):
    with own_home() as (folder, client, env):
        program = shutil.which("true")
        lines = (f"{program} {number}\n" for number in range(1, jobs))
        (folder / "commands").write_text("date +%s.%N > start\n" + "".join(lines))
        return [measure(way, jobs, folder, client, env) for _ in range(2)]


def measure(way, jobs, folder, client, env):
    seconds_of([*SIMSCHED, "daemon", "start"], env=env)
    daemon = psutil.Process(client.daemon()["pid"])
    began = time.time()
    command = psutil.Popen([*SIMSCHED, *WAYS[way]], cwd=folder, env=env, **QUIET)
    slowest = megabytes = 0.0
    while command.poll() is None:
        asked = time.perf_counter()
        client.batches(1)
        slowest = max(slowest, time.perf_counter() - asked)
        megabytes = max(megabytes, megabytes_of(command, daemon, *daemon.children()))
        time.sleep(ASK_EVERY)
    seconds = time.time() - began
    if command.returncode or client.batches(1)[0].counts != {"done": jobs}:
        sys.exit(f"{way} did not run all {jobs:,} jobs")
    client.stop_daemon()
    first = float((folder / "start").read_text())
    return Measured(first - began, slowest, seconds / jobs, megabytes)


def rows_for(way, jobs):
    pairs = zip(measure_twice(way, REFERENCE_JOBS), measure_twice(way, jobs), strict=True)
    for sort, (few, many) in zip(("new", "known"), pairs, strict=True):
        yield from rows_of(f"`{way}`, {jobs:,} {sort} jobs", few, many)


def rows_of(name, few, many):
    cost = f"{many.seconds_per_job * 1000:.2f} ms, against {few.seconds_per_job * 1000:.2f} ms in {REFERENCE_JOBS:,}"
    yield f"{name}: the first job starts", f"{many.first_start:.2f} s", "≤ 2 s", many.first_start <= 2
    yield f"{name}: the slowest answer", f"{many.slowest_answer * 1000:.0f} ms", "≤ 200 ms", many.slowest_answer <= 0.2
    yield f"{name}: each job", cost, "≤ 1.2 ×", many.seconds_per_job <= 1.2 * few.seconds_per_job
    yield f"{name}: memory", f"{many.megabytes:.0f} MB", "< 250 MB", many.megabytes < 250


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=100_000)
    parser.add_argument("--through", choices=WAYS, nargs="+", default=list(WAYS))
    options = parser.parse_args()
    keep_bytecode()
    report([row for way in options.through for row in rows_for(way, options.jobs)])


if __name__ == "__main__":
    main()
