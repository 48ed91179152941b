"""What the store keeps of a batch and of each of its jobs."""

from typing import Any, NamedTuple

from msgspec import Struct, field

from simsched.client.job_status import SHOWN_FIELDS, JobStatus
from simsched.client.messages import Planning


class Header(Struct, kw_only=True):
    id: int = 0
    name: str
    planning: Planning
    simulate: bool = False
    fail_fast: bool = False
    priority: int = 0
    state: str = "planning"
    counts: dict[str, int] = {}
    submitted: float  # Unix times, for people; no duration comes from them
    started: float | None = None
    finished: float | None = None
    origin: float | None = None  # the monotonic time of its start, in the boot named next
    boot: str = ""
    epoch: str = ""  # of the supervisor's journal that holds its launches
    paused: bool = False
    cancelled: bool = False
    notes: list[str] = []
    error: dict[str, str] | None = None
    predicted_makespan: float | None = None
    makespan: float | None = None
    measured_energy: float | None = None
    retry_token: str = ""

    def summary(self, problem: str | None = None) -> dict[str, Any]:
        """What a client is told. `problem` is what holds the batch up just now."""
        return {
            "version": 1,
            "batch": str(self.id),
            "name": self.name,
            "state": self.state,
            "counts": {state: count for state, count in self.counts.items() if count},
            "simulated": self.simulate,
            "priority": self.priority,
            "submitted": self.submitted,
            "started": self.started,
            "finished": self.finished,
            "predicted_makespan": self.predicted_makespan,
            "makespan": self.makespan,
            "measured_energy": self.measured_energy,
            "notes": list(self.notes),
            "error": self.error,
            "problem": problem,
        }


class Setting(NamedTuple):
    """How a job ran during one span. It is the note that the supervisor keeps for the daemon."""

    cpus: list[int]
    speed: float  # in force
    mode: int | None = None  # in an attempt's first span
    asked: float | None = None  # the planned speed, where it is known


class JobRecord(JobStatus):
    position: int = 0
    launch: int | None = None
    spans: list[list[Any]] = field(default_factory=list)  # of its last attempt: [start, end, Setting]
    peak: float = 0.0  # megabytes
    retried: int = 0
    ending: str | None = None  # why it was told to end
    learnt: bool = False  # the history has it


KEPT_FIELDS = JobRecord.__struct_fields__[len(SHOWN_FIELDS) :]
