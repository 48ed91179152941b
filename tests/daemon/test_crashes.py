"""Nothing is lost, and nothing starts twice."""

import json
import os
import random
import resource
import sqlite3
import subprocess
import time
from contextlib import closing

import psutil
import pytest

from simsched.client.messages import StoppedError
from simsched.model import SimschedError
from simsched_daemon.supervisor import messages
from support.daemon import is_alive, is_stopped, needs_two_cpus, until

HELD = "echo $$ >> started; until [ -e go ]; do sleep 0.02; done; exit ${CODE-0}"


def first_pid(daemon):
    return int(until(lambda: daemon.lines("started"))[0])


def test_a_running_job_is_adopted_and_can_still_be_cancelled(daemon):
    batch = daemon.submit(HELD, "true")
    job, old = first_pid(daemon), daemon.pid
    daemon.kill()
    assert daemon.states(batch) == ["running", "queued"]
    assert daemon.pid != old
    assert is_alive(job)
    daemon.client.cancel(batch, "0")
    daemon.wait(batch)
    assert (daemon.states(batch), len(daemon.lines("started")), is_alive(job)) == (["cancelled", "done"], 1, False)


def test_an_exit_status_outlives_the_daemon_and_the_supervisor(daemon):
    batch = daemon.submit({"run": HELD, "env": {"CODE": "42"}}, {"run": "true", "after": ["0"]}, "true")
    first_pid(daemon)
    daemon.kill()
    (daemon.work / "go").touch()
    until(lambda: daemon.supervisor() is None)
    jobs = daemon.wait(batch).jobs
    assert [(job["state"], job["exit_code"]) for job in jobs] == [("failed", 42), ("skipped", None), ("done", 0)]
    assert len(daemon.lines("started")) == 1


def test_a_timeout_is_kept_while_no_daemon_runs(daemon):
    batch = daemon.submit({"run": HELD, "timeout": 2})
    job = first_pid(daemon)
    daemon.kill()
    until(lambda: not is_alive(job))
    assert daemon.wait(batch).jobs[0]["exit_code"] == 124


def test_a_pause_outlives_the_daemon(daemon):
    batch = daemon.submit("echo $$ >> started; exec sleep 300")
    job = psutil.Process(first_pid(daemon))
    daemon.client.pause(batch)
    daemon.kill()
    assert daemon.client.status(batch).state == "paused"
    until(lambda: is_stopped(job))
    daemon.client.resume(batch)
    until(lambda: not is_stopped(job))


def test_kills_at_random_moments_run_every_job_once(daemon):
    batch, chance = daemon.submit(*(f"echo {n} >> ran" for n in range(400))), random.Random(1)
    for _ in range(4):
        seen = len(daemon.lines("ran"))
        daemon.client.status(batch)
        pid = daemon.pid
        until(lambda seen=seen: len(daemon.lines("ran")) > min(seen, 399))
        time.sleep(chance.random() / 50)
        daemon.kill(pid)
    assert daemon.wait(batch).state == "done"
    assert sorted(map(int, daemon.lines("ran"))) == list(range(400))


def test_a_job_whose_supervisor_is_killed_keeps_its_core_and_is_not_run_again(daemon):
    batch = daemon.submit(HELD, "test -e go")
    job, old = first_pid(daemon), daemon.supervisor()
    daemon.kill(old)
    until(lambda: daemon.supervisor() not in (None, old))
    assert (daemon.states(batch), is_alive(job)) == (["running", "queued"], True)
    (daemon.work / "go").touch()
    daemon.wait(batch)
    assert (daemon.states(batch), len(daemon.lines("started"))) == (["interrupted", "done"], 1)


