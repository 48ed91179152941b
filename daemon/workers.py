"""Worker processes, so that planning neither holds up the daemon nor grows it. Run as a module, this is one.

Calls are pickled, over pipes that only the daemon and its own child hold.
"""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from simsched.model import SimschedError
from simsched.own_python import python_command

from .loop import Abandoned, Condition, Loop, as_message, never, until

Result = TypeVar("Result")
KEEP_IDLE = 15.0  # seconds
LOW_NICENESS = 10  # for a worker that has no core to itself


class Workers:
    def __init__(self, loop: Loop, most: int) -> None:
        self._loop = loop
        self._threads = ThreadPoolExecutor(most)  # one waits for each busy worker
        self._places = most
        self._idle: list[subprocess.Popen[bytes]] = []

    async def run(self, call: Callable[[], Result], unless: Condition = never, low_priority: bool = False) -> Result:
        """Make the call in a worker. As soon as `unless` holds, that worker is killed and Abandoned is raised."""
        await until(lambda: self._places or unless())
        if unless():
            raise Abandoned
        self._idle = [worker for worker in self._idle if worker.poll() is None]
        worker = self._idle.pop() if self._idle else _start()
        self._places -= 1
        try:
            result = await self._loop.in_thread(partial(_ask, worker, call, low_priority), unless, self._threads)
        except Exception:
            worker.kill()
            self._threads.submit(_end, worker)
            raise
        finally:
            self._places += 1
        self._idle.append(worker)
        self._loop.after(self, KEEP_IDLE, self._end_idle_workers)
        if isinstance(result, SimschedError):
            raise result
        return result

    def _end_idle_workers(self) -> None:
        while self._idle:
            _end(self._idle.pop())


def _ask(worker: subprocess.Popen[bytes], call: Callable[[], Result], low_priority: bool) -> Result | SimschedError:
    assert worker.stdin and worker.stdout
    try:
        if low_priority:
            os.setpriority(os.PRIO_PROCESS, worker.pid, max(LOW_NICENESS, os.nice(0)))
        pickle.dump(call, worker.stdin)
        worker.stdin.flush()
        result: Result | SimschedError = pickle.load(worker.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        _end(worker)
        raise SimschedError(f"the worker process died (status {worker.returncode}), perhaps out of memory") from None
    return result


def _start() -> subprocess.Popen[bytes]:
    command = python_command("simsched_daemon.workers")
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)


def _end(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:
        worker.kill()


def _serve() -> None:
    logging.basicConfig(format="%(asctime)s worker: %(message)s")
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:  # the daemon is gone, and no result is wanted
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            result = calls.get()()
        except Exception as error:
            result = as_message(error)
        pickle.dump(result, results)
        results.flush()


if __name__ == "__main__":
    _serve()
