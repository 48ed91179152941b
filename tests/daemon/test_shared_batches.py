"""Batches whose jobs share the CPUs, and batches that grow."""

import os
import subprocess
import sys
import time
from contextlib import chdir
from itertools import pairwise

import psutil
import pytest

from simsched.client.folder import DELIVERED
from simsched.dispatching.control import Halt
from simsched.model import InputError, SimschedError
from simsched.store.archive import Archive
from simsched_daemon.batches import retention
from support.daemon import Daemon, entries_of, is_stopped, needs_two_cpus, until

HELD = "touch {0}.started; until [ -e {0} ]; do sleep 0.02; done"
CPUS = sorted(os.sched_getaffinity(0))


def all_events(daemon, batch, cursor=0):
    jobs = []
    while True:
        changes = daemon.client.events(batch, cursor)
        cursor = changes.cursor
        jobs += changes.jobs
        if changes.batch.finished and not changes.jobs:
            return jobs


def most_at_once(batch):
    changes = sorted(change for job in batch.jobs for change in ((job["start"], 1), (job["end"], -1)))
    return max(sum(step for _, step in changes[: count + 1]) for count in range(len(changes)))


def test_a_shared_job_may_use_every_cpu_and_keeps_its_streams_apart(shared):
    batch = shared.wait(shared.share("nproc --all >&2; echo $OMP_NUM_THREADS"))
    assert batch.jobs[0]["cpus"] == CPUS
    assert (shared.folder.logs / batch.id / "0.err").read_text() == f"{os.cpu_count()}\n"
    assert shared.output(batch).split()[1:] == [str(os.cpu_count()).encode()]


@pytest.mark.parametrize(("keep_attempts", "output"), [(False, b"2\n"), (True, b"1\n2\n")])
def test_a_retry_replaces_the_output_unless_told_to_keep_it(shared, keep_attempts, output):
    batch = shared.share({"run": "echo $SIMSCHED_ATTEMPT; false", "retries": 1}, keep_attempts=keep_attempts)
    assert shared.output(shared.wait(batch)) == output


def test_the_users_shell_gets_a_script_without_an_interpreter_and_a_missing_program(shared):
    (shared.work / "script").write_text("echo ${BASH_VERSION:+bash}\n")
    (shared.work / "script").chmod(0o755)
    batch = shared.wait(shared.share(*({"run": line, "shell": "bash"} for line in ("./script", "no-such-program"))))
    assert shared.output(batch, "0") == b"bash\n"
    assert b"command not found" in shared.output(batch, "1")


def test_thread_counts_that_the_user_has_set_stand(shared):
    line = "echo $OMP_NUM_THREADS ${OPENBLAS_NUM_THREADS-unset} $GOMAXPROCS"
    batch = shared.wait(shared.share(*[line] * 9, slots=9, env={"OMP_NUM_THREADS": "7"}))
    assert shared.output(batch, "0").split()[:2] == [b"7", b"unset"]


def test_slots_are_obeyed_above_the_cores_and_no_two_jobs_have_the_same(shared):
    line = "mkdir s$SIMSCHED_SLOT && touch in$SIMSCHED_JOB && until [ -e in6 ]; do sleep 0.02; done"
    line += " && rmdir s{simsched-slot}"
    batch = shared.wait(shared.share(*[line] * 30, slots=7, in_order=True))
    assert (batch.state, most_at_once(batch), batch.run.slots) == ("done", 7, 7)


def test_waiting_jobs_come_to_share_cores_and_the_second_batch_is_predicted(shared):
    first, second = (shared.wait(shared.share(*["sleep 0.4"] * 12 * len(CPUS))) for _ in range(2))
    assert first.document["predicted_makespan"] is None
    assert second.plan.slots > len(CPUS)
    low, high = second.document["predicted_range"]
    assert low < second.plan.makespan < high
    assert max(most_at_once(first), most_at_once(second)) <= 8 * len(CPUS)


@pytest.mark.parametrize("is_shared", [True, False])
def test_the_largest_input_goes_first_on_a_first_run(daemon, is_shared):
    for name, size in {"a": 100, "b": 300_000, "c": 3_000_000, "d": 20_000}.items():
        (daemon.work / name).write_bytes(b"x" * size)
    batch = daemon.wait(daemon.share(*(f"cksum {name}" for name in "abcd"), shared=is_shared, slots=1))
    assert min(batch.jobs, key=lambda job: job["start"])["id"] == "2"


