"""What the daemon and the supervisor say to each other: JSON objects, one a line, on a Unix socket.

The supervisor greets with `{"version", "revision", "epoch", "records"}`. It then sends the record of each launch that
ends and, while it is asked to, `{"usage": [UsageSample, ...]}`. The daemon sends orders, named by their key `do`.
Where a job that was sent ahead has started in the place of a launch, the record comes as `{"followed": record}`.
A recall is answered with `{"recalled": true}`, after every record of a launch that was followed.

A supervisor outlives an upgrade, so either side may be of an earlier release. One whose greeting has no revision
ignores the optional keys of a start, and takes an unknown order for an end: never send it a later order.
"""

import socket
from collections.abc import Sequence
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from msgspec import Meta, Struct

from simsched.quick_json import from_json, quick_json

VERSION = 1
REVISION = 3  # counts additions that leave the version's messages as they are

SOCKET = "supervisor.sock"
LOCK = "supervisor.lock"
JOURNAL = "supervisor.journal"
UNFINISHED = "supervisor.unfinished"  # an empty file, which a supervisor leaves behind unless it ends by itself

# Why a launch ended, where its own exit is not the reason. A launch with any cause did not succeed.
CANCELLED = "cancelled"
TIMEOUT = "timeout"
INTERRUPTED = "interrupted"
UNSTARTABLE = "unstartable"
OUTPUT_LOST = "output"  # its output would have filled the disk, or could not be written
REFUSED = "refused"  # it was never started, through no fault of its own

Note = TypeVar("Note")  # the daemon's `SpanSetting`, which the supervisor returns unchanged
Seconds = Annotated[float, Meta(ge=-1e18, le=1e18)]


class Span(NamedTuple, Generic[Note]):
    """A stretch of time in which a launch ran, in seconds from its batch's origin. In JSON it is a list."""

    start: Seconds
    end: Seconds | None  # None while it runs
    note: Note


class LaunchRecord(Struct, Generic[Note], omit_defaults=True):
    """One launch of a job. It holds neither the command nor the environment."""

    launch: int
    job: tuple[int, int]  # the position in its batch, and the attempt
    origin: Seconds  # the monotonic time at which its batch started
    spans: Annotated[list[Span[Note]], Meta(min_length=1)]
    timeout: Seconds | None
    ended: bool = False
    status: int | None = None  # the exit code of its first process, or minus the signal
    cause: str | None = None
    reason: str = ""  # without a cause, a remark on a launch that ended by itself
    peak: float = 0.0  # megabytes, of all its processes together; 0 if too small to be seen
    cpu: float = 0.0  # user and system seconds of all its processes
    delay: float = 0.0  # seconds that its threads waited for a CPU, as far as seen
    holds_resources: bool = False  # as in its order
    # The next two are there while it runs, for the next supervisor.
    outputs: list[tuple[str, int]] | None = None  # the path of each log, and the inode of its pipe or 0
    session: int | None = None


class UsageSample(NamedTuple):
    """What all the processes of a launch have used so far, the dead ones included. In JSON it is a list."""

    launch: int
    time: float  # monotonic
    cpu_seconds: float
    delay_seconds: float
    resident_mb: float


class Order(Struct, tag_field="do", tag=lambda name: name.removesuffix("Order").lower(), omit_defaults=True):
    """Unset keys are left out, since an earlier supervisor only asks if `base` is there. Unknown keys are ignored."""


class StartOrder(Order):
    launch: int
    job: tuple[int, int]
    origin: float
    argv: list[str]
    cwd: str
    env: dict[str, str]  # added to the last `base`
    umask: int
    log: str
    cpus: Sequence[int]
    timeout: float | None
    note: Any
    base: dict[str, str] | None = None  # the environment of this order and of later ones
    errors: str | None = None  # a file for standard error apart from `log`; each attempt then starts both afresh
    limits: dict[str, tuple[int, int]] | None = None  # as `simsched.hardware.limits.own_limits` gives them
    nice: int | None = None
    append: bool = False  # keep what earlier attempts wrote, even with `errors`
    fallback: list[str] | None = None  # what to run if the kernel cannot start `argv`
    may_be_followed: bool = False  # a job that was sent ahead may start in its place
    holds_resources: bool = False  # named ones, which go to another job as soon as this one is over
    unset: list[str] | None = None  # variables of `base` that this job does not get


class LaunchCommand(Struct, array_like=True):
    """The part of a start that a job does not take over from a launch that it follows. In JSON it is a list."""

    launch: int
    job: tuple[int, int]
    argv: list[str]
    fallback: list[str] | None
    env: dict[str, str]  # added to that launch's
    log: str
    errors: str | None
    timeout: float | None


class AheadOrder(Order):
    """Start these jobs in turn, each when a launch of their batch has ended that may be followed."""

    origin: float  # the batch's start time, which also identifies it
    jobs: list[LaunchCommand]
    slots: int  # the most launches that may run once a job has followed
    stops_at_failure: bool  # no job follows any launch after a failure, until a recall
    base: dict[str, str] | None = None


class RecallOrder(Order):
    """Drop the jobs that were sent ahead and have not started. The loss of the connection does the same."""


class StopOrder(Order):
    launch: int


class ResumeOrder(Order):
    launch: int
    cpus: Sequence[int]
    note: Any
    in_place: bool = False  # only give a running launch a new note


class EndOrder(Order):
    launch: int
    reason: str


class ForgetOrder(Order):
    """Drop the records of these launches, since the daemon has stored their ends."""

    launches: list[int]


class PinOrder(Order):
    """Change the CPUs of a launch without stopping it."""

    launch: int
    cpus: Sequence[int]


class WatchOrder(Order):
    """Turn usage reports on or off, for this connection."""

    on: bool


LaunchOrder = StopOrder | ResumeOrder | EndOrder | PinOrder
AnyOrder = StartOrder | AheadOrder | RecallOrder | ForgetOrder | WatchOrder | LaunchOrder


def boot_id() -> str:
    with open("/proc/sys/kernel/random/boot_id") as file:  # noqa: PTH123
        return file.read().strip()


def line(message: object) -> bytes:
    return quick_json(message) + b"\n"


class Channel:
    """Lines over a stream socket that never blocks."""

    def __init__(self, stream: socket.socket) -> None:
        stream.setblocking(False)
        self.stream = stream
        self.unsent = bytearray()
        self._received = b""

    def queue(self, message: object) -> None:
        self.unsent += line(message)

    def flush(self) -> None:
        """Send what the socket takes. A lost peer shows in `receive`."""
        try:
            while self.unsent:
                del self.unsent[: self.stream.send(self.unsent, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent.clear()

    def receive(self) -> list[Any] | None:
        """The complete messages that have arrived; None once the peer is gone."""
        try:
            data = self.stream.recv(1 << 16)
        except BlockingIOError:
            return []
        except OSError:
            return None
        if not data:
            return None
        *lines, self._received = (self._received + data).split(b"\n")
        return [*map(from_json, lines)]
