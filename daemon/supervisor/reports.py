"""What the supervisor reports, as the daemon decodes it."""

import signal
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from simsched.dispatching.states import JobState
from simsched.store.records import SpanSetting

from . import messages
from .messages import LaunchRecord, UsageSample

TIMEOUT_STATUS = 124  # as timeout(1) gives
SIGNAL_STATUS = 128  # a shell adds the signal's number to this
_SIGNAL_NAMES = {number.value: number.name for number in signal.Signals}

LaunchReport = LaunchRecord[SpanSetting]


def outcome_of(launch: LaunchReport) -> tuple[JobState, str | None]:
    """How the attempt ended, and the reason for its user."""
    if launch.cause:
        return JobState.INTERRUPTED if launch.cause == messages.INTERRUPTED else JobState.FAILED, launch.reason
    if not launch.status:
        return JobState.DONE, launch.reason or None
    if launch.status > 0:
        return JobState.FAILED, f"exit code {launch.status}"
    return JobState.FAILED, f"killed by {_SIGNAL_NAMES.get(-launch.status, f'signal {-launch.status}')}"


def exit_code_of(launch: LaunchReport) -> int | None:
    """The code that a shell would give."""
    if launch.status is None:
        return None
    if launch.cause == messages.TIMEOUT:
        return TIMEOUT_STATUS
    if launch.cause and not launch.status:  # its first process succeeded, but not its work as a whole
        return None if launch.cause == messages.CANCELLED else 1
    return launch.status if launch.status >= 0 else SIGNAL_STATUS - launch.status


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
