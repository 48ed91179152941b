"""What the policy asks of whoever drives it. Cores are numbered as on the dispatcher's host."""

from typing import Any, NamedTuple

from simsched.model import Plan, Scenario

BatchKey = Any  # whatever hashable value the driver knows a batch by


class Start(NamedTuple):
    batch: BatchKey
    job: str
    cores: tuple[int, ...]
    speed: float
    mode: int | None


class Suspend(NamedTuple):
    """The job gives up its cores and keeps its memory."""

    batch: BatchKey
    job: str


class Resume(NamedTuple):
    batch: BatchKey
    job: str
    cores: tuple[int, ...]
    speed: float


class Replan(NamedTuple):
    """The batch has drifted. It goes on meanwhile, and a plan for `scenario` may be given to `Dispatcher.replace`."""

    batch: BatchKey
    scenario: Scenario  # the jobs that have not started, with times counted from now
    seconds: float  # the planning time that the rest is worth
    start_from: Plan  # the present decisions for those jobs, so that the new plan is no worse


Action = Start | Suspend | Resume | Replan


class Adopted(NamedTuple):
    """A job that had begun before its batch was added."""

    cores: tuple[int, ...]
    since: float
    suspended: bool = False
