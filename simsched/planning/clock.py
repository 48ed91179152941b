"""The planning clock. It stands still during start-up work: imports, compilation, loading compiled code."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at = 0.0
        self._lost = 0.0

    def now(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.monotonic()) - self._lost

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.monotonic()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._lost += time.monotonic() - self._paused_at


_CLOCK = _Clock()
now = _CLOCK.now
pause = _CLOCK.pause
resume = _CLOCK.resume


@contextmanager
def starting_up() -> Iterator[None]:
    """Wrap a late import in this, so that it does not count against the time limit."""
    pause()
    try:
        yield
    finally:
        resume()
