"""One batch on two hosts, with a real scheduler, workers, daemons and jobs."""

import json
import os
import resource
import signal
import time
from collections import Counter

import psutil
import pytest

from simsched import Client
from simsched.client.messages import Context, Planning
from simsched.cluster.batches.host_sync import (
    HOSTED_BATCHES,
    SYNC_LOCK,
    DesiredPart,
    SyncRequest,
    release_host,
    sync_host,
)
from simsched.cluster.batches.submitting import submit
from simsched.cluster.batches.survey import read_for_cluster
from simsched.cluster.calls import call_on
from simsched.locks import take_lock
from simsched.model import InputError, SimschedError
from support.daemon import PATIENCE, children, is_alive, is_stopped, scenario_of, until

MARK = 'echo "$SIMSCHED_JOB $SIMSCHED_HOST" >> started'
AWAIT_GO = "until [ -e go ]; do sleep 0.1; done"
GATED = f'echo $$ > "$SIMSCHED_JOB.$SIMSCHED_HOST"; {MARK}; {AWAIT_GO}; echo $SIMSCHED_JOB >> ended'


def job(name, run=MARK, **keys):
    return {"id": name, "run": run, "time": 10} | keys


def hand_in(cluster, desk, *jobs, **options):
    """On one core of each host."""
    scenario, context = read_for_cluster({"jobs": list(jobs)}), Context(str(desk.work), dict(os.environ))
    client = Client()
    return client, client.status(
        submit(desk.home, cluster.address, scenario, context, Planning("list"), cores=1, **options)
    )


def by_id(batch, key="state"):
    return {job["id"]: job[key] for job in batch.jobs}


def pid_of(desk, name, host):
    return int(until(lambda: desk.lines(f"{name}.{host}"))[0])


def test_commands_cover_a_batch_that_outlives_its_submitter(cluster, desk):
    jobs = [
        job("source", f"{AWAIT_GO}; echo 1 > a"),
        job("left", "cat a > b; env", after=["source"]),
        job("right", "cat a > c; env", after=["source"]),
        job("sink", "cat b c", after=["left", "right"]),
    ]
    (desk.work / "batch.json").write_text(json.dumps({"jobs": jobs}))
    flags = "--cluster", cluster.address, "--cores", 1, "-a", "list"
    submitter = desk.popen("submit", "batch.json", *flags, start_new_session=True)
    assert submitter.communicate(timeout=PATIENCE)[0] == "c1\n"
    with pytest.raises(ProcessLookupError):  # a closing terminal finds nothing of it to hang up on
        os.killpg(submitter.pid, 0)
    (desk.work / "go").touch()

    waited = desk.command("wait", "c1", "--json")
    assert waited.returncode == 0, waited.stdout + waited.stderr
    batch = json.loads(waited.stdout)
    source, left, right, sink = batch["jobs"]
    assert {left["host"], right["host"]} == {"east", "west"}
    assert source["end"] <= min(left["start"], right["start"]) and max(left["end"], right["end"]) <= sink["start"]
    assert batch["plan"]["makespan"] == pytest.approx(30.6, abs=0.31)  # three levels of 10 s, and hand-overs
    assert batch["plan"]["lower_bound"] == batch["plan"]["list_value"] == pytest.approx(30)
    assert {tuple(piece["cores"]) for piece in batch["run"]["pieces"]} == {(0,), (1,)}
    assert desk.command("logs", "c1", "sink").stdout == "1\n1\n"
    for name in ("left", "right"):
        variables = b"".join(Client().logs("c1", name)).decode().splitlines()
        assert "OMP_NUM_THREADS=1" in variables  # its width, not the worker's 7
        assert not [line for line in variables if line.startswith(("MALLOC_TRIM", "VECLIB"))]
    shown = desk.command("status", "c1", "--all").stdout
    assert "east" in shown and "west" in shown and "Batch c1: done" in shown
    assert desk.command("report", "c1", "--bounds-only", "-o", "page.html").returncode == 0
    assert "Batch c1" in (desk.work / "page.html").read_text()
    assert [own.id for own in Client().batches()] == ["c1"] == Client().clean()
    assert Client().batches() == []


