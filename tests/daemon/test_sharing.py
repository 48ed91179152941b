"""Batches share the machine."""

import os
import sys
from itertools import combinations

import psutil

from simsched.model.validation import order_faults
from support.daemon import is_stopped, needs_two_cpus, until

HELD = "until [ -e {0} ]; do sleep 0.02; done"


def test_no_two_jobs_of_any_batches_share_a_cpu(shared):
    """Each job takes a lock named after its CPU, and fails if another has it."""
    claim = "cpu=$(grep Cpus_allowed_list /proc/self/status | cut -f2); mkdir on$cpu && sleep 0.01 && rmdir on$cpu"
    batches = [shared.submit(*[claim] * 8) for _ in range(4)]
    assert [shared.wait(batch).state for batch in batches] == ["done"] * 4


@needs_two_cpus
def test_a_later_batch_uses_the_core_that_an_earlier_one_leaves(shared):
    first = shared.submit(HELD.format("left"), cores=2)
    until(lambda: shared.states(first) == ["running"])
    second = shared.run("touch left", cores=2)
    assert second.jobs[0]["cpus"] != shared.wait(first).jobs[0]["cpus"]


def test_priority_goes_first(shared):
    cpus = len(shared.run("true") and shared.client.daemon()["cpus"])
    wide = {"cores": cpus}
    blocker = shared.submit(wide | {"run": HELD.format("gate")}, cores=cpus)
    until(lambda: shared.states(blocker) == ["running"])
    low, high = (shared.submit(wide | {"run": f"echo {n} >> order"}, cores=cpus, priority=n) for n in (0, 5))
    until(lambda: shared.client.status(high).state == "queued")
    (shared.work / "gate").touch()
    shared.wait(low)
    assert shared.lines("order") == ["5", "0"]


def test_only_the_daemons_own_cpus_are_used(daemon):
    last = max(os.sched_getaffinity(0))
    daemon.start(preexec_fn=lambda: os.sched_setaffinity(0, [last]))
    batch = daemon.run("grep Cpus_allowed_list /proc/self/status")
    assert daemon.output(batch).split()[1] == str(last).encode()
    assert (batch.jobs[0]["cpus"], batch.run.pieces[0].cores) == ([last], (0,))


THREADED = """
import os, threading, time
threading.Thread(target=time.sleep, args=(300,), daemon=True).start()
print(os.getpid(), flush=True)
time.sleep(300)
"""


@needs_two_cpus
def test_every_thread_moves_with_a_resumed_job(shared):
    cpus = len(shared.run("true") and shared.client.daemon()["cpus"])
    batch = shared.submit(["sh", "-c", 'setsid "$0" -S -c "$1" & wait', sys.executable, THREADED])
    job = psutil.Process(int(until(lambda: shared.output(batch))))
    before = job.cpu_affinity()
    shared.client.pause(batch)
    until(lambda: is_stopped(job))
    squatter = shared.submit(
        {"run": HELD.format("moved"), "pin": [shared.client.daemon()["cpus"].index(before[0])]}, cores=cpus
    )
    until(lambda: shared.states(squatter) == ["running"])
    after = shared.client.resume(batch).jobs[0]["cpus"]
    until(lambda: not is_stopped(job))
    assert after != before
    assert [sorted(os.sched_getaffinity(thread.id)) for thread in job.threads()] == [after, after]
    shared.client.cancel(batch)
    shared.client.cancel(squatter)


@needs_two_cpus
def test_a_preemptive_plan_is_carried_out(shared):
    """Three equal jobs on two cores end together only if one is cut."""
    job = {"run": "for n in 1 2 3 4 5 6 7 8 9 10; do sleep 0.1; done", "time": 1}
    batch = shared.run(job, job, job, cores=2, keys={"preemptive": True}, algorithm="auto", evaluations=1)
    assert batch.state == "done"
    assert len(batch.plan.pieces) == len(batch.run.pieces) == 4
    assert not list(order_faults(shared.client.scenario(batch), batch.run.pieces))
    assert all(a.end <= b.start for a, b in combinations(batch.run.pieces, 2) if a.job == b.job)


@needs_two_cpus
def test_a_later_batch_gets_only_the_bus_that_an_earlier_one_leaves(shared):
    first = shared.submit({"run": HELD.format("bus"), "bus": 80, "time": 100}, cores=2)
    until(lambda: shared.states(first) == ["running"])
    hungry = shared.submit({"run": "test -e bus", "bus": 80}, cores=2)
    until(lambda: shared.client.status(hungry).plan)
    assert shared.run({"run": "true", "bus": 15}, cores=2).state == "done"
    (shared.work / "bus").touch()
    assert shared.wait(hungry).state == "done"


def test_a_low_priority_does_not_starve(shared):
    cpus = len(shared.run("true") and shared.client.daemon()["cpus"])
    high = shared.submit(*[{"run": "sleep 0.5", "cores": cpus}] * 400, cores=cpus, priority=9)
    until(lambda: "running" in shared.states(high))
    assert shared.run("true").state == "done"
    assert not shared.client.status(high).finished
    shared.wait(shared.client.cancel(high))
