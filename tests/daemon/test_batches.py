"""A batch from its submission to its deletion."""

import threading

import psutil
import pytest

from simsched.model import InputError
from simsched.model.validation import order_faults
from support.daemon import children, is_alive, is_stopped, needs_two_cpus, until


def held(name):
    """A job that says its pid, and runs until its file is made."""
    return f"echo $$ >> {name}.pid; until [ -e {name} ]; do sleep 0.02; done"


def test_a_failure_skips_its_dependents_and_retry_runs_only_what_did_not_succeed(shared):
    batch = shared.run(
        "echo a >> ran",
        "echo b >> ran; test -e mended",
        {"run": "echo c >> ran", "after": ["1"]},
        {"run": "echo d >> ran", "after": ["2", "0"]},
    )
    assert (batch.state, shared.states(batch)) == ("failed", ["done", "failed", "skipped", "skipped"])
    (shared.work / "mended").touch()
    again = shared.wait(shared.client.retry(batch))
    assert (again.id, again.state, shared.lines("ran")) == (batch.id, "done", ["a", "b", "b", "c", "d"])
    assert [piece.job for piece in again.run.pieces] == ["0", "1", "2", "3"]
    with pytest.raises(InputError, match="no failed"):
        shared.client.retry(batch)


def test_retry_works_while_the_rest_still_runs(shared):
    batch = shared.submit("test -e fixed", held("rest"))
    until(lambda: shared.lines("rest.pid"))
    (shared.work / "fixed").touch()
    assert [job["state"] for job in shared.client.retry(batch).jobs] == ["queued", "running"]
    (shared.work / "rest").touch()
    assert shared.wait(batch).state == "done"
    assert len(shared.lines("rest.pid")) == 1


def test_retries_are_counted_and_keep_every_attempts_output(shared):
    line = "echo $SIMSCHED_ATTEMPT; test $SIMSCHED_ATTEMPT = 3"
    batch = shared.run({"run": line, "retries": 5}, {"run": line, "retries": 1})
    assert [(job["state"], job["attempts"]) for job in batch.jobs] == [("done", 3), ("failed", 2)]
    assert shared.output(batch, "0") == b"1\n2\n3\n"


@needs_two_cpus
def test_fail_fast_ends_the_rest_which_retry_then_runs(shared):
    failing = "until [ -s fast.pid ]; do sleep 0.02; done; test -e fast"
    batch = shared.run(held("fast"), failing, "true", cores=2, fail_fast=True)
    assert (batch.state, shared.states(batch)) == ("failed", ["cancelled", "failed", "skipped"])
    (shared.work / "fast").touch()
    assert shared.wait(shared.client.retry(batch)).state == "done"


def test_cancelling_one_job_spares_the_others(shared):
    batch = shared.submit(held("one"), {"run": "true", "after": ["0"]}, "true")
    until(lambda: shared.lines("one.pid"))
    shared.client.cancel(batch, "0")
    assert (shared.wait(batch).state, shared.states(batch)) == ("cancelled", ["cancelled", "skipped", "done"])
    with pytest.raises(InputError, match="--cancelled"):
        shared.client.retry(batch)
    (shared.work / "one").touch()
    assert shared.wait(shared.client.retry(batch, cancelled=True)).state == "done"


def test_a_paused_batch_stands_still_and_lends_its_core(shared):
    cpus = len(shared.run("true") and shared.client.daemon()["cpus"])
    batch = shared.submit({"run": "echo $$ > paused.pid; exec sleep 300", "cores": cpus}, cores=cpus)
    job = psutil.Process(int(until(lambda: shared.lines("paused.pid"))[0]))
    assert shared.client.pause(batch).state == "paused"
    until(lambda: is_stopped(job))
    assert shared.run("true").state == "done"
    shared.client.resume(batch)
    until(lambda: not is_stopped(job))
    shared.client.pause(batch)
    shared.client.cancel(batch)
    ended = shared.wait(batch)
    assert (ended.state, len(ended.run.pieces)) == ("cancelled", 2)
    assert not is_alive(job.pid)


