"""Running the islands of a round on the workers of a Dask cluster."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

from simsched.cluster.connection import Dask, LostError, workers_of
from simsched.cluster.executor import outcome, start
from simsched.cluster.islands.island import Harvest, Round, interrupt, run_round
from simsched.model import NoPlanError
from simsched.planning.effort import Draft, Effort
from simsched.planning.record import Record

_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_ROLL_CALLS = 0.01, 0.5

log = logging.getLogger("simsched")


class DaskCrew:
    """`threads` are those of each island; by default they are its worker's."""

    def __init__(self, client: Dask, threads: int | None = None) -> None:
        self._client, self._threads = client, threads
        self._search, self._workers = uuid4().hex, workers_of(client)

    def size(self) -> int:
        return max(len(self._roll_call()), 1)

    def run(
        self, rounds: Sequence[Round], effort: Effort, progress: Callable[[float], None]
    ) -> tuple[list[Draft], float]:
        """Dask starts a lost worker's island again on another."""
        began, running = time.monotonic(), self._start(rounds)
        seconds, called, enough = rounds[0].seconds, began, False
        harvests, refusals = dict[int, Harvest](), list[NoPlanError]()
        try:
            while running:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                for island in [island for island, future in running.items() if future.done()]:
                    try:
                        harvests[island] = outcome(running.pop(island))
                    except NoPlanError as error:
                        refusals.append(error)
                    else:  # with an evaluation budget alone, no result may depend on who ends first
                        enough |= seconds < math.inf and _is_proven(rounds[island], effort, harvests[island].draft)
                now, stopping = time.monotonic(), enough or effort.interrupted.is_set()
                if running and stopping:
                    self._interrupt()
                if running and now - called >= _SECONDS_BETWEEN_ROLL_CALLS:
                    called = now
                    if not self._roll_call() and (stopping or now - began > seconds):
                        raise LostError("the cluster has lost its last worker")
                progress(max(1 - len(running) / len(rounds), min((now - began) / max(seconds, 1e-9), 1)))
        except BaseException:
            for future in running.values():
                future.release()
            self._interrupt()
            raise
        if not harvests:
            raise max(refusals, key=lambda error: error.proven)
        start_up = max(harvest.start_up for harvest in harvests.values())
        return [harvests[island].draft for island in sorted(harvests)], time.monotonic() - began - start_up

    def _start(self, rounds: Sequence[Round]) -> dict[int, Any]:
        workers, futures = sorted(self._roll_call().items()), {}
        for island, own in enumerate(rounds):
            worker, threads = workers[island % len(workers)] if workers else (None, 1)
            call = partial(run_round, replace(own, threads=self._threads or threads), self._search)
            placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
            futures[island] = start(self._client, call, "island", **placement)
        return futures

    def _roll_call(self) -> dict[str, int]:
        known, self._workers = self._workers, workers_of(self._client)
        for worker in sorted(known.keys() - self._workers.keys()):
            log.warning("the worker %s was lost", worker)
        return self._workers

    def _interrupt(self) -> None:
        with suppress(LostError, OSError, CancelledError):
            if workers_of(self._client):
                self._client.run(interrupt, self._search, on_error="ignore")


def _is_proven(own: Round, effort: Effort, draft: Draft) -> bool:
    record = Record(own.scenario, effort, draft.pieces)
    record.raise_bound(draft.lower_bound)
    return record.proven
