"""Batches of MKL kernels and ordinary programs for real_runs.py, and the ways to run one."""

import json
import os
import random
import secrets
import shlex
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import simsched
from simsched.formats.plan_json import plan_from_document
from simsched.formats.scenario_document import to_document
from simsched.profiling.invocation import width_variables
from simsched.profiling.kernels import kernel_command
from simsched.profiling.layout import this_layout

NUMPY = f"{shlex.quote(sys.executable)} -c 'import numpy as np\n{{}}'".replace("\n", "; ")
PROGRAMS = {
    "gzip": "gzip -6 -c numbers.txt",
    "bzip2": "bzip2 -c numbers.txt",
    "sort": "LC_ALL=C sort --parallel=1 -n numbers.txt",
    "numpy-stream": NUMPY.format("a, b = np.ones(10**7), np.ones(10**7); [np.add(a, b, out=a) for _ in range(60)]"),
    "numpy-solve": NUMPY.format("a = np.random.rand(600, 600); [np.linalg.inv(a) for _ in range(25)]"),
}
KERNEL_SIZES = {"copy": (8e6, 3e7), "asum": (16e6, 6e7), "axpy": (8e6, 3e7), "qr": (500, 1100)}


class Timed(NamedTuple):
    wall: float  # from typing the command to its return
    plan: simsched.Plan | None = None
    run: simsched.Plan | None = None


def simsched_command(*words, check=True):
    done = subprocess.run([sys.executable, "-m", "simsched", *map(str, words)], capture_output=True, text=True)
    if check and done.returncode:
        sys.exit(f"simsched {words[0]} failed:\n{done.stderr}{done.stdout[-2000:]}")
    return done.stdout


def profiled_programs(rounds):
    """Each program as a job, with the time and the bus demand that `simsched profile` finds for one call of it."""
    jobs = [{"id": name, "run": f"{line} >/dev/null"} for name, line in PROGRAMS.items()]
    if not Path("programs.json").exists():
        rng = random.Random(0)
        Path("numbers.txt").write_text("".join(f"{rng.randrange(10**9)}\n" for _ in range(700_000)))
        Path("unmeasured.json").write_text(json.dumps({"jobs": jobs}))
        simsched_command("profile", "unmeasured.json", "--rounds", rounds)
        Path("programs.json").write_text(json.dumps(to_document(simsched.load("unmeasured.json"))))
    return simsched.load("programs.json").jobs


def draw_batch(seed, programs, seconds, jobs_per_core):
    """About so many seconds of kernels and programs, half and half, in no particular order.

    No job was measured as it is: a kernel has a new size, and a program is called several times over. All estimates
    are fixed here, so that what the daemon learns from one run does not help the next.
    """
    rng, host, jobs = random.Random(seed), this_layout().host(), []
    shares = [rng.lognormvariate(0, 0.7) for _ in range(jobs_per_core * host.cores)]
    for position, share in enumerate(shares):
        length = share / sum(shares) * seconds * host.cores
        jobs.append(_kernel(rng, length) if position % 2 else _calls(rng.choice(programs), length))
    rng.shuffle(jobs)
    return simsched.Scenario(host, [replace(job, id=f"{position}-{job.id}") for position, job in enumerate(jobs)])


def _kernel(rng, seconds):
    kernel = rng.choice(list(KERNEL_SIZES))
    entry = {"id": kernel, "kernel": kernel, "size": int(rng.uniform(*KERNEL_SIZES[kernel]))}
    once, twice = (simsched.load({"jobs": [entry | {"repeat": repeat}]}).jobs[0].time for repeat in (1, 2))
    return simsched.load({"jobs": [entry | {"repeat": max(1 + round((seconds - once) / (twice - once)), 1)}]}).jobs[0]


def _calls(program, seconds):
    calls = max(round(seconds / program.time), 1)
    return replace(program, time=calls * program.time, run=" && ".join([program.run] * calls))


def without_bus(scenario):
    return replace(scenario, jobs=[replace(job, bus=0.0) for job in scenario.jobs])


def misjudged(scenario, rng):
    return replace(scenario, jobs=[replace(job, time=job.time * 2 ** rng.uniform(-1, 1)) for job in scenario.jobs])


def submit(scenario):
    Path("batch.json").write_text(json.dumps(to_document(scenario)))
    return _submit("batch.json")


def submit_unknown(scenario):
    """As a plain list of commands, each with a comment that the history has not seen."""
    lines = [job.run or f"exec {shlex.join(kernel_command(job))}" for job in scenario.jobs]
    Path("commands.txt").write_text("".join(f"{line} # {secrets.token_hex(8)}\n" for line in lines))
    return _submit("commands.txt")


def _submit(path):
    began = time.monotonic()
    printed = simsched_command("submit", path, "--wait", "--json")
    wall, batch = time.monotonic() - began, json.loads(printed)
    return Timed(wall, plan_from_document(batch["plan"]), plan_from_document(batch["run"]))


def xargs(scenario):
    """With one thread for each job. A kernel takes every CPU that it may use, so it is pinned to its slot's."""
    cpus = this_layout().core_cpus(scenario.host)
    pinned = "eval cpu=\\$CPU_$SLOT; exec taskset -c $cpu "
    lines = [job.run or pinned + shlex.join(kernel_command(job)) for job in scenario.jobs]
    environment = os.environ | width_variables(1) | {f"CPU_{slot}": str(cpu) for slot, cpu in enumerate(cpus)}
    argv = ["xargs", "-0", "-n1", f"-P{len(cpus)}", "--process-slot-var=SLOT", "sh", "-c"]
    began = time.monotonic()
    subprocess.run(argv, input="\0".join(lines), text=True, env=environment, stdout=subprocess.DEVNULL, check=True)
    return Timed(time.monotonic() - began)
