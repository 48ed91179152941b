"""What the store keeps of a batch and of each of its jobs."""

import time
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec import Struct, field

from simsched.client.messages import CleanRequest, Context, Planning
from simsched.dispatching.control import EXCLUSIVE, Control, RampState
from simsched.dispatching.states import (
    FAILURES,
    SHOWN_FIELDS,
    BatchState,
    Devices,
    JobState,
    TrackedJob,
    call_off_in_version_1,
)
from simsched.dispatching.table import JobTable
from simsched.quick_json import from_json


class Writer(NamedTuple):
    """The process that is still adding jobs to a batch."""

    pid: int  # 0 if it is on another machine
    birth: int | None


class Conventions(NamedTuple):
    """The ways in which a batch of `simsched run` behaves as under GNU parallel, and one of `submit` does not."""

    keeps_errors_apart: bool  # a job's standard error has a file of its own
    sets_gnu_parallel_variables: bool
    shell_reports_start_errors: bool  # the shell gets a line whose program cannot be started, and says why
    output_expires: bool
    waits_for_disk: bool  # its submitter is answered only after a sync, which can take a second on a busy disk
    needs_its_client: bool  # it is abandoned if its client, daemon and supervisor all die


OF_RUN = Conventions(True, True, True, True, waits_for_disk=False, needs_its_client=True)
OF_SUBMIT = Conventions(False, False, False, False, waits_for_disk=True, needs_its_client=False)


class Header(Struct, kw_only=True):
    id: int = 0
    name: str
    planning: Planning
    simulate: bool = False
    fail_fast: bool = False
    priority: int = 0
    control: Control = EXCLUSIVE
    commands: bool = False  # it is from `simsched run`; see `conventions`
    writer: Writer | None = None
    state: BatchState = BatchState.PLANNING
    counts: dict[JobState, int] = {}
    submitted: float  # Unix times, for people; no duration comes from them
    started: float | None = None
    finished: float | None = None
    origin: float | None = None  # the monotonic time of its start, in the boot named next
    boot: str = ""
    epoch: str = ""  # of the supervisor's journal that holds its launches
    paused: bool = False
    cancelled: bool = False
    halted_by: int | None = None  # the position of the job whose end stopped the batch
    notes: list[str] = []
    error: dict[str, str] | None = None
    predicted_makespan: float | None = None
    predicted_range: tuple[float, float] | None = None
    makespan: float | None = None
    measured_energy: float | None = None
    retry_token: str = ""
    add_tokens: list[str] = []  # the latest
    long_list: bool = False  # even if it is exclusive, its jobs start longest first, without a plan
    unread: int = 0  # its last jobs, of which the store has only the entries. They are not in `counts`
    unread_state: JobState = JobState.QUEUED  # another once the batch has been stopped
    gpu_names: dict[str, str] = {}  # what other batches call the GPUs that it names by UUID
    kind: str = ""  # of most of its first commands
    ramp: RampState | None = None  # under `-j auto`: how many jobs may run at once, as far as that has been found out
    auto_saving: float | None = None  # the seconds that `-j auto` would probably have saved
    daemon: int | None = 0  # the number of the one that has it; None while it waits to be resumed in any context
    process: dict[str, str] | None = None  # the context that its jobs run in; None before there were several
    abandoned: bool = False  # all that ran it was killed, so it waits to be resumed by hand
    parent: tuple[int, int] | None = None  # the batch and the position of the job that submitted it
    cut_short_at: int | None = None  # how many jobs it had when its writer died
    learnt_serial: int = -1  # the history has the jobs that were done by this change
    place: Context | None = None  # what stays of its context once it is done: its directory, umask and visible GPUs

    @property
    def conventions(self) -> Conventions:
        return OF_RUN if self.commands else OF_SUBMIT

    @property
    def needs_plan(self) -> bool:
        return not (self.control.shared or self.long_list)

    @property
    def follows_plan(self) -> bool:
        """Whether its jobs follow a plan, on real cores or in simulation."""
        return self.needs_plan or self.simulate

    @property
    def lasting_error(self) -> dict[str, str] | None:
        """The error that no retry can mend."""
        if self.cut_short_at is None:
            return None
        cause = f"the command that was adding jobs ended after {self.cut_short_at:,}, so its later input never ran"
        return {"kind": "failed", "message": cause}

    @property
    def how_to_resume(self) -> str:
        cause = "all that ran it was killed" if self.abandoned else "the context that it ran in has no daemon left"
        return f"{cause}; `simsched resume {self.id}` runs the rest here, and `simsched cancel {self.id}` ends it"

    @property
    def awaits_reading(self) -> bool:
        return self.unread > 0 and self.unread_state is JobState.QUEUED

    @property
    def may_grow(self) -> bool:
        return self.writer is not None or self.awaits_reading

    def state_by(self, table: JobTable[Any], is_held: bool = False, awaits_plan: bool = False) -> BatchState:
        """The batch's state, with these jobs. `is_held` says that it waits to be resumed, though nobody paused it."""
        if self.finished is None:
            if self.paused or is_held:
                return BatchState.PAUSED
            if awaits_plan:
                return BatchState.PLANNING
            return BatchState.RUNNING if table.counts[JobState.QUEUED] < len(table) else BatchState.QUEUED
        if not self.cancelled and (self.error or any(table.counts[state] for state in FAILURES)):
            return BatchState.FAILED
        is_whole = not self.cancelled and not self.unread and table.counts[JobState.DONE] == len(table)
        return BatchState.DONE if is_whole else BatchState.CANCELLED

    def is_chosen_by(self, request: CleanRequest) -> bool:
        """Whether a `clean` that names no batch deletes this one."""
        is_old = self.finished is not None and self.finished <= time.time() - request.older_than
        return is_old and not (request.keep_failed and self.state is BatchState.FAILED)

    def summary(self, problem: str | None = None) -> dict[str, Any]:
        """What a client is told. `problem` is what holds the batch up just now."""
        counts = {**self.counts, self.unread_state: self.counts.get(self.unread_state, 0) + self.unread}
        if self.finished is None and (self.abandoned or self.daemon is None):
            problem = f"batch {self.id} waits, since {self.how_to_resume}"
        return {
            "version": 1,
            "batch": str(self.id),
            "name": self.name,
            "state": self.state,
            "counts": {state: count for state, count in counts.items() if count},
            "unread": self.unread,
            "simulated": self.simulate,
            "priority": self.priority,
            "shared": self.control.shared,
            "slots": self.control.slots,
            "oversubscribe": self.control.is_automatic,
            "auto_saving": self.auto_saving,
            "delay": self.control.delay,
            "commands": self.commands,
            "ends_with_writer": self.control.ends_with_writer,
            "open": self.writer is not None,
            "abandoned": self.abandoned and self.finished is None,
            "elsewhere": False,
            "submitted": self.submitted,
            "started": self.started,
            "finished": self.finished,
            "predicted_makespan": self.predicted_makespan,
            "predicted_range": self.predicted_range,
            "seconds_left": None,
            "makespan": self.makespan,
            "measured_energy": self.measured_energy,
            "halted_by": self.halted_by,
            "notes": list(self.notes),
            "error": self.error,
            "problem": problem,
            "waiting": None,
        }


