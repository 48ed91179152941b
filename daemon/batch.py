"""An unfinished batch in the daemon's memory. Every change of it is passed on to the store."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import msgspec

from simsched.client import messages
from simsched.client.messages import Context, error_document
from simsched.dispatching.actions import Replan
from simsched.dispatching.batch import Batch
from simsched.dispatching.control import FAIL_FAST
from simsched.dispatching.events import Learnt
from simsched.dispatching.expectations import Expectations
from simsched.dispatching.states import BEGUN, CallOff, JobState
from simsched.dispatching.table import JobTable, nothing_to_retry
from simsched.estimation.prediction.describing import Descriptions
from simsched.estimation.prediction.predictor import Predictor
from simsched.formats.scenarios.completion import with_estimates
from simsched.formats.scenarios.machine import Estimate
from simsched.model import InputError, Job, Scenario, SimschedError
from simsched.model.resources import GPU
from simsched.store.records import Header, JobRecord, RunSpan, SpanSetting
from simsched.store.writer import Store

from .learning import Learner
from .supervisor.messages import REFUSED, TIMEOUT
from .supervisor.reports import LaunchReport, exit_code_of, outcome_of


class ActiveBatch(Batch):
    table: JobTable[JobRecord]

    def __init__(self, store: Store, header: Header, scenario: Scenario, context: Context) -> None:
        """Make the batch without jobs. `take_jobs` gives it those of the scenario."""
        table = JobTable(JobRecord, header.id)
        self.learner = Learner(scenario, table.stated, header.control.shared)
        super().__init__(table, scenario.host, header.control, Expectations(table.stated, self.learner.predictor))
        self.priority = header.priority
        self.ramp = header.ramp
        self.stops_at_failure = header.fail_fast or header.control.halt is not None
        self.device_names = {(GPU, uuid): name for uuid, name in header.gpu_names.items()}
        self.header = header
        self.context = context
        self.planned_jobs = 0  # how many of its jobs the stored plan covers
        self.replan_request: Replan | None = None  # from its policy, until a new plan has been made
        self.is_stranded = False  # no job may start until a user resumes it
        self.is_parent_suspended = False  # the job that submitted it, where that is another daemon's
        self.problem: str | None = None  # why it has no CPUs
        self.cpus_in_use: set[int] = set()  # by other programs, when it was submitted
        self.unnamed_from = 0  # the number for the next added job that has no id
        self.serial = 0  # of the latest change of a job
        self.stored_serial = 0  # of the latest that the store has
        self.last_end = 0.0
        self._store = store
        self._scenario = scenario
        self._jobs_in_slot: Counter[int] = Counter()
        table.on_change = self._store_job
        header.counts = table.counts

    @property
    def over(self) -> bool:
        return self.table.over and not self.header.may_grow

    @property
    def is_ending(self) -> bool:
        return self.over or self.header.cancelled

    @property
    def is_due_to_plan(self) -> bool:
        """Whether jobs wait for a plan that covers them."""
        has_unplanned_jobs = self.planned_jobs < len(self.table)
        return self.header.follows_plan and has_unplanned_jobs and self.table.counts[JobState.QUEUED] > 0

    @property
    def is_due_to_read(self) -> bool:
        """Whether the next part of a long list is due to be read."""
        return self.header.awaits_reading and self.table.counts[JobState.QUEUED] < messages.READ_AHEAD

    @property
    def power_cap(self) -> float | None:
        return self._scenario.power_cap

    def scenario(self, jobs: int) -> Scenario:
        """The scenario as it was with so many jobs. Any thread may call this."""
        first = self._scenario
        return first if jobs == len(first.jobs) else self._scenario_with(tuple(self._first_jobs(jobs)))

    def predicted_scenario(self, predictor: Predictor, jobs: int) -> Scenario:
        """The same, with what the predictor says of the times that are not stated. Any thread may call this."""
        estimates = (
            predictor.predict(position).time_estimate() if self.table.stated.terms[position].guessed else Estimate()
            for position in range(jobs)
        )
        return self._scenario_with(with_estimates(self.host, self._first_jobs(jobs), estimates))

    def _scenario_with(self, jobs: tuple[Job, ...]) -> Scenario:
        scenario = replace(self._scenario, jobs=jobs)
        if not self.header.needs_plan:
            # Only a planner minds that the table's index may grow. A second one would take 90 bytes a job.
            vars(scenario)["index"] = self.table.stated.index
        return scenario

    def _first_jobs(self, count: int) -> Iterator[Job]:
        """Only those that were added later have to be built from the table."""
        yield from self._scenario.jobs
        yield from map(self.table.stated.__getitem__, range(len(self._scenario.jobs), count))

    def position_of(self, name: str) -> int:
        if name not in self.table.stated.index:
            read = f" among the {len(self.table):,} that it has read so far" if self.header.unread else ""
            raise InputError(
                f"batch {self.key} has no job {name[:200]!r}{read}; `simsched status {self.key}` lists them"
            )
        return self.table.stated.index[name]

    def take_jobs(
        self, jobs: Sequence[Job], descriptions: Descriptions | None, records: Sequence[JobRecord] = ()
    ) -> None:
        """Enter stored jobs in the table. `records` has their states, if they were read back from the store."""
        if descriptions:
            self.learner.predictor.add(descriptions)
        self.stops_at_failure |= self.control.in_order and any(job.retries for job in jobs)
        changed = [job for job in records if job.serial or job.attempts or job.state is not JobState.QUEUED]
        self.serial = self.stored_serial = max([self.serial, *(job.serial for job in changed)])
        self.table.add(jobs, changed)
        self.unnamed_from = max(self.unnamed_from, len(self.table) + 1)
        for job in changed:
            self._jobs_in_slot[job.slot] += job.state in BEGUN
            self.last_end = max(self.last_end, job.end or job.start or 0.0)
            if job.state is JobState.DONE and not job.learnt and job.serial > self.header.learnt_serial:
                self.learner.learn(job)
            self.table.forget(job.position)

    def add_jobs(self, jobs: Sequence[Job], descriptions: Descriptions, document: str | None, **changes: Any) -> None:
        """Store more jobs in one step with these changes of the header, or raise StoreError and change nothing."""
        self._store.add_jobs(msgspec.structs.replace(self.header, **changes), len(self.table), jobs, document)
        for name, value in changes.items():
            setattr(self.header, name, value)
        self.take_jobs(jobs, descriptions)
        self.save()

    def close(self) -> None:
        """Take no more jobs from the batch's writer."""
        self.header.writer = None
        self.save()

    def cut_input_short(self) -> None:
        """Close the batch of a writer that has gone without saying that it was done."""
        if self.header.writer and self.control.ends_with_writer:
            self.note("It was cancelled, since the process that waited for its results has ended.")
            self.cancel()
        elif self.header.writer:
            self.header.cut_short_at = len(self.table)
            self.header.error = self.header.lasting_error
            self.close()

    def stop(self, cause: CallOff, only_queued: bool = False) -> None:
        """Call off the batch's jobs, the unread ones included, and take no more."""
        if self.header.awaits_reading:
            self.header.unread_state = cause.unstarted_state
        self.close()
        self.table.call_off(list(self.table.queued()) if only_queued else range(len(self.table)), cause)

    def cancel(self) -> None:
        self.header.cancelled = True
        self.header.paused = False
        self.stop(CallOff.CANCEL)

    def fail(self, error: SimschedError, cause: CallOff = CallOff.FAULT) -> None:
        self.header.error = error_document(error)
        self.stop(cause)

    def jobs_to_retry(self, request: messages.RetryRequest, stored: Callable[[int], JobRecord]) -> list[JobRecord]:
        """The jobs that the request is for, or an InputError. `stored` gives a record that the table has forgotten."""
        table = self.table
        if request.job is not None:
            positions = table.retriable_from(self.position_of(request.job), request.cancelled)
            return [table.records.get(position) or stored(position) for position in positions]
        if not (jobs := table.retriable(request.cancelled)) and not self._retries_unread(request):
            raise InputError(nothing_to_retry(self.key, bool(table.counts[JobState.CANCELLED])))
        return jobs

    def retry(self, request: messages.RetryRequest, jobs: Sequence[JobRecord]) -> None:
        """Queue these jobs again."""
        header = self.header
        for job in jobs:
            job.set_attempt_aside()
            self.table.requeue(job)
        if self._retries_unread(request):
            header.unread_state = JobState.QUEUED
        header.finished = header.makespan = header.measured_energy = header.halted_by = header.auto_saving = None
        header.error = header.lasting_error
        header.cancelled = False
        header.retry_token = request.token
        self.save()
        self._store.put_document(self.key, "run", None)

    def _retries_unread(self, request: messages.RetryRequest) -> bool:
        state = self.header.unread_state
        is_wanted = state is JobState.SKIPPED or (request.cancelled and state is JobState.CANCELLED)
        return self.header.unread > 0 and request.job is None and is_wanted

    def free_slot(self) -> int:
        return next(slot for slot in count(1) if not self._jobs_in_slot[slot])

    def begin_launch(self, position: int, launch: int, setting: SpanSetting, at: float) -> JobRecord:
        job = self.table.record(position)
        job.set_attempt_aside()
        job.launch = launch
        job.cpus = setting.cpus
        job.slot = setting.slot
        job.devices = setting.devices or None
        job.start = at
        self._jobs_in_slot[job.slot] += 1
        self.table.start(job)
        return job

    def end_launch(self, job: JobRecord, launch: LaunchReport) -> None:
        """Enter the end of a launch in the table, which finishes the job or queues it again."""
        job.launch = None
        self._jobs_in_slot[job.slot] -= 1
        if launch.cause == REFUSED:
            self.table.never_started(job)
        else:
            job.spans = [RunSpan(start, end, setting) for start, end, setting in launch.spans if end is not None]
            if job.spans:
                job.start, job.end = job.spans[0].start, job.spans[-1].end
                self.last_end = max(self.last_end, job.end)
            job.peak, job.cpu_seconds, job.cpu_wait_seconds = launch.peak, launch.cpu, launch.delay
            job.timed_out = launch.cause == TIMEOUT
            job.signal = -launch.status if launch.status and launch.status < 0 else None
            job.exit_code = exit_code_of(launch)
            self.table.end_attempt(job, *outcome_of(launch), (job.seconds, launch.cpu, launch.delay))
        if job.state is JobState.DONE:
            kind = self.expectations.kind(job.position)
            job.learnt = not self.recent.is_worth_learning(kind)
            if not job.learnt and self.learner.learn(job):
                self.table.on_event(Learnt(self.key, kind))
        self._halt_if_due(job)
        self.table.forget(job.position)

    def _halt_if_due(self, ended: JobRecord) -> None:
        header = self.header
        rule = FAIL_FAST if header.fail_fast else self.control.halt
        if rule is None:
            return
        if header.halted_by is None:
            total = None if header.writer else len(self.table) + header.unread
            if not (rule.counts(ended.state) and rule.is_met(self.table.counts, total)):
                return
            header.halted_by = ended.position
        elif ended.state is not JobState.QUEUED:  # otherwise it would have another attempt
            return
        self.stop(CallOff.FAIL_FAST if header.fail_fast else CallOff.HALT, only_queued=rule.when == "soon")

    def set_clock(self, boot: str, epoch: str) -> None:
        """Start the batch's monotonic clock. After a restart of the machine, carry it on by the wall clock."""
        header = self.header
        if header.started is None:
            header.started = time.time()
        if header.origin is None or header.boot != boot:
            header.origin = time.monotonic() - max(time.time() - header.started, self.last_end)
        header.boot = boot
        header.epoch = epoch
        self.began = header.origin
        self.save()

    def set_context(self, context: Context) -> None:
        self._store.put_context(self.key, context)
        self.context = context

    def update_flags(self, parent: "ActiveBatch | None") -> None:
        """Set the flags that the policy reads. A pause of `parent`, whose job submitted this batch, holds here too."""
        is_within_pause = (
            parent and parent.is_paused and parent.table.states[(self.header.parent or (0, 0))[1]] in BEGUN
        )
        self.is_paused = self.header.paused or self.is_parent_suspended or bool(is_within_pause)
        self.is_open = self.header.may_grow

    def update_header(self) -> None:
        header = self.header
        header.ramp = self.ramp
        awaits_plan = self.plan is None and header.follows_plan
        header.state = header.state_by(self.table, self.is_stranded and not self.over, awaits_plan)

    def save(self) -> None:
        self.update_header()
        self._store.put_header(self.header)

    def note(self, text: str) -> None:
        if text not in self.header.notes:
            self.header.notes.append(text)
            self.save()

    def _store_job(self, job: JobRecord) -> None:
        self.serial += 1
        job.serial = self.serial
        self._store.put_job(self.key, job)


class Launch(NamedTuple):
    """A job that has processes, and its batch."""

    batch: ActiveBatch
    job: JobRecord
