"""The job table: every job of one batch, its state, and what follows from each change of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from simsched.dispatching.events import (
    BatchEvent,
    BatchKey,
    JobEnded,
    JobFollowed,
    JobsAdded,
    JobsCalledOff,
    JobsReady,
)
from simsched.dispatching.stated_jobs import StatedJobs
from simsched.dispatching.states import (
    BEGUN,
    FAILURES,
    TRANSITIONS,
    UNFINISHED,
    CallOff,
    JobState,
    TrackedJob,
)
from simsched.model import InputError, Job

Tracked = TypeVar("Tracked", bound=TrackedJob)
MAY_SUCCEED = UNFINISHED | {JobState.DONE}


class TransitionError(Exception):
    """A fault in simsched: a job was to change its state in a way that `TRANSITIONS` does not allow."""


class JobTable(Generic[Tracked]):
    """Every job of one batch. The table alone changes a job's state, and alone tracks which jobs wait for which.

    It passes each changed record to `on_change`, for the store, and each event to `on_event`, for the policy. A job has
    a record only from its first change until its owner calls `forget`, so the table stays compact at every size.
    """

    def __init__(self, record_type: type[Tracked], key: BatchKey = 0) -> None:
        self.key = key
        self.on_change: Callable[[Tracked], None] = lambda record: None
        self.on_event: Callable[[BatchEvent], None] = lambda event: None
        self.stated = StatedJobs()
        self.states: list[JobState] = []
        self.counts: Counter[JobState] = Counter()
        self.records: dict[int, Tracked] = {}
        self.ahead: set[int] = set()  # queued jobs that were sent ahead, and may start at any moment
        self.blocked: dict[int, int] = {}  # for each job that comes after some that are not done, how many of those
        self._record_type = record_type
        self._successors: dict[int, list[int]] = {}
        self._first_queued = 0  # no job before this position is queued

    def __len__(self) -> int:
        return len(self.states)

    @property
    def over(self) -> bool:
        return not any(map(self.counts.get, UNFINISHED))

    def record(self, position: int) -> Tracked:
        if position not in self.records:
            name = self.stated.ids[position]
            self.records[position] = self._record_type(name, self.states[position], position=position)
        return self.records[position]

    def forget(self, position: int) -> None:
        """Drop the record of a job that is done, since only a user's retry changes it again."""
        if self.states[position] is JobState.DONE:
            self.records.pop(position, None)

    def begun(self) -> list[Tracked]:
        return [record for record in self.records.values() if record.state in BEGUN]

    def queued(self) -> Iterator[int]:
        states = self.states
        while self._first_queued < len(states) and states[self._first_queued] is not JobState.QUEUED:
            self._first_queued += 1
        return (position for position in range(self._first_queued, len(states)) if states[position] is JobState.QUEUED)

    def is_ready(self, position: int) -> bool:
        return self.states[position] is JobState.QUEUED and position not in self.blocked and position not in self.ahead

    def is_called_off(self, position: int) -> bool:
        return position in self.records and self.records[position].called_off is not None

    def awaited_by(self, position: int) -> int | None:
        """A job that this one comes after, and that is not done."""
        earlier = (self.stated.index[name] for name in self.stated[position].after) if position in self.blocked else ()
        return next((before for before in earlier if self.states[before] is not JobState.DONE), None)

    def add(self, jobs: Sequence[Job], records: Iterable[Tracked] = ()) -> None:
        """Take on jobs, whose positions go on from the last. Those without a record are queued and have never run."""
        positions = range(len(self), len(self) + len(jobs))
        self.stated.extend(jobs)
        self.states += [JobState.QUEUED] * len(jobs)
        for record in records:
            self.records[record.position] = record
            self.states[record.position] = record.state
            if record.state is JobState.QUEUED and record.called_off:  # it was ahead when it was stored
                self.ahead.add(record.position)
        self.counts.update(self.states[positions.start :])
        awaited: dict[int, None] = {}
        for position, job in zip(positions, jobs, strict=True):
            for name in job.after:
                before = self.stated.index[name]
                self._successors.setdefault(before, []).append(position)
                if self.states[before] is not JobState.DONE:
                    self.blocked[position] = self.blocked.get(position, 0) + 1
                    awaited[before] = None
        self.on_event(JobsAdded(self.key, positions))
        self.on_event(JobsReady(self.key, [*filter(self.is_ready, positions)]))
        for before in awaited:
            if self.states[before] not in MAY_SUCCEED:
                self.skip_dependents(before)

    def start(self, job: Tracked) -> None:
        job.attempts += 1
        job.end = None
        job.exit_code = None
        self.move(job, JobState.RUNNING, job.called_off and job.called_off.sentence)
        if job.position in self.ahead:
            self.ahead.remove(job.position)
            self.on_event(JobFollowed(self.key, job.position))

    def return_ahead(self) -> None:
        """Take back the jobs that were sent ahead, none of which will start now."""
        positions = sorted(self.ahead)
        self.ahead.clear()
        for position in filter(self.is_called_off, positions):
            self._drop(self.records[position])
        self.on_event(JobsReady(self.key, [*filter(self.is_ready, positions)]))

    def never_started(self, job: Tracked) -> None:
        """Undo a start that had no process, through no fault of the job's."""
        job.attempts -= 1
        job.start = None
        job.cpus = []
        job.devices = None
        state, reason = (JobState.CANCELLED, job.called_off.sentence) if job.called_off else (JobState.QUEUED, None)
        self._end(job, state, reason, (0.0, 0.0, 0.0))

    def end_attempt(
        self,
        job: Tracked,
        outcome: JobState,
        reason: str | None = None,
        times: tuple[float, float, float] = (0.0, 0.0, 0.0),
        may_retry: bool = True,
    ) -> None:
        """Finish the job, or queue it again. `outcome` is done, failed or interrupted, and `times` are `JobEnded`'s."""
        if outcome is JobState.DONE:
            job.called_off = None
        elif job.called_off:
            outcome = JobState.CANCELLED
            reason = job.called_off.sentence
        elif may_retry and job.retried < self.stated.terms[job.position].retries:
            job.retried += 1
            outcome = JobState.QUEUED
            reason = f"attempt {job.attempts}: {reason}"
        self._end(job, outcome, reason, times)

    def _end(self, job: Tracked, state: JobState, reason: str | None, times: tuple[float, float, float]) -> None:
        self.move(job, state, reason)
        self.on_event(JobEnded(self.key, job.position, *times))
        if state is JobState.QUEUED:
            self.on_event(JobsReady(self.key, [job.position]))
        elif state is not JobState.DONE:
            self.skip_dependents(job.position)
        elif job.position in self._successors:
            self.on_event(JobsReady(self.key, [*filter(self.is_ready, self._successors[job.position])]))

    def call_off(self, positions: Iterable[int], cause: CallOff) -> None:
        """Keep these jobs from starting. Of those that have begun, the driver must end the processes.

        A job that was sent ahead stays queued until it is known whether it has started.
        """
        unfinished = (position for position in positions if self.states[position] in UNFINISHED)
        affected = [job for job in map(self.record, unfinished) if not job.called_off]
        for job in affected:
            job.called_off = cause
            may_be_running = job.state in BEGUN or job.position in self.ahead
            self.move(job, job.state if may_be_running else cause.unstarted_state, cause.sentence)
        self.on_event(JobsCalledOff(self.key, [job.position for job in affected]))
        for job in affected:
            self.skip_dependents(job.position)

    def _drop(self, job: Tracked) -> None:
        assert job.called_off
        self.move(job, job.called_off.unstarted_state, job.called_off.sentence)
        self.on_event(JobsCalledOff(self.key, [job.position]))

    def skip_dependents(self, position: int) -> None:
        if skipped := self._dependents(position, lambda later: self.states[later] is JobState.QUEUED):
            reason = f"it comes after {self.stated.ids[position][:80]!r}, which did not succeed"
            for later in skipped:
                self.move(self.record(later), JobState.SKIPPED, reason)
            self.on_event(JobsCalledOff(self.key, skipped))

    def retriable(self, cancelled: bool) -> list[Tracked]:
        """The jobs that did not succeed and would not wait for ever. Those that a user cancelled only if asked."""
        wanted = {job.position for job in self._lost() if _wants_retry(job, cancelled)}
        return [self.records[position] for position in self._able_to_run(wanted)]

    def retriable_from(self, position: int, cancelled: bool) -> list[int]:
        """This finished job, however it ended, and the finished ones after it. Raises InputError if it cannot run now.

        Those after it that a user cancelled count only if asked, and none counts that would wait for ever.
        """
        name = repr(self.stated.ids[position][:80])
        if self.states[position] in UNFINISHED:
            raise InputError(f"job {name} is {self.states[position]}, and only a finished job can run again")
        wanted = {position}
        for later in self._dependents(position, lambda later: True):
            if self.states[later] in BEGUN or later in self.ahead:
                cause = f"{self.stated.ids[later][:80]!r}, which comes after it, has begun"
                raise InputError(f"job {name} cannot run again while {cause}; wait for that job, or cancel it")
            if self.states[later] is JobState.DONE or _wants_retry(self.record(later), cancelled):
                wanted.add(later)
        if position not in (able := self._able_to_run(wanted)):
            earlier = (self.stated.index[before] for before in self.stated[position].after)
            lost = next(before for before in earlier if before in self.records and _is_lost(self.records[before]))
            raise InputError(f"job {name} comes after {self.stated.ids[lost][:80]!r}, which did not succeed")
        return able

    def _lost(self) -> list[Tracked]:
        return [job for job in self.records.values() if _is_lost(job)]

    def _able_to_run(self, wanted: set[int]) -> list[int]:
        """Those of these jobs that come after no job which has been lost and stays so."""
        for job in self._lost():
            if job.position not in wanted:
                wanted.difference_update(self._dependents(job.position, wanted.__contains__))
        return sorted(wanted)

    def requeue(self, job: Tracked, reason: str | None = None) -> None:
        """Queue a job afresh, but for its count of attempts. The batch must then be added to its policy anew.

        The record of a job that is done may be one that the table has forgotten, and its owner has kept.
        """
        self.records[job.position] = job
        job.retried = 0
        job.called_off = None
        job.exit_code = job.start = job.end = None
        job.cpus = []
        job.devices = None
        self.move(job, JobState.QUEUED, reason)

    def move(self, job: Tracked, state: JobState, reason: str | None = None) -> None:
        if state is not job.state and state not in TRANSITIONS[job.state]:
            raise TransitionError(f"job {job.position} cannot go from {job.state} to {state} (attempt {job.attempts})")
        self.mirror(job, state, reason)

    def mirror(self, job: Tracked, state: JobState, reason: str | None = None) -> None:
        """Copy the state that another table reports. The steps that led there may not have been seen."""
        if state is JobState.DONE and job.state is not JobState.DONE:
            for later in self._successors.get(job.position, ()):
                self.blocked[later] -= 1
                if not self.blocked[later]:
                    del self.blocked[later]
        elif job.state is JobState.DONE and state is not JobState.DONE:
            for later in self._successors.get(job.position, ()):
                self.blocked[later] = self.blocked.get(later, 0) + 1
        if state is JobState.QUEUED:
            self._first_queued = min(self._first_queued, job.position)
        self.counts[job.state] -= 1
        self.counts[state] += 1
        job.state = self.states[job.position] = state
        job.reason = reason
        self.on_change(job)

    def _dependents(self, position: int, waits: Callable[[int], bool]) -> list[int]:
        """The waiting jobs that come after this one, directly or through each other."""
        reached = [position]
        seen = {position}
        for member in reached:
            for later in self._successors.get(member, ()):
                if later not in seen and waits(later):
                    seen.add(later)
                    reached.append(later)
        return reached[1:]


def _is_lost(job: TrackedJob) -> bool:
    return job.state not in MAY_SUCCEED or job.called_off is not None


def _wants_retry(job: TrackedJob, cancelled: bool) -> bool:
    if job.state is JobState.CANCELLED:
        return cancelled or job.called_off in (CallOff.FAIL_FAST, CallOff.HALT)
    return job.state in FAILURES or job.state is JobState.SKIPPED


def nothing_to_retry(batch: int | str, has_cancelled: bool) -> str:
    hint = "; --cancelled retries the cancelled ones" if has_cancelled else ""
    return f"batch {batch} has no failed, interrupted or skipped job to retry{hint}"
