"""The executor that a sweep uses unless it is given another."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from simsched.model import SimschedError
from simsched.planning.effort import usable_cores

Result = TypeVar("Result")


class LocalProcesses(Executor):
    """Worker processes on this machine, by default one for each core.

    Unlike in one process pool, a process that dies takes only its own call with it, and is replaced. The processes
    end at once with `shutdown(cancel_futures=True)`, with an exception in a `with` block, or with their parent.
    """

    def __init__(self, processes: int | None = None) -> None:
        self._callers = ThreadPoolExecutor(processes or usable_cores())
        self._per_thread = threading.local()
        self._pools: list[ProcessPoolExecutor] = []
        self._watched_end, self._keep_alive = multiprocessing.Pipe(duplex=False)

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        return self._callers.submit(self._call, fn, *args, **kwargs)

    def _call(self, function: Callable[..., Result], *args: Any, **kwargs: Any) -> Result:
        if getattr(self._per_thread, "pool", None) is None:
            setup = (self._watched_end, logging.getLogger("simsched").getEffectiveLevel())
            # Forking a process that has threads can deadlock the child.
            self._per_thread.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up_worker, setup)
            self._pools.append(self._per_thread.pool)
        try:
            result: Result = self._per_thread.pool.submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            self._per_thread.pool = None
            raise SimschedError("its process ended abruptly: it was killed, ran out of memory or crashed") from None
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if cancel_futures:
            self._callers.shutdown(wait=False, cancel_futures=True)
            self._keep_alive.close()
        self._callers.shutdown(wait=wait)
        if wait:
            for pool in self._pools:
                pool.shutdown()
            self._keep_alive.close()
            self._watched_end.close()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)


def _set_up_worker(parent_pipe: Connection, log_level: int) -> None:
    # Ctrl-C reaches the whole process group. A search that it cut short must not pass for a finished one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="simsched: %(message)s")
    logging.getLogger("simsched").setLevel(log_level)
    threading.Thread(target=_end_with, args=(parent_pipe,), daemon=True).start()


def _end_with(parent_pipe: Connection) -> None:
    with suppress(EOFError, OSError):
        parent_pipe.recv_bytes()
    os._exit(1)
