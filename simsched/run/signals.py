"""What signals mean to a run: INT and TERM end the jobs, HUP leaves them running, and Ctrl-Z pauses them."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from simsched.run.console import TerminalLostError


class EndRequested(BaseException):
    """Raised in the main thread, wherever it is, since it may be blocked on a full pipe."""

    def __init__(self, number: int) -> None:
        self.number = number


class SignalWatch:
    def __init__(self) -> None:
        self.hung_up = False
        self.pause_requested = False
        self.distrust_input: Callable[[], None] = lambda: None  # the same signal may have killed its writer
        self.wake: Callable[[], None] = lambda: None  # makes the main thread look at the two flags
        self._is_deferring = False
        self._deferred: int | None = None

    @contextmanager
    def installed(self) -> Iterator[None]:
        """A signal that was ignored, as under nohup, stays ignored."""
        handlers = {
            signal.SIGINT: self._end,
            signal.SIGTERM: self._end,
            signal.SIGQUIT: self._end,
            signal.SIGHUP: self._hang_up,
            signal.SIGTSTP: self._pause,
        }
        previous = {
            number: signal.signal(number, handler)
            for number, handler in handlers.items()
            if signal.getsignal(number) != signal.SIG_IGN
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    @contextmanager
    def deferring_the_end(self) -> Iterator[None]:
        """A batch cannot be cancelled before its id is known. A second signal does not wait."""
        self._is_deferring = True
        try:
            yield
        finally:
            self._is_deferring = False
        if self._deferred:
            raise EndRequested(self._deferred)

    def check_for_hangup(self) -> None:
        if self.hung_up:
            raise TerminalLostError

    def _end(self, number: int, frame: FrameType | None) -> None:
        self.distrust_input()
        if not self._is_deferring or self._deferred:
            raise EndRequested(number)
        self._deferred = number

    def _hang_up(self, number: int, frame: FrameType | None) -> None:
        self.hung_up = True
        self.distrust_input()
        self.wake()

    def _pause(self, number: int, frame: FrameType | None) -> None:
        self.pause_requested = True
        self.wake()