def test_each_host_keeps_its_own_devices(cluster, desk):
    line = 'flock -n "$SIMSCHED_HOST.$SIMSCHED_RESOURCE_PORT" sleep 0.1 && echo $SIMSCHED_RESOURCE_PORT'
    jobs = [job(name, line, needs={"port": 1}) for name in "abcdef"]
    context = Context(str(desk.work), dict(os.environ))
    scenario = read_for_cluster({"jobs": jobs}, resources={"port": ["left"]})
    client = Client()
    ids = [submit(desk.home, cluster.address, scenario, context, Planning("list")) for _ in range(2)]
    for batch in (client.wait(own, PATIENCE) for own in ids):
        assert batch.state == "done" and Counter(by_id(batch, "host").values()) == {"east": 3, "west": 3}
        assert b"".join(client.logs(batch, "f")) == b"left\n"
        assert "no limit holds across hosts" in " ".join(batch.document["notes"])
    too_wide = read_for_cluster({"jobs": [job("wide", needs={"gpu": 200})]})
    with pytest.raises(InputError, match=r"'wide' fits no host.* of gpu"):
        submit(desk.home, cluster.address, too_wide, context, Planning("list"))


def test_a_lost_hosts_jobs_fail_or_move_as_their_retries_say(cluster, desk):
    # Equal jobs go to the hosts in turn, and those with successors first: west gets b, d and f.
    jobs = [job("a", GATED), job("b", GATED, retries=1), job("c"), job("d"), job("e"), job("f", retries=1)]
    jobs += [job("after-ab", after=["a", "b"], time=1), job("after-cd", after=["c", "d"], time=1)]
    client, batch = hand_in(cluster, desk, *jobs, lost_after=1)
    assert [by_id(batch, "host")[name] for name in "abcdef"] == ["east", "west"] * 3
    stranded = pid_of(desk, "b", "west")
    until(lambda: by_id(client.status(batch))["b"] == "running")
    cluster.kill("west")
    until(lambda: not is_alive(stranded))  # the daemon there lives, and must not go on with jobs that have moved
    until(lambda: by_id(client.status(batch))["d"] == "failed")
    (desk.work / "go").touch()

    batch = client.wait(batch, PATIENCE)
    assert batch.state == "failed"
    assert by_id(batch) == dict.fromkeys([*"abcef", "after-ab"], "done") | {"d": "failed", "after-cd": "skipped"}
    assert Counter(desk.lines("started")) == Counter(["b west", *(f"{name} east" for name in [*"abcef", "after-ab"])])
    assert sorted(desk.lines("ended")) == ["a", "b"]
    assert by_id(batch, "attempts")["b"] == 2 and "west was lost" in by_id(batch, "reason")["d"]
    assert batch.notes[-1].startswith("Host west was lost. Moved, and may run twice: b, f.")
    assert batch.notes[-1].endswith("Failed: d.")
    with pytest.raises(SimschedError, match=r"the log is on west.*`simsched logs \d+ d`"):
        list(client.logs(batch, "d"))

    assert client.wait(client.retry(batch), PATIENCE).state == "done"
    assert desk.lines("started")[-2:] == ["d east", "after-cd east"]


def test_following_a_log_goes_with_the_job_to_its_next_host(cluster, desk):
    """It ended with an error as soon as the worker was gone."""
    client, batch = hand_in(cluster, desk, job("a", f"echo on $SIMSCHED_HOST; {AWAIT_GO}", retries=1), lost_after=0.5)
    chunks = client.logs(batch, follow=True)
    assert next(chunks) == b"on east\n"
    cluster.kill("east")
    assert next(chunks) == b"on west\n"
    (desk.work / "go").touch()
    assert list(chunks) == [] and client.wait(batch, PATIENCE).state == "done"


