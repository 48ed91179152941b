"""The islands search apart for most of the effort, and then refine the best plan together in short rounds.

Annealing finds better plans the more slowly it cools, and a restart at full temperature loses the plan that it starts
from. So the first round is long, and each later one starts at a lower temperature.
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
from simsched.planning.best_plan import BestPlan
from simsched.planning.effort import Draft, Effort, SearchStatus
from simsched.planning.retiming import retime
from simsched.report.wording import counted

REPRODUCIBLE_ISLANDS = 8  # with an evaluation budget alone, whatever the number of workers
APART = 0.7  # the first round's share of the effort
MOST_EXCHANGES = 5
# An island's round that is shorter than these does not pay for the exchange.
SHORTEST_ROUND = 0.1  # seconds
FEWEST_EVALUATIONS = 500
# The temperatures at which the later rounds start, as shares of the usual one.
WARMEST = 0.6
COLDEST = 0.1


class IslandRunner(Protocol):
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
    """A planner that runs another on several islands."""

    def __init__(self, runner: IslandRunner, algorithm: str, most_exchanges: int = MOST_EXCHANGES) -> None:
        self._runner = runner
        self._algorithm = algorithm
        self._most_exchanges = 0 if algorithm == "mip" else most_exchanges  # it would lose its search tree

    def __call__(self, scenario: Scenario, effort: Effort) -> Draft:
        seconds_left = effort.seconds_left
        seeds = random.Random(effort.seed)
        count = self._runner.size() if effort.deadline < math.inf else REPRODUCIBLE_ISLANDS
        count = min(count, effort.evaluations or count)
        best: BestPlan | None = None
        done = 0.0
        finished = 0

        for share, heat in self._stages(count, seconds_left, (effort.evaluations or math.inf) / count):
            common = Round(
                scenario,
                self._algorithm,
                effort.parameters,
                effort.baseline,
                seconds=seconds_left * share / (1 - done),
                evaluations=effort.evaluations and max(int(effort.evaluations * share / count), 1),
                lower_bound=best.bound if best else effort.lower_bound,
                start_from=best.pieces if best else _given(scenario, effort),
                heat=heat,
            )
            rounds = [replace(common, seed=seeds.getrandbits(63), leads=not island) for island in range(count)]
            try:
                drafts, seconds = self._runner.run(rounds, effort, partial(_report, effort, best, done, share))
            except LostError as error:
                if not best:
                    raise
                logging.getLogger("simsched").warning("%s; this is the best plan so far", error)
                break
            best = best or BestPlan(scenario, effort, drafts[0].pieces)
            for draft in drafts:
                best.take(draft)
            seconds_left -= seconds
            done += share
            finished += 1
            if best.proven or effort.interrupted.is_set() or seconds_left <= 0:
                break
        assert best
        return replace(best.draft(), notes=(f"{counted(count, 'island')} searched for {counted(finished, 'round')}.",))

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


def _report(effort: Effort, best: BestPlan | None, done: float, share: float, part: float) -> None:
    value, bound, evaluations = (best.value, best.bound, best.evaluations) if best else (None, None, 0)
    effort.report(SearchStatus(value, bound, evaluations, done + part * share))