@pytest.mark.parametrize("is_shared", [True, False])
def test_an_open_batch_waits_for_more_and_survives_its_daemon(daemon, is_shared):
    batch = daemon.share("echo 0 >> ran", open=True, shared=is_shared)
    until(lambda: daemon.states(batch) == ["done"])
    seen = daemon.client.events(batch)
    daemon.client.add(batch, entries_of({"run": "echo 1 >> ran", "after": ["0"]}, "false", first=1))
    daemon.kill()
    daemon.client.add(batch, [{"run": "echo never >> ran", "after": ["2"]}], close=True)
    states = {job["id"]: job["state"] for job in all_events(daemon, batch, seen.cursor)}
    assert states == {"1": "done", "2": "failed", "job4": "skipped"}
    assert daemon.lines("ran") == ["0", "1"]
    assert len(daemon.client.scenario(batch).jobs) == 4
    with pytest.raises(InputError, match="has finished"):
        daemon.client.add(batch, [{"run": "true"}])


def test_added_jobs_are_checked(shared):
    batch = shared.share("true", open=True)
    for entry, cause in [({"id": "0"}, "already"), ({"after": ["nobody"]}, "not a job"), ({"cores": 9999}, "needs")]:
        with pytest.raises(InputError, match=cause):
            shared.client.add(batch, [{"run": "true"} | entry])
    assert len(shared.wait(shared.client.add(batch, [], close=True)).jobs) == 1


def test_a_batch_fails_when_the_process_that_was_adding_to_it_dies(shared):
    code = "import simsched; print(simsched.Client().submit_commands([{'run': 'true'}], open=True).id)"
    batch = subprocess.run([sys.executable, "-c", code], env=shared.env, capture_output=True, text=True).stdout.strip()
    finished = shared.wait(batch)
    assert finished.state == "failed" and "later input never ran" in finished.document["error"]["message"]


def test_submit_adds_to_a_running_batch_from_another_directory(daemon, tmp_path):
    (daemon.work / "list").write_text(HELD.format("go") + "\n")
    batch = daemon.command("submit", "list").stdout.strip()
    (tmp_path / "more").write_text("touch here\n")
    with chdir(tmp_path):
        subprocess.run(
            [sys.executable, "-m", "simsched", "submit", "more", "--add-to", batch], env=daemon.env, check=True
        )
    (daemon.work / "go").touch()
    assert [job["id"] for job in daemon.wait(batch).jobs] == ["job1", "job2"]
    assert (tmp_path / "here").exists()


@pytest.mark.parametrize("is_shared", [True, False])
def test_no_job_starts_after_a_halt(shared, is_shared):
    for _ in range(10):
        batch = shared.share(
            "true", "false", *["true"] * 5, slots=1, in_order=True, shared=is_shared, halt=Halt("soon")
        )
        batch = shared.wait(batch)
        assert [job["state"] for job in batch.jobs] == ["done", "failed", *["skipped"] * 5]
        assert batch.document["halted_by"] == 1


@pytest.mark.parametrize("is_shared", [True, False])
def test_starts_keep_their_delay(shared, is_shared):
    batch = shared.wait(shared.share(*["true"] * 3, delay=0.3, shared=is_shared))
    assert max(job["start"] for job in batch.jobs) >= 0.6


def test_a_shared_batch_can_be_paused_across_a_crash_cancelled_and_retried(daemon):
    batch = daemon.share("echo $$ > pid; " + HELD.format("go"), {"run": "true", "after": ["0"]})
    job = psutil.Process(int(until(lambda: daemon.lines("pid"))[0]))
    daemon.client.pause(batch)
    until(lambda: is_stopped(job))
    daemon.kill()
    assert [job["state"] for job in daemon.client.resume(batch).jobs] == ["running", "queued"]
    assert [job["state"] for job in daemon.wait(daemon.client.cancel(batch)).jobs] == ["cancelled"] * 2
    (daemon.work / "go").touch()
    assert daemon.wait(daemon.client.retry(batch, cancelled=True)).state == "done"


@needs_two_cpus
def test_a_shared_job_gives_a_cpu_back_to_its_owner(shared):
    borrower = shared.share("echo $$ > borrower; " + HELD.format("borrowed"))
    job = psutil.Process(int(until(lambda: shared.lines("borrower"))[0]))
    owner = shared.submit(HELD.format("owned"))
    until((shared.work / "owned.started").exists)
    assert not set(job.cpu_affinity()) & set(shared.client.status(owner).jobs[0]["cpus"])
    (shared.work / "owned").touch()
    until(lambda: job.cpu_affinity() == CPUS)
    (shared.work / "borrowed").touch()
    shared.wait(borrower)


