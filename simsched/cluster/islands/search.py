"""The islands search apart for most of the effort, and then refine the best plan together in short rounds.

A cooling goes deeper the longer it is, and a new one at full heat forgets its start. So the first round is long, and
the others start ever colder.
"""

import logging
import math
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from simsched.cluster.connection import LostError
from simsched.cluster.islands.island import Round
from simsched.model import Piece, Scenario
from simsched.planning.effort import Draft, Effort, Status
from simsched.planning.record import Record
from simsched.planning.retiming import retime
from simsched.report.wording import counted

REPRODUCIBLE_ISLANDS = 8  # with an evaluation budget alone, whatever the number of workers
APART = 0.7  # the first round's share of the effort
MOST_EXCHANGES = 5
SHORTEST_ROUND, FEWEST_EVALUATIONS = 0.1, 500  # of an island; less does not pay for the exchange
WARMEST, COLDEST = 0.6, 0.1  # at which a later round starts, as shares of the usual heat


class Crew(Protocol):
    """Where the islands run."""

    def size(self) -> int:
        """How many can run at once."""

    def run(
        self, rounds: Sequence[Round], effort: Effort, progress: Callable[[float], None]
    ) -> tuple[list[Draft], float]:
        """The drafts of those that found a plan, and the seconds that count against the time limit."""


class Stage(NamedTuple):
    share: float  # of the effort
    heat: float | None  # none: a whole search


class Islands:
    """A planner."""

    def __init__(self, crew: Crew, algorithm: str, most_exchanges: int = MOST_EXCHANGES) -> None:
        self._crew, self._algorithm = crew, algorithm
        self._most_exchanges = 0 if algorithm == "mip" else most_exchanges  # it would lose its search tree

    def __call__(self, scenario: Scenario, effort: Effort) -> Draft:
        seconds_left, seeds = effort.seconds_left, random.Random(effort.seed)
        count = self._crew.size() if effort.deadline < math.inf else REPRODUCIBLE_ISLANDS
        count = min(count, effort.evaluations or count)
        record: Record | None = None
        done, finished = 0.0, 0

        for share, heat in self._stages(count, seconds_left, (effort.evaluations or math.inf) / count):
            common = Round(
                scenario,
                self._algorithm,
                effort.parameters,
                effort.baseline,
                seconds=seconds_left * share / (1 - done),
                evaluations=effort.evaluations and max(int(effort.evaluations * share / count), 1),
                lower_bound=record.bound if record else effort.lower_bound,
                start_from=record.pieces if record else _given(scenario, effort),
                heat=heat,
            )
            rounds = [replace(common, seed=seeds.getrandbits(63), leads=not island) for island in range(count)]
            try:
                drafts, seconds = self._crew.run(rounds, effort, partial(_report, effort, record, done, share))
            except LostError as error:
                if not record:
                    raise
                logging.getLogger("simsched").warning("%s; this is the best plan so far", error)
                break
            record = record or Record(scenario, effort, drafts[0].pieces)
            for draft in drafts:
                record.take(draft)
            seconds_left, done, finished = seconds_left - seconds, done + share, finished + 1
            if record.proven or effort.interrupted.is_set() or seconds_left <= 0:
                break
        assert record
        return replace(
            record.draft(), notes=(f"{counted(count, 'island')} searched for {counted(finished, 'round')}.",)
        )

    def _stages(self, islands: int, seconds: float, evaluations: float) -> list[Stage]:
        room = (1 - APART) * min(seconds / SHORTEST_ROUND, evaluations / FEWEST_EVALUATIONS)
        exchanges = int(min(room, self._most_exchanges)) if islands > 1 else 0
        if not exchanges:
            return [Stage(1.0, None)]
        heats = (COLDEST + (WARMEST - COLDEST) * left / max(exchanges - 1, 1) for left in reversed(range(exchanges)))
        return [Stage(APART, None), *(Stage((1 - APART) / exchanges, heat) for heat in heats)]


def _given(scenario: Scenario, effort: Effort) -> Sequence[Piece] | None:
    with suppress(ValueError):  # its order no longer fits the precedence or the memory
        return retime(scenario, effort.start_from.pieces, keep_starts=True) if effort.start_from else None
    return None


def _report(effort: Effort, record: Record | None, done: float, share: float, part: float) -> None:
    value, bound, evaluations = (record.value, record.bound, record.evaluations) if record else (None, None, 0)
    effort.report(Status(value, bound, evaluations, done + part * share))
