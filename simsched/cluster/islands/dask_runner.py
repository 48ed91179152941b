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
from simsched.cluster.islands.island import Round, RoundResult, interrupt, run_round
from simsched.model import NoPlanError
from simsched.model.tolerances import ROUNDING
from simsched.planning.best_plan import BestPlan
from simsched.planning.effort import Draft, Effort

_POLL_SECONDS = 0.01
_SECONDS_BETWEEN_WORKER_CHECKS = 0.5

log = logging.getLogger("simsched")


class DaskIslandRunner:
    """`threads` are those of each island; by default they are its worker's."""

    def __init__(self, client: Dask, threads: int | None = None) -> None:
        self._client = client
        self._threads = threads
        self._search = uuid4().hex
        self._workers = workers_of(client)

    def size(self) -> int:
        return max(len(self._refresh_workers()), 1)

    def run(
        self, rounds: Sequence[Round], effort: Effort, progress: Callable[[float], None]
    ) -> tuple[list[Draft], float]:
        """Dask starts a lost worker's island again on another."""
        began = last_check = time.monotonic()
        running = self._start(rounds)
        seconds = rounds[0].seconds
        enough = False
        results: dict[int, RoundResult] = {}
        refusals: list[NoPlanError] = []
        try:
            while running:
                time.sleep(_POLL_SECONDS)
                for island in [island for island, future in running.items() if future.done()]:
                    try:
                        results[island] = outcome(running.pop(island))
                    except NoPlanError as error:
                        refusals.append(error)
                    else:  # with an evaluation budget alone, no result may depend on who ends first
                        enough |= seconds < math.inf and _is_proven(rounds[island], effort, results[island].draft)
                now = time.monotonic()
                stopping = enough or effort.interrupted.is_set()
                if running and stopping:
                    self._interrupt()
                if running and now - last_check >= _SECONDS_BETWEEN_WORKER_CHECKS:
                    last_check = now
                    if not self._refresh_workers() and (stopping or now - began > seconds):
                        raise LostError("the cluster has lost its last worker")
                progress(max(1 - len(running) / len(rounds), min((now - began) / max(seconds, ROUNDING), 1)))
        except BaseException:
            for future in running.values():
                future.release()
            self._interrupt()
            raise
        if not results:
            raise max(refusals, key=lambda error: error.proven)
        start_up = max(result.start_up for result in results.values())
        return [results[island].draft for island in sorted(results)], time.monotonic() - began - start_up

    def _start(self, rounds: Sequence[Round]) -> dict[int, Any]:
        workers = sorted(self._refresh_workers().items())
        futures = {}
        for island, task in enumerate(rounds):
            worker, threads = workers[island % len(workers)] if workers else (None, 1)
            call = partial(run_round, replace(task, threads=self._threads or threads), self._search)
            placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
            futures[island] = start(self._client, call, "island", **placement)
        return futures

    def _refresh_workers(self) -> dict[str, int]:
        known = self._workers
        self._workers = workers_of(self._client)
        for worker in sorted(known.keys() - self._workers.keys()):
            log.warning("the worker %s was lost", worker)
        return self._workers

    def _interrupt(self) -> None:
        with suppress(LostError, OSError, CancelledError):
            if workers_of(self._client):
                self._client.run(interrupt, self._search, on_error="ignore")


def _is_proven(task: Round, effort: Effort, draft: Draft) -> bool:
    best = BestPlan(task.scenario, effort, draft.pieces)
    best.raise_bound(draft.lower_bound)
    return best.proven