def test_a_restarted_worker_and_a_killed_coordinator_repeat_nothing(cluster, desk):
    client, batch = hand_in(cluster, desk, job("a", GATED), job("b", GATED), job("c", after=["a", "b"]), lost_after=600)
    held = psutil.Process(pid_of(desk, "b", "west"))
    cluster.kill("west")
    until(lambda: is_stopped(held))
    until(lambda: client.status(batch).document["problem"] == "host west has no worker")
    lines = children(os.getpid(), psutil.Process.cmdline)
    [coordinator] = [pid for pid, line in lines.items() if str(desk.home) in " ".join(line)]
    desk.kill(coordinator, signal.SIGKILL)
    cluster.fill()
    (desk.work / "go").touch()
    assert client.wait(batch, PATIENCE).state == "done"
    assert sorted(line.split()[0] for line in desk.lines("started")) == ["a", "b", "c"]


def test_a_host_that_is_slow_to_answer_when_the_batch_ends_is_released(cluster, desk):
    west = cluster.daemons["west"]
    guests = west.home / "cluster" / HOSTED_BATCHES
    earlier = set(guests.glob("*"))
    client, batch = hand_in(cluster, desk, job("a", GATED))
    pid_of(desk, "a", "east")
    [folder] = until(lambda: set(guests.glob("*")) - earlier)
    with take_lock(folder / SYNC_LOCK):
        time.sleep(1)  # until a sync waits for the lock
        (desk.work / "go").touch()
        assert client.wait(batch, PATIENCE).state == "done"
    until(lambda: not folder.exists(), 20)


def test_a_hand_over_that_runs_twice_makes_one_batch(cluster, desk):
    options = {"algorithm": "list", "cwd": str(desk.work), "env": dict(os.environ)}
    visit = SyncRequest("twice", 600, [DesiredPart(0, None, scenario_of(MARK), options, "", False, False, [])])
    worker = min(cluster.dask.nthreads())
    [first], [second] = (call_on(cluster.dask, worker, sync_host, visit) for _ in range(2))
    assert first.document["batch"] == second.document["batch"]
    until(lambda: call_on(cluster.dask, worker, sync_host, visit)[0].document["state"] == "done")
    cluster.dask.run(release_host, "twice")
    assert len(desk.lines("started")) == 1


def test_pause_and_cancel_reach_every_host(cluster, desk):
    client, batch = hand_in(cluster, desk, job("a", GATED), job("b", GATED), job("c", after=["a", "b"]), token="t")
    assert hand_in(cluster, desk, job("other"), token="t")[1].id == batch.id
    first, second = pid_of(desk, "a", "east"), pid_of(desk, "b", "west")
    assert client.pause(batch).state == "paused"
    until(lambda: client.status(batch).counts == {"suspended": 2, "queued": 1})
    client.resume(batch)
    client.cancel(batch, "b")
    until(lambda: by_id(client.status(batch)) == {"a": "running", "b": "cancelled", "c": "skipped"})
    assert is_alive(first) and not is_alive(second)
    with pytest.raises(InputError, match="has no job 'z'"):
        client.cancel(batch, "z")
    assert client.wait(client.cancel(batch), PATIENCE).state == "cancelled"
    assert not is_alive(first)
    with pytest.raises(InputError, match="--cancelled retries"):  # the skipped job comes after cancelled ones
        client.retry(batch)


def test_jobs_of_unknown_length_go_to_the_host_that_is_free(cluster, desk):
    """The first job ends only after eight others have, which an even split would never allow."""
    slow = {"id": "slow", "run": "until [ -e started ] && [ $(wc -l < started) -ge 8 ]; do sleep 0.1; done"}
    unseen = "printenv SIMSCHED_JOB | tee -a started"  # the hosts have learnt the time of MARK
    client, batch = hand_in(cluster, desk, slow, *({"id": f"quick{number}", "run": unseen} for number in range(9)))
    assert batch.document["predicted_makespan"] is None
    assert client.wait(batch, PATIENCE).state == "done"
    assert len(set(desk.lines("started"))) == len(desk.lines("started")) == 9


def test_a_batch_that_cannot_run_is_refused_before_anything_is_stored(cluster, desk):
    with pytest.raises(InputError, match="job 'wide' fits no host: they have 1 core"):
        hand_in(cluster, desk, job("wide", cores=2))
    with pytest.raises(InputError, match="neither run nor kernel"):
        hand_in(cluster, desk, {"time": 1})
    desk.work.rmdir()
    with pytest.raises(InputError, match="there is no directory"):
        hand_in(cluster, desk, job("a"))
    assert Client().batches() == []