@pytest.mark.parametrize("journal_survives", [True, False])
def test_after_a_reboot_running_jobs_are_interrupted_and_can_be_retried(daemon, journal_survives):
    batch = daemon.submit(HELD, {"run": "true", "after": ["0"]}, "true")
    job = first_pid(daemon)
    for pid in (daemon.pid, daemon.supervisor(), job):
        daemon.kill(pid)
    journal = daemon.folder.path / messages.JOURNAL
    journal.write_text(journal.read_text().replace(messages.boot_id(), "earlier") if journal_survives else "\0\0")
    with closing(sqlite3.connect(daemon.folder.database)) as database, database:
        database.execute("UPDATE batches SET header = json_set(header, '$.boot', 'earlier', '$.origin', 1e9)")
    after = daemon.wait(batch)
    assert [job["state"] for job in after.jobs] == ["interrupted", "skipped", "done"]
    assert after.jobs[0]["reason"] == "the machine was restarted"
    assert 0 < after.jobs[2]["start"] < 600
    (daemon.work / "go").touch()
    assert daemon.wait(daemon.client.retry(batch)).state == "done"


def test_stop_leaves_jobs_running_and_tells_those_who_wait(daemon):
    batch = daemon.submit(HELD)
    job = first_pid(daemon)
    stopper = subprocess.Popen(["sh", "-c", f"sleep 1; kill {daemon.pid}"])
    with pytest.raises(StoppedError):
        daemon.wait(batch)
    stopper.wait()
    until(lambda: daemon.client.daemon() is None)
    assert is_alive(job)


def test_a_full_disk_refuses_new_batches_holds_the_queue_and_loses_nothing(daemon):
    """A limit on the size of files fails writes as a full disk does, and needs no root."""
    batch = daemon.submit(HELD, "sleep 1", "touch last")
    first_pid(daemon)
    limits = resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    with pytest.raises(SimschedError, match="cannot write"):
        daemon.submit("touch refused")
    (daemon.work / "go").touch()
    assert "disk" in until(lambda: daemon.client.status(batch).document["problem"])
    until(lambda: not psutil.Process(daemon.supervisor()).children())
    assert not (daemon.work / "last").exists()
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, limits)
    assert daemon.wait(batch).state == "done"
    assert len(daemon.client.batches()) == 1


def test_a_job_waits_while_its_log_cannot_be_made(daemon):
    daemon.folder.make()
    daemon.folder.logs.touch()
    batch = daemon.submit("echo once >> ran")
    assert "no job can start" in until(lambda: daemon.client.status(batch).document["problem"])
    daemon.folder.logs.unlink()
    assert (daemon.wait(batch).jobs[0]["attempts"], daemon.lines("ran")) == (1, ["once"])


def test_a_damaged_database_is_reported_and_left_as_it_is(daemon):
    old = daemon.run("echo kept")
    daemon.client.stop_daemon()
    whole = daemon.folder.database.read_bytes()
    for damaged in (b"garbage" * 999, whole[:8192] + b"\xff" * (len(whole) - 8192)):
        daemon.folder.database.write_bytes(damaged)
        with pytest.raises(SimschedError, match=r"batches\.sqlite is damaged"):
            daemon.client.batches()
        assert daemon.folder.database.read_bytes() == damaged
    daemon.folder.database.unlink()
    assert int(daemon.run("true").id) > int(old.id)
    assert (daemon.folder.logs / old.id / "0.log").read_text() == "kept\n"


def test_a_damaged_plan_is_reported(daemon):
    batch = daemon.run("true")
    with closing(sqlite3.connect(daemon.folder.database)) as database, database:
        database.execute("UPDATE documents SET body = substr(body, 1, 20) WHERE kind = 'plan'")
    with pytest.raises(SimschedError, match=r"batches\.sqlite is damaged"):
        daemon.client.status(batch)


@needs_two_cpus
def test_a_batch_waits_for_a_daemon_that_has_enough_cpus(daemon):
    batch = daemon.submit({"run": "true", "cores": 2, "release": 1}, cores=2)
    daemon.client.pause(batch)
    daemon.kill()
    daemon.start(preexec_fn=lambda: os.sched_setaffinity(0, [max(os.sched_getaffinity(0))]))
    assert "needs 2 CPUs" in json.dumps(daemon.client.resume(batch).document)
    daemon.client.stop_daemon()
    assert daemon.wait(batch).state == "done"
