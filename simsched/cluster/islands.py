"""One search on many machines: islands search apart in rounds, and exchange their best plans in between."""

import math
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from uuid import uuid4

from simsched.cluster.connection import Dask
from simsched.cluster.executor import outcome, start
from simsched.cluster.island import Harvest, Round, interrupt, run_round
from simsched.model import NoPlanError, Piece, Scenario
from simsched.planning.effort import Draft, Effort, Status
from simsched.planning.record import Record
from simsched.planning.retiming import retime, standing

REPRODUCIBLE_ISLANDS = 8  # with an evaluation budget alone, whatever the number of workers
SHARES = (1, 2, 4, 8)  # of the effort, by round: a longer cooling goes deeper, so the last has the most
SHORTEST_ROUND, FEWEST_EVALUATIONS = 0.1, 1000
_SECONDS_BETWEEN_LOOKS = 0.01


class Islands:
    """A planner. `threads` are those of each island; by default they are its worker's."""

    def __init__(self, client: Dask, algorithm: str, threads: int | None = None) -> None:
        self._client, self._algorithm, self._threads = client, algorithm, threads
        self._search = uuid4().hex

    def __call__(self, scenario: Scenario, effort: Effort) -> Draft:
        timed, seconds_left = effort.deadline < math.inf, effort.seconds_left
        count = max(len(self._client.nthreads()), 1) if timed else REPRODUCIBLE_ISLANDS
        count = min(count, effort.evaluations or count)
        shares = self._shares(seconds_left, (effort.evaluations or math.inf) / count)
        plans: Sequence[Sequence[Piece] | None] = [self._given(scenario, effort)] * count
        seeds, done = random.Random(effort.seed), 0
        record: Record | None = None

        for number, share in enumerate(shares, start=1):
            if record and number == len(shares):
                plans = [record.pieces] * count
            evaluations = effort.evaluations and max(effort.evaluations * share // (sum(shares) * count), 1)
            common = Round(
                self._search,
                scenario,
                self._algorithm,
                effort.parameters,
                effort.baseline,
                seconds=seconds_left * share / (sum(shares) - done),
                evaluations=evaluations,
                lower_bound=record.bound if record else effort.lower_bound,
                anneals_only=self._algorithm == "auto",
            )
            rounds = [replace(common, seed=seeds.getrandbits(63), start_from=own) for own in plans]
            rounds[0] = replace(rounds[0], anneals_only=False)
            began = time.monotonic()
            harvests = self._run(rounds, effort, record, (done / sum(shares), share / sum(shares)))
            seconds_left -= time.monotonic() - began - max(harvest.start_up for harvest in harvests)
            done += share
            record = record or Record(scenario, effort, harvests[0].draft.pieces)
            for harvest in harvests:
                record.take(harvest.draft)
            if record.proven or effort.interrupted.is_set() or seconds_left <= 0:
                break
            plans = exchanged(scenario, [harvest.draft.pieces for harvest in harvests], count)
        assert record
        searched = f"{count} islands searched" if count > 1 else "One island searched"
        told = f"{searched} for {number} rounds." if number > 1 else f"{searched} for one round."
        return replace(record.draft(), notes=(told,))

    def _shares(self, seconds: float, evaluations: float) -> Sequence[int]:
        """Fewer rounds where they would be too short to pay, and one where a round would lose a search tree."""
        rounds = 1 if self._algorithm == "mip" else len(SHARES)
        while rounds > 1 and min(seconds / SHORTEST_ROUND, evaluations / FEWEST_EVALUATIONS) < sum(SHARES[:rounds]):
            rounds -= 1
        return SHARES[:rounds]

    @staticmethod
    def _given(scenario: Scenario, effort: Effort) -> Sequence[Piece] | None:
        with suppress(ValueError):  # its order no longer fits the precedence or the memory
            return retime(scenario, effort.start_from.pieces, keep_starts=True) if effort.start_from else None
        return None

    def _run(
        self, rounds: list[Round], effort: Effort, record: Record | None, stretch: tuple[float, float]
    ) -> list[Harvest]:
        """The harvests of the islands that found a plan. Dask starts a lost worker's island again on another."""
        workers = sorted(self._client.nthreads().items())
        futures = []
        for position, own in enumerate(rounds):
            worker, threads = workers[position % len(workers)] if workers else (None, 1)
            call = partial(run_round, replace(own, threads=self._threads or threads))
            placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
            futures.append(start(self._client, call, "island", **placement))
        seconds, running, started_up, enough = rounds[0].seconds, futures, time.monotonic(), False
        status = Status(record.value, record.bound, record.evaluations, 0) if record else Status(None, None, 0, 0)
        try:
            while running:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                ended = [future for future in running if future.done()]
                running = [future for future in running if future not in ended]
                for future in ended if running and seconds < math.inf else ():
                    if future.status == "finished":
                        enough |= _is_proven(rounds[0].scenario, effort, future.result().draft)
                if running and (enough or effort.interrupted.is_set()):
                    self._client.run(interrupt, self._search, on_error="ignore")
                part = max(1 - len(running) / len(futures), min((time.monotonic() - started_up) / seconds, 1))
                effort.report(status._replace(done=stretch[0] + part * stretch[1]))
        except KeyboardInterrupt:
            self._client.run(interrupt, self._search, on_error="ignore")
            raise
        harvests, refusals = [], []
        for future in futures:
            try:
                harvests.append(outcome(future))
            except NoPlanError as error:
                refusals.append(error)
        if not harvests:
            raise max(refusals, key=lambda error: error.proven)
        return harvests


def exchanged(scenario: Scenario, plans: Sequence[Sequence[Piece]], count: int) -> list[Sequence[Piece]]:
    """The islands form a ring, and each goes on from the better of its own plan and its neighbour's.

    So a good plan spreads by one island a round, and the others keep their variety meanwhile.
    """
    standings = [standing(scenario, pieces) for pieces in plans]
    kept = [plans[min(own, own - 1, key=standings.__getitem__)] for own in range(len(plans))]
    return [kept[island % len(kept)] for island in range(count)]


def _is_proven(scenario: Scenario, effort: Effort, draft: Draft) -> bool:
    record = Record(scenario, effort, draft.pieces)
    record.raise_bound(draft.lower_bound)
    return record.proven