def test_following_a_log_gives_all_of_it_and_ends_with_the_job(shared):
    batch = shared.submit(f"echo first; {held('follow')}; echo last")
    chunks = shared.client.logs(batch, follow=True)
    assert next(chunks) == b"first\n"
    (shared.work / "follow").touch()
    assert b"".join(chunks) == b"last\n"


def test_releases_and_setups_are_waited_for(shared):
    jobs = {"run": "true", "family": "a", "release": 0.2}, {"run": "true", "family": "b", "after": ["0"]}
    batch = shared.run(*jobs, keys={"setups": {"a": {"b": 0.3}}})
    first, second = batch.run.pieces
    assert first.start >= 0.2
    assert second.start - first.end >= 0.3
    assert not list(order_faults(shared.client.scenario(batch), batch.run.pieces))


def test_a_token_makes_one_batch_however_often_it_is_sent(shared):
    ids = []
    threads = [
        threading.Thread(target=lambda: ids.append(shared.submit("echo x >> once", token="t-1").id)) for _ in range(6)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(ids) == 6
    assert {shared.wait(ids[0]).id, shared.submit("echo x >> once", token="t-1").id} == set(ids)
    assert shared.lines("once") == ["x"]


def test_a_simulated_batch_runs_nothing_and_needs_no_such_machine(shared):
    batch = shared.run({"time": 2, "bus": 100, "run": "touch real"}, {"time": 2, "bus": 100}, cores=64, simulate=True)
    assert (batch.state, batch.simulated) == ("done", True)
    assert batch.run.makespan == pytest.approx(4)  # each gets half of the bus that it asks for
    assert not (shared.work / "real").exists()


def test_a_plan_that_cannot_be_made_fails_the_batch(shared):
    batch = shared.run({"run": "touch late", "time": 5}, keys={"deadline": 1})
    assert (batch.state, batch.plan, shared.states(batch)) == ("failed", None, ["skipped"])
    assert "proven" in batch.document["error"]["message"]


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        ({"time": 1}, {}, "neither run nor kernel"),
        ("true", {"cores": 100_000}, "CPUs can be used here"),
        ("true", {"algorithm": "lisp"}, "did you mean 'list'"),
        ("true", {"priority": 10**6}, "priority"),
    ],
)
def test_what_cannot_run_is_refused_and_not_stored(shared, job, options, message):
    before = [batch.id for batch in shared.client.batches()]
    with pytest.raises(InputError, match=message):
        shared.submit(job, **options)
    assert [batch.id for batch in shared.client.batches()] == before


def test_clean_deletes_finished_batches_and_their_logs_only(daemon):
    done, failed, running = daemon.run("echo x"), daemon.run("false"), daemon.submit(held("clean"))
    with pytest.raises(InputError, match="has not finished"):
        daemon.client.clean([running])
    assert daemon.client.clean(older_than=3600) == []
    assert daemon.client.clean(keep_failed=True) == [done.id]
    assert not (daemon.folder.logs / done.id).exists()
    assert daemon.client.clean() == [failed.id]
    assert [batch.id for batch in daemon.client.batches()] == [running.id]
    with pytest.raises(InputError, match="no batch"):
        daemon.client.status(done)


def test_a_short_batch_is_reordered_without_a_search(shared):
    jobs = [{"run": "true", "time": time} for time in (1, 1, 2)]
    cores = min(len(shared.run("true") and shared.client.daemon()["cpus"]), 2)
    plan = shared.run(*jobs, cores=cores, algorithm="auto").plan
    assert (plan.value, plan.optimal, plan.evaluations) == (4 / cores, True, 0)  # 2 beside 1 + 1


def test_a_search_can_be_cancelled_and_holds_up_nobody(shared):
    jobs = [{"time": 1 + n % 7, "bus": 10 + n} for n in range(60)]
    endless = {"objective": "total_completion"}  # no bound closes on it
    batch = shared.submit(*jobs, cores=8, keys=endless, simulate=True, algorithm="auto", time_limit=1000)
    until(
        lambda: any("simsched_daemon.workers" in line for line in children(shared.pid, psutil.Process.cmdline).values())
    )
    assert shared.run("true").state == "done"
    assert shared.client.cancel(batch).state == "cancelled"