@needs_two_cpus
def test_a_job_that_states_its_cores_has_them_to_itself_in_a_shared_batch(shared):
    line = "grep Cpus_allowed_list /proc/self/status"
    batch = shared.wait(shared.share({"run": line, "pin": [1]}))
    assert shared.output(batch).split()[1] == str(batch.jobs[0]["cpus"][0]).encode()


def test_what_needs_a_plan_is_refused_for_a_shared_batch(shared):
    with pytest.raises(InputError, match="a deadline would be ignored"):
        shared.submit("true", keys={"deadline": 9}, algorithm="auto", shared=True)


@needs_two_cpus
def test_two_daemons_pin_their_jobs_to_different_cpus(tmp_path):
    """The two see only each other's claims, and no other program's load, so nothing else can move their jobs."""
    prelude = (
        "import simsched.hardware.claims as claims, simsched.hardware.process_status as status\n"
        f"claims.CpuClaims.__init__.__defaults__ = ('test-{os.getpid()}',)\n"
        "status.cpus_in_use = lambda *_, **__: set()"
    )
    with Daemon(tmp_path / "first") as first, Daemon(tmp_path / "second") as second:
        batches = {}
        for daemon in (first, second):
            daemon.start(prelude=prelude)
            batches[daemon] = daemon.submit("touch began; sleep 300")
            until((daemon.work / "began").exists)
        one, other = (daemon.wait(daemon.client.cancel(batch)).jobs[0]["cpus"] for daemon, batch in batches.items())
        assert len(one) == len(other) == 1 and one != other


def test_old_output_is_deleted_past_its_limit_but_not_that_of_submit(daemon, monkeypatch):
    line = "head -c 100000 /dev/zero"
    submitted = daemon.run(line)
    oldest, older, newest, awaited = (daemon.wait(daemon.share(line)) for _ in range(4))
    for batch in (oldest, older, newest):
        (daemon.folder.logs / batch.id / DELIVERED).touch()
    monkeypatch.setattr(retention, "MOST_DELIVERED", 150_000)
    monkeypatch.setattr(retention, "MOST_UNDELIVERED", 10)
    monkeypatch.setattr(retention, "MOST_BATCHES", 3)
    rules = retention.Retention(None, daemon.folder, None, Archive(daemon.folder), ())
    assert rules.delete_files() == [int(oldest.id)]
    assert [len(daemon.output(batch)) for batch in (submitted, newest, awaited)] == [100_000] * 3
    with pytest.raises(SimschedError, match="was deleted"):
        daemon.output(older)


# Each forecast of this daemon notes its number of jobs, and then lasts until the test lets it go.
HELD_FORECASTS = """
import os, time, simsched_daemon.batches.courses as courses
forecast = courses.forecast_shared
def held(scenario, *others):
    print(len(scenario.jobs), file=open({work!r} + "/forecasts", "a"), flush=True)
    while not os.path.exists({work!r} + "/forecast"):
        time.sleep(0.02)
    return forecast(scenario, *others)
courses.forecast_shared = held
"""


def test_a_batch_that_ends_during_its_forecast_takes_no_job_and_can_be_cleaned(daemon):
    daemon.start(prelude=HELD_FORECASTS.format(work=str(daemon.work)))
    batch = daemon.share(HELD.format("a"))
    until(lambda: daemon.lines("forecasts"))
    (daemon.work / "a").touch()
    until(lambda: daemon.states(batch) == ["done"])
    with pytest.raises(InputError, match="has finished"):
        daemon.client.add(batch, ["true"])
    with subprocess.Popen(["sh", "-c", "sleep 1; touch forecast"], cwd=daemon.work):
        assert daemon.client.clean() == [batch.id]


def test_a_batch_is_not_forecast_again_while_jobs_keep_coming(daemon):
    (daemon.work / "forecast").touch()
    daemon.start(prelude=HELD_FORECASTS.format(work=str(daemon.work)))
    batch = daemon.share(HELD.format("a"))
    times = [time.monotonic()]
    while times[-1] < times[0] + 3:
        daemon.client.add(batch, ["true"])
        time.sleep(0.05)
        times.append(time.monotonic())
    pauses = sum(later - earlier > 0.5 for earlier, later in pairwise(times))  # on a very busy machine
    assert len(daemon.lines("forecasts")) <= pauses
    (daemon.work / "a").touch()
    assert len(daemon.wait(batch).plan.pieces) == len(times)
