"""What is stored of a batch on a cluster. Times are in seconds from the batch's start, unless they say otherwise."""

from typing import Any

from msgspec import Struct, field

from simsched.client.job_status import JobStatus
from simsched.client.messages import Context, Planning
from simsched.model import Piece

VERSION = 1


class Site(Struct):
    """A host with its daemon, as the survey found it."""

    identity: str  # the same for every worker that shares the daemon, and across their restarts
    name: str
    cpus: list[int]  # of each core
    host: dict[str, Any]
    jobs: list[dict[str, Any]]  # every job of the batch, with the time and the demand that it has there
    profiled: bool = True


class Submission(Struct, kw_only=True):
    """What never changes."""

    version: int = VERSION
    key: str  # unique among all submitters
    address: str
    name: str
    submitted: float  # Unix time
    planning: Planning
    fail_fast: bool
    priority: int
    lost_after: float
    settings: dict[str, Any]  # the scenario's keys other than its host and its jobs
    sites: list[Site]
    predicted_makespan: float | None


class JobEntry(JobStatus):
    site: int | None = None  # none: whichever has room first
    part: int | None = None  # none: no daemon has it
    earlier_attempts: int = 0  # in parts before this one
    spent: int = 0  # of its retries, on lost hosts
    pieces: list[Piece] = field(default_factory=list)  # on its host's cores
    cancelled: bool = False


class Part(Struct):
    """Jobs that one daemon gets as one batch. It is stored before it is sent, and its number makes its token."""

    site: int
    jobs: list[int]
    batch: str | None = None  # that daemon's id for it
    seen: str = ""  # stands for its state at the last visit
    origin: float | None = None  # when it started
    closed: bool = False  # that daemon has finished it
    abandoned: bool = False  # its host was lost, so its jobs have failed or moved


class State(Struct, kw_only=True):
    version: int = VERSION
    context: Context | None  # until nothing can need the environment again
    jobs: list[JobEntry]
    parts: list[Part] = []
    lost: list[int] = []  # sites
    notes: list[str] = []
    started: float | None = None  # Unix times
    finished: float | None = None
    paused: bool = False
    cancelled: bool = False
    halted: bool = False  # by --fail-fast


class Order(Struct):
    """What a user asks of a batch that is under way: cancel, pause, resume or retry."""

    action: str
    job: str | None = None
    cancelled: bool = False
