"""The event loop: sockets, timers, and tasks, which are coroutines that wait for conditions.

It is not asyncio's, because the daemon decides and writes once after all the events of a turn, and before it sleeps.
Between two `await`s of a task, nothing else in the daemon changes.
"""

import logging
import math
import os
import time
import types
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import zmq

from simsched.model import SimschedError
from simsched.system_errors import explain, explain_exhaustion

Result = TypeVar("Result")
Task = Coroutine[Any, None, None]
Condition = Callable[[], object]  # it is tested in every turn, so it must be quick
THREADS = 4
LONGEST_SLEEP = 86_400.0

log = logging.getLogger("simsched")


def as_message(error: Exception) -> SimschedError:
    """Turn any error into one for a user. The text of an unexpected one may quote a secret, and is not logged."""
    if isinstance(error, SimschedError):
        return error
    if isinstance(error, OSError):
        return SimschedError(explain(error))
    if cause := explain_exhaustion(error):
        return SimschedError(cause)
    import traceback

    log.error("%s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
    return SimschedError(f"a fault in simsched ({type(error).__name__}); the daemon's log has its place")


class Abandoned(Exception):
    """The result of some work is no longer wanted."""


def never() -> bool:
    return False


@types.coroutine
def _suspend(condition: Condition, seconds: float = math.inf) -> Generator[tuple[Condition, float], None, None]:
    yield condition, seconds


async def until(condition: Condition, seconds: float = math.inf) -> bool:
    """Wait until the condition holds or the time is up, and say whether it holds."""
    if not condition():
        await _suspend(condition, seconds)
    return bool(condition())


async def sleep(seconds: float) -> None:
    await _suspend(never, seconds)


class Loop:
    """A loop that calls the handlers of sockets and timers and continues tasks, and sleeps while none is due."""

    def __init__(self) -> None:
        self._poller = zmq.Poller()
        self._handlers: dict[Any, Callable[[], object]] = {}
        self._timers: dict[object, tuple[float, Callable[[], None]]] = {}
        self._waiting: dict[Task, Condition] = {}
        self._threads = ThreadPoolExecutor(THREADS)
        wake_reader, self.wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self.watch(wake_reader, partial(os.read, wake_reader, 4096))

    def watch(self, source: Any, handler: Callable[[], object], writable: bool = False) -> None:
        self._handlers[source] = handler
        self._poller.register(source, zmq.POLLIN | (zmq.POLLOUT if writable else 0))

    def unwatch(self, source: Any) -> None:
        del self._handlers[source]
        self._poller.unregister(source)

    def at(self, key: object, moment: float, action: Callable[[], None] = lambda: None) -> None:
        """Set the timer with this key, or at infinity clear it."""
        if moment == math.inf:
            self._timers.pop(key, None)
        else:
            self._timers[key] = moment, action

    def after(self, key: object, seconds: float, action: Callable[[], None] = lambda: None) -> None:
        self.at(key, time.monotonic() + seconds, action)

    def is_set(self, key: object) -> bool:
        return key in self._timers

    def start(self, task: Task) -> None:
        """Run the task until it waits. The loop continues it when its wait is over."""
        self._waiting.pop(task, None)
        self._timers.pop(task, None)
        with suppress(StopIteration):
            self._waiting[task], seconds = task.send(None)
            self.after(task, seconds, partial(self.start, task))

    def in_background(self, task: Task) -> None:
        """Start a task that nothing waits for, and whose error is only logged."""

        async def logged() -> None:
            try:
                await task
            except Exception as error:
                log.error("%s", as_message(error))

        self.start(logged())

    async def in_thread(
        self, work: Callable[[], Result], unless: Condition = never, threads: Executor | None = None
    ) -> Result:
        """Do the work on another thread. Raises Abandoned as soon as `unless` holds, and lets the work run out."""
        future = (threads or self._threads).submit(work)
        future.add_done_callback(self._wake)
        await _suspend(lambda: future.done() or unless())
        if unless():
            raise Abandoned
        return future.result()

    def continue_tasks(self) -> bool:
        """Continue the tasks whose conditions hold, the longest waiting first, and say whether there were any."""
        has_continued = False
        for task, condition in list(self._waiting.items()):
            if condition():
                has_continued = True
                self.start(task)
        return has_continued

    def turn(self) -> None:
        """Wait for the next events, and handle them. If a task has anything to do first, there is no wait."""
        timeout = 0 if self.continue_tasks() else self._milliseconds_to_next_timer()
        for source, _ in self._poller.poll(timeout):
            if handler := self._handlers.get(source):
                handler()
        now = time.monotonic()
        for key in [key for key, (moment, _) in self._timers.items() if moment <= now]:
            if key in self._timers and self._timers[key][0] <= now:
                self._timers.pop(key)[1]()
        self.continue_tasks()

    def _milliseconds_to_next_timer(self) -> int | None:
        if not self._timers:
            return None
        wait = min(moment for moment, _ in self._timers.values()) - time.monotonic()
        return math.ceil(min(max(wait, 0), LONGEST_SLEEP) * 1000)

    def _wake(self, _: object) -> None:
        with suppress(BlockingIOError):  # a full pipe wakes the loop as well
            os.write(self.wake_writer, b"\0")
