"""What the daemon and the supervisor say to each other: JSON objects, one a line, on a Unix socket.

The supervisor greets with `{"version", "epoch", "records"}` and then sends the record of each launch that ends. The
daemon sends orders, named by their key `do`: start, stop, resume, end and forget. A resume that is `in_place`
only gives a running launch a new note. It has no name of its own, because a supervisor of an earlier release, which
outlives an upgrade, takes an unknown order for an end.
"""

import json
import socket
from pathlib import Path
from typing import Any, NotRequired, TypedDict

VERSION = 1
SOCKET, LOCK, JOURNAL = "supervisor.sock", "supervisor.lock", "supervisor.journal"

# Why a launch ended, where its own exit is not the reason.
CANCELLED, TIMEOUT, INTERRUPTED, UNSTARTABLE = "cancelled", "timeout", "interrupted", "unstartable"
REFUSED = "refused"  # it was never started, through no fault of its own


class Record(TypedDict):
    """One launch of a job. It holds neither the command nor the environment."""

    launch: int
    job: list[int]  # the position in its batch, and the attempt
    origin: float  # the monotonic time at which its batch started
    spans: list[list[Any]]  # [start, end or None while it runs, the daemon's note], in seconds from the origin
    timeout: float | None
    ended: NotRequired[bool]
    status: NotRequired[int]  # the exit code, or minus the signal
    cause: NotRequired[str]
    reason: NotRequired[str]
    peak: NotRequired[float]  # megabytes


def boot_id() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)


def line(message: object) -> bytes:
    return _ENCODER.encode(message).encode() + b"\n"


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
        return [json.loads(text.decode()) for text in lines]