class SpanSetting(NamedTuple):
    """How a job ran during one span. It is the note that the supervisor keeps for the daemon."""

    cpus: list[int]
    speed: float  # in force
    mode: int | None = None
    asked: float | None = None  # the planned speed, where it is known
    slot: int = 0
    devices: Devices | None = None  # only in the first span of an attempt


class RunSpan(NamedTuple):
    """A stretch of time in which a job ran, in seconds from its batch's start."""

    start: float
    end: float
    setting: SpanSetting


class Attempt(NamedTuple):
    spans: list[RunSpan]
    cpu_seconds: float


class JobRecord(TrackedJob):
    launch: int | None = None
    spans: list[RunSpan] = field(default_factory=list)  # of its last attempt
    cpu_seconds: float = 0.0
    peak: float = 0.0  # megabytes
    earlier_attempts: list[Attempt] = field(default_factory=list)
    learnt: bool = False  # the history needs nothing more of it
    slot: int = 0  # from 1; no two begun jobs of a batch have the same
    signal: int | None = None  # that ended its first process
    timed_out: bool = False
    serial: int = 0  # of its latest change, counted over its batch
    cpu_wait_seconds: float = 0.0  # for which its threads could run and had no CPU

    @property
    def shown_fields(self) -> tuple[str, ...]:
        """The fields that a batch's status has for this job."""
        return SHOWN_FIELDS

    @property
    def seconds(self) -> float:
        """The time for which its last attempt ran."""
        return sum(span.end - span.start for span in self.spans)

    def set_attempt_aside(self) -> None:
        """Make room for another attempt. A run's pieces are those of the last, and earlier ones are listed apart."""
        if self.spans:
            self.earlier_attempts.append(Attempt(self.spans, self.cpu_seconds))
        self.spans = []
        self.cpu_seconds = self.cpu_wait_seconds = 0.0
        self.signal = None
        self.timed_out = False

    @property
    def was_stopped(self) -> bool:
        """Whether its last attempt was suspended on the way. A span also ends where only the speed changes."""
        return any(earlier.end < later.start for earlier, later in pairwise(self.spans))


Record = TypeVar("Record", bound=JobRecord)


def job_from_row(shown: str, kept: str, record_type: type[Record]) -> Record:
    fields = from_json(f"{shown[:-1]},{kept[1:]}")
    if "ending" in fields:  # it was written by version 1
        sentence = fields["reason"] if fields["state"] == JobState.CANCELLED else fields["ending"]
        fields["called_off"] = call_off_in_version_1(sentence)
    return msgspec.convert(fields, record_type)
