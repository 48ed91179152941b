"""The job table that the daemon, the simulations and clusters share."""

import tracemalloc
from dataclasses import replace

import pytest

from simsched.dispatching.control import Halt
from simsched.dispatching.stated_jobs import StatedJobs
from simsched.dispatching.states import TRANSITIONS, CallOff, JobState, TrackedJob
from simsched.dispatching.table import JobTable, TransitionError
from simsched.model import InputError, Job
from support.loose_plans import unlimited_scenario


def table_of(*predecessors, retries=0):
    table = JobTable(TrackedJob)
    table.add([Job(str(at), 1, after=map(str, earlier), retries=retries) for at, earlier in enumerate(predecessors)])
    return table


def attempt(table, position, outcome):
    table.start(table.record(position))
    table.end_attempt(table.record(position), outcome, "exit code 1")


def test_a_change_that_is_not_allowed_raises():
    table = table_of([])
    attempt(table, 0, JobState.DONE)
    with pytest.raises(TransitionError, match="from done to running"):
        table.start(table.record(0))
    assert set(TRANSITIONS) == set(JobState)


def test_dependents_are_skipped_only_once_the_retries_are_spent():
    table = table_of([], [0], [1], [], retries=1)
    attempt(table, 0, JobState.FAILED)
    assert table.states == ["queued"] * 4
    attempt(table, 0, JobState.FAILED)
    assert table.states == ["failed", "skipped", "skipped", "queued"]


def test_a_job_that_is_added_after_a_failed_one_is_skipped():
    table = table_of([])
    attempt(table, 0, JobState.FAILED)
    table.add([Job("later", 1, after=["0"])])
    assert table.states == ["failed", "skipped"]


def test_a_named_job_runs_again_with_those_after_it_that_can():
    table = table_of([], [0], [1], [], [1, 3], [0], [0], [])
    for position in (0, 1, 2, 7):
        attempt(table, position, JobState.DONE)
        table.forget(position)
    attempt(table, 3, JobState.FAILED)
    table.call_off([5], CallOff.CANCEL)
    assert table.retriable_from(0, cancelled=True) == [0, 1, 2, 5]
    assert table.retriable_from(5, cancelled=False) == [5]
    for position in table.retriable_from(0, cancelled=False):
        table.requeue(table.record(position))
    assert table.states == ["queued", "queued", "queued", "failed", "skipped", "cancelled", "queued", "done"]
    assert [position for position in table.queued() if table.is_ready(position)] == [0]


def test_a_named_job_that_cannot_run_again_says_why():
    table = table_of([], [0], [], [2])
    attempt(table, 0, JobState.DONE)
    attempt(table, 2, JobState.FAILED)
    table.start(table.record(1))
    for position, words in {0: "'1', which comes after it, has begun", 1: "is running", 3: "comes after '2'"}.items():
        with pytest.raises(InputError, match=words):
            table.retriable_from(position, cancelled=False)


def test_a_retry_goes_by_the_cause_of_a_cancellation_and_not_by_its_words():
    table = table_of([], [], [1], retries=5)
    begun = [table.record(0), table.record(1)]
    for job in begun:
        table.start(job)
    table.call_off([1], CallOff.CANCEL)
    table.call_off(range(3), CallOff.FAIL_FAST)
    for job in begun:
        table.end_attempt(job, JobState.FAILED)
        job.reason = CallOff.FAIL_FAST.sentence
    assert table.states == ["cancelled", "cancelled", "skipped"]
    assert [job.id for job in table.retriable(cancelled=False)] == ["0"]
    assert [job.id for job in table.retriable(cancelled=True)] == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("rule", "total", "is_met"),
    [
        (Halt(on="fail", count=2), 4, False),
        (Halt(on="done", count=2), None, True),
        (Halt(on="success", percent=25), 4, True),
        (Halt(on="success", percent=26), 4, False),
        (Halt(on="fail", percent=1), None, False),
    ],
)
def test_halt_rules_after_one_success_and_one_failure(rule, total, is_met):
    table = table_of([], [], [], [])
    attempt(table, 0, JobState.DONE)
    attempt(table, 1, JobState.FAILED)
    assert rule.is_met(table.counts, total) == is_met


def test_every_job_comes_back_as_it_was_stated():
    jobs = [replace(job, id=f"{seed} {job.id}") for seed in range(40) for job in unlimited_scenario(seed).jobs]
    jobs += [Job(f"line {at}", run=f"echo {at}", env={"A": str(at % 3)}) for at in range(20)]
    stated = StatedJobs()
    stated.extend(jobs)
    assert [stated[position] for position in range(len(jobs))] == jobs


def test_a_long_list_keeps_no_object_for_each_job():
    table = JobTable(TrackedJob)
    tracemalloc.start()
    for part in range(5):
        table.add([Job(str(at), at + 1, run=f"true {at}") for at in range(1000 * part, 1000 * part + 1000)])
    for position in range(len(table)):
        attempt(table, position, JobState.DONE)
        table.forget(position)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 300 * len(table)  # a `Job` alone takes more
