"""What the supervisor reports, as the daemon decodes it. `messages.py` describes each field of a launch."""

import signal
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from simsched.dispatching.states import JobState
from simsched.store.records import SpanSetting

from . import messages
from .messages import UsageSample

TIMEOUT_STATUS = 124  # as timeout(1) gives
SIGNAL_STATUS = 128  # a shell adds the signal's number to this
_SIGNAL_NAMES = {number.value: number.name for number in signal.Signals}


class Span(NamedTuple):
    start: float
    end: float | None  # None while it runs
    setting: SpanSetting


class LaunchReport(Struct):
    launch: int
    job: tuple[int, int]  # the position in its batch, and the attempt
    origin: float
    spans: list[Span]
    ended: bool = False
    status: int | None = None
    cause: str | None = None
    reason: str | None = None
    peak: float = 0.0
    cpu: float = 0.0
    delay: float = 0.0

    @property
    def outcome(self) -> tuple[JobState, str | None]:
        """How the attempt ended, and the reason for its user."""
        if self.cause:
            return JobState.INTERRUPTED if self.cause == messages.INTERRUPTED else JobState.FAILED, self.reason
        if not self.status:
            return JobState.DONE, self.reason
        if self.status > 0:
            return JobState.FAILED, f"exit code {self.status}"
        return JobState.FAILED, f"killed by {_SIGNAL_NAMES.get(-self.status, f'signal {-self.status}')}"

    @property
    def exit_code(self) -> int | None:
        """The code that a shell would give."""
        if self.status is None:
            return None
        if self.cause == messages.TIMEOUT:
            return TIMEOUT_STATUS
        if self.cause and not self.status:  # its first process succeeded, but not its work as a whole
            return None if self.cause == messages.CANCELLED else 1
        return self.status if self.status >= 0 else SIGNAL_STATUS - self.status


class Greeting(NamedTuple):
    """Every launch whose end the store may lack. `epoch` stays the same for as long as no launch is missing."""

    epoch: str
    launches: dict[int, LaunchReport]
    is_outdated: bool = False  # the supervisor is of an earlier release

    def is_running(self, launch: int) -> bool:
        return launch in self.launches and not self.launches[launch].ended


class Ended(NamedTuple):
    launch: LaunchReport
    was_followed: bool  # the first of the jobs that were sent ahead has started in its place


class Measured(NamedTuple):
    samples: list[UsageSample]


class Recalled(NamedTuple):
    pass


Report = Greeting | Ended | Measured | Recalled


def decode_report(message: dict[str, Any]) -> Report | None:
    """The report in a message, or None for the greeting of a supervisor that speaks another version."""
    match message:
        case {"followed": record}:
            return Ended(msgspec.convert(record, LaunchReport), was_followed=True)
        case {"launch": _}:
            return Ended(msgspec.convert(message, LaunchReport), was_followed=False)
        case {"usage": samples}:
            return Measured([UsageSample(*sample) for sample in samples])
        case {"recalled": _}:
            return Recalled()
        case {"version": messages.VERSION, "epoch": epoch, "records": records}:
            return greeting_of(epoch, records)._replace(is_outdated=message.get("revision", 1) < messages.REVISION)
    return None


def greeting_of(epoch: str, records: list[Any]) -> Greeting:
    """The greeting with these records. One that cannot be read is left out, and then the epoch changes."""
    launches = {}
    for record in records:
        with suppress(msgspec.ValidationError):
            launch = msgspec.convert(record, LaunchReport)
            launches[launch.launch] = launch
    return Greeting(
        epoch if len(launches) == len(records) else f"{epoch} less {len(records) - len(launches)}", launches
    )