def test_a_local_cluster_runs_a_batch_on_this_machines_daemon(desk):
    pytest.importorskip("distributed")
    (desk.work / "lines.txt").write_text("echo one\n")
    done = desk.command("submit", "lines.txt", "--cluster", "local", "--wait")
    assert done.returncode == 0, done.stderr
    assert b"".join(Client().logs("c1")) == b"one\n"

    whole, part = (Client().status(batch).document for batch in ("c1", "1"))
    assert whole.keys() - {"cluster", "hosts"} == part.keys()
    assert whole["jobs"][0].keys() - {"host", "host_batch", "may_have_run_twice"} == part["jobs"][0].keys()
    listed_part, listed_whole = (batch.document for batch in Client().batches())
    assert listed_whole.keys() - {"cluster", "hosts"} == listed_part.keys()
    with pytest.raises(InputError, match="c1 is on a cluster, which takes no `add`"):
        Client().add("c1", [{"run": "true"}])
    with pytest.raises(InputError, match="only all at once"):
        Client().retry("c1", "job1")
    (row,) = Client().rows("c1")
    assert (row["command"], row["exit_code"], row["cpu_seconds"]) == ("echo one", 0, None) and row["wall_seconds"] > 0


def test_a_local_cluster_s_batch_outlives_its_coordinator_and_stands_for_its_parts(desk):
    pytest.importorskip("distributed")
    (desk.work / "lines.txt").write_text(f"{MARK}; {AWAIT_GO}; false\n")
    assert desk.command("submit", "lines.txt", "--cluster", "local", "--lost-after", 0.1).stdout == "c1\n"
    until(lambda: desk.lines("started"))
    folder = str(desk.home / "cluster/batches/c1")
    [coordinator] = [own.pid for own in psutil.process_iter(["cmdline"]) if folder in (own.info["cmdline"] or ())]
    desk.kill(coordinator)
    time.sleep(0.5)  # past --lost-after
    (desk.work / "go").touch()
    assert Client().wait("c1", PATIENCE).jobs[0]["reason"] == "exit code 1"
    assert desk.command("report", "-o", "page.html").returncode == 0
    assert "<title>Batch c1" in (desk.work / "page.html").read_text()
    assert "batch 1 is a part of c1" in desk.command("retry", 1).stderr


def test_jobs_get_the_submitters_limits_niceness_and_shell_and_every_attempt_costs_energy(cluster, desk):
    def restrict():
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        resource.setrlimit(resource.RLIMIT_NOFILE, (321, 654))
        os.nice(3)

    jobs = [
        job("context", "echo $(ulimit -Sn) $(ulimit -Hn) $(nice) {1..3}"),
        job("thrice", "sleep 0.4; false", retries=2),
        job("skipped", after=["thrice"]),
    ]
    (desk.work / "batch.json").write_text(json.dumps({"shell": "/bin/bash", "jobs": jobs}))
    flags = "--cluster", cluster.address, "--cores", 1, "-a", "list", "--wait", "--json"
    batch = json.loads(desk.command("submit", "batch.json", *flags, preexec_fn=restrict).stdout)
    assert desk.command("logs", "c1", "context").stdout == f"321 654 {min(os.nice(0) + 3, 19)} 1 2 3\n"
    assert [entry["state"] for entry in batch["jobs"]] == ["done", "failed", "skipped"]
    last_attempts = sum(piece["end"] - piece["start"] for piece in batch["run"]["pieces"])
    assert batch["run"]["energy"] >= last_attempts + 2 * 0.4  # a host without a profile draws 1 W for each busy core


def test_local_commands_load_nothing_of_the_cluster(desk):
    for arguments in (["submit", "--wait", "--", "true"], ["status"], ["logs", "1"], ["retry", "1"], ["clean"]):
        loaded = desk.command(*arguments, env=desk.env | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        assert "simsched.client.transport" in loaded and "simsched.cluster" not in loaded
