"""Short jobs are sent ahead to the supervisor, and nothing that a user sees may depend on that."""

import os
import random
import time
from contextlib import suppress

import pytest

from simsched.dispatching.control import Halt
from simsched_daemon.supervisor import messages
from simsched_daemon.supervisor.messages import AheadOrder, LaunchCommand, RecallOrder
from support.daemon import Daemon, needs_two_cpus, until
from support.supervisor import supervisor  # noqa: F401

JOBS = 300
HELD = "until [ -e go ]; do sleep 0.01; done"


def noting(count=JOBS):
    return [f"echo {number} >> ran" for number in range(count)]


def ran(daemon):
    return [int(line) for line in daemon.lines("ran")]


def done(batch):
    return [position for position, job in enumerate(batch.jobs) if job["state"] == "done"]


@pytest.fixture
def busy(shared, tmp_path):
    """The module's daemon, with a folder of its own for the test's jobs."""
    return Daemon(shared.home, tmp_path)


@pytest.fixture(params=["shared", "exclusive"])
def submit(request):
    if request.param == "shared":
        return lambda daemon, jobs: daemon.share(*jobs, slots=2)
    return lambda daemon, jobs: daemon.submit(*jobs, cores=min(len(os.sched_getaffinity(0)), 2))


def send_ahead(supervisor, lines, stops_at_failure=False):  # noqa: F811
    """A held job with these behind it. Returns all the launches."""
    origin = time.monotonic()
    first = supervisor.start(HELD, origin=origin, may_be_followed=True)
    launches = range(first + 100, first + 100 + len(lines))
    jobs = [
        LaunchCommand(launch, [0, 1], ["/bin/sh", "-c", line], None, {}, f"{supervisor.logs}/{launch}.log", None, None)
        for launch, line in zip(launches, lines, strict=True)
    ]
    supervisor.send(AheadOrder(origin, jobs, 1, stops_at_failure))
    supervisor.run("true")  # orders are read in turn, so the held job cannot now end before its followers are known
    return [first, *launches]


def test_jobs_follow_each_other_with_their_own_output_and_no_further_order(supervisor):  # noqa: F811
    unblock = "$PYTHON -c 'import os; os.set_blocking(1, False)'"
    launches = send_ahead(supervisor, ["echo a", "echo b; exit 3", unblock, "head -c 999999 /dev/zero", "echo c"])
    (supervisor.folder / "go").touch()
    assert [supervisor.wait(launch)["status"] for launch in launches] == [0, 0, 3, 0, 0, 0]
    assert [supervisor.output(launch) for launch in launches] == [b"", b"a\n", b"b\n", b"", bytes(999999), b"c\n"]


def test_no_job_follows_a_failure_that_would_halt_the_batch(supervisor):  # noqa: F811
    launches = send_ahead(supervisor, ["false", "touch late"], stops_at_failure=True)
    (supervisor.folder / "go").touch()
    supervisor.wait(launches[1])
    supervisor.run("true")
    assert not supervisor.files("late")


def test_a_recalled_job_never_starts(supervisor):  # noqa: F811
    first, _ = send_ahead(supervisor, ["touch late"])
    supervisor.send(RecallOrder())
    supervisor.run("touch go")
    supervisor.wait(first)
    supervisor.run("true")
    assert not supervisor.files("late")


def test_each_job_has_its_own_variables_output_and_status(busy):
    jobs = [f"echo $SIMSCHED_JOB $PARALLEL_SEQ $PARALLEL_JOBSLOT; exit {number % 7 == 0:d}" for number in range(JOBS)]
    batch = busy.wait(busy.share(*jobs, slots=2))
    assert [job["exit_code"] for job in batch.jobs] == [int(number % 7 == 0) for number in range(JOBS)]
    for piece in batch.run.pieces:
        log = busy.folder.logs / batch.id / f"{piece.job}.log"
        assert log.read_text().split() == [piece.job, piece.job, str(piece.cores[0] + 1)]
    assert batch.run.slots == 2


def test_jobs_in_order_start_in_order_and_halt_at_the_first_failure(busy):
    jobs = noting()
    jobs[200] += "; false"
    batch = busy.wait(busy.share(*jobs, slots=1, in_order=True, halt=Halt("soon")))
    assert ran(busy) == list(range(201))
    assert batch.counts == {"done": 200, "failed": 1, "skipped": JOBS - 201}


def test_a_cancelled_job_that_has_no_attempt_never_ran(busy, submit):
    batch = submit(busy, noting(900))
    until(lambda: len(ran(busy)) > 30)
    busy.client.cancel(batch)
    batch = busy.wait(batch)
    attempted = {position for position, job in enumerate(batch.jobs) if job["attempts"]}
    assert set(done(batch)) <= set(ran(busy)) <= attempted
    assert len(attempted) - len(done(batch)) <= 2


def test_pauses_and_other_batches_neither_lose_nor_repeat_a_job(busy, submit):
    batch = submit(busy, noting(600))
    until(lambda: len(ran(busy)) > 30)
    paused = busy.client.pause(batch)
    assert busy.run("true").state == "done"
    assert len(ran(busy)) <= sum(job["attempts"] for job in paused.jobs)
    busy.client.resume(batch)
    assert busy.wait(busy.share("true")).state == "done"
    assert busy.wait(batch).state == "done"
    assert sorted(ran(busy)) == list(range(600))


def test_no_job_runs_twice_when_the_supervisor_is_killed(daemon, submit):
    batch, chance = submit(daemon, noting(600)), random.Random(0)
    for seen in (50, 250):
        until(lambda seen=seen: len(ran(daemon)) > seen)
        time.sleep(chance.random() / 50)
        with suppress(TypeError):  # it has none just now
            os.kill(daemon.supervisor(), 9)
    batch = daemon.wait(batch)
    assert len(set(ran(daemon))) == len(ran(daemon))
    assert set(done(batch)) <= set(ran(daemon))
    assert {job["state"] for job in batch.jobs} <= {"done", messages.INTERRUPTED}
    assert len(done(batch)) >= 600 - 4


@needs_two_cpus
def test_each_job_has_its_own_cpu_and_the_supervisor_gets_all_back(busy):
    """The supervisor moves between the jobs' CPUs while they follow each other."""
    line = "grep Cpus_allowed_list /proc/self/status > cpus$SIMSCHED_JOB; [ $SIMSCHED_JOB != 250 ] || " + HELD
    batch = busy.submit(*[line] * JOBS, cores=2)
    until(lambda: busy.client.status(batch).counts.get("done") == JOBS - 1)
    until(lambda: os.sched_getaffinity(busy.supervisor()) == os.sched_getaffinity(busy.pid))
    (busy.work / "go").touch()
    for job in busy.wait(batch).jobs:
        assert busy.lines(f"cpus{job['id']}")[0].split()[1:] == [str(cpu) for cpu in job["cpus"]]
