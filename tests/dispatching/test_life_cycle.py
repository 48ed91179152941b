"""The one life cycle that the daemon and clusters share."""

import random

import pytest

from simsched.dispatching.life_cycle import FAIL_FAST, Halt, LifeCycle, TransitionError
from simsched.dispatching.states import BEGUN, TRANSITIONS, UNFINISHED, CallOff, JobState, TrackedJob


def life_of(*predecessors):
    life = LifeCycle()
    life.add([TrackedJob(str(position), position=position) for position in range(len(predecessors))], predecessors)
    return life


def states(life):
    return [job.state for job in life.jobs]


def attempt(life, position, outcome, retries=0):
    life.start(life.jobs[position])
    life.end_attempt(life.jobs[position], outcome, "exit code 1", retries)


def test_a_change_that_the_table_lacks_raises():
    life = life_of([])
    attempt(life, 0, JobState.DONE)
    with pytest.raises(TransitionError, match="from done to running"):
        life.start(life.jobs[0])
    assert set(TRANSITIONS) == set(JobState)


def test_dependents_are_skipped_only_once_the_retries_are_spent():
    life = life_of([], [0], [1], [])
    attempt(life, 0, JobState.FAILED, retries=1)
    assert states(life) == ["queued"] * 4
    attempt(life, 0, JobState.FAILED, retries=1)
    assert states(life) == ["failed", "skipped", "skipped", "queued"]


def test_a_job_that_is_added_after_a_failed_one_is_skipped():
    life = life_of([])
    attempt(life, 0, JobState.FAILED)
    life.add([TrackedJob("later", position=1)], [[0]])
    assert states(life) == ["failed", "skipped"]


def test_a_retry_goes_by_the_cause_of_a_cancellation_and_not_by_its_words():
    life = life_of([], [], [1])
    for job in life.jobs[:2]:
        life.start(job)
    life.call_off([life.jobs[1]], CallOff.CANCEL)
    life.halt(FAIL_FAST, CallOff.FAIL_FAST)
    for job in life.jobs[:2]:
        life.end_attempt(job, JobState.FAILED, None, retries=5)
        job.reason = CallOff.FAIL_FAST.sentence
    assert states(life) == ["cancelled", "cancelled", "skipped"]
    assert [job.id for job in life.retriable(cancelled=False)] == ["0"]
    assert [job.id for job in life.retriable(cancelled=True)] == ["0", "1", "2"]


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
    life = life_of([], [], [], [])
    attempt(life, 0, JobState.DONE)
    attempt(life, 1, JobState.FAILED)
    assert rule.is_met(life.counts, total) == is_met


@pytest.mark.parametrize("seed", range(30))
def test_whatever_happens_no_queued_job_waits_for_one_that_is_lost(seed):
    rng = random.Random(seed)
    life = life_of(*(rng.sample(range(position), min(position, rng.randint(0, 2))) for position in range(12)))
    for _ in range(200):
        job = rng.choice(life.jobs)
        if job.state is JobState.QUEUED and not life.awaited_by(job):
            life.start(job)
        elif job.state in BEGUN and rng.random() < 0.8:
            life.end_attempt(job, rng.choice([JobState.DONE, JobState.FAILED]), None, retries=1)
        elif rng.random() < 0.3:
            life.call_off([job], CallOff.CANCEL)
        else:
            for again in life.retriable(rng.random() < 0.5):
                life.requeue(again)
        for queued in (job for job in life.jobs if job.state is JobState.QUEUED):
            for before in life.predecessors(queued.position):
                assert life.jobs[before].state in {*UNFINISHED, JobState.DONE} and not life.jobs[before].called_off
        assert +life.counts == {state: states(life).count(state) for state in set(states(life))}
