"""One island's round of a search. It runs on a worker."""

import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakValueDictionary

from simsched.model import Piece, Plan, Scenario
from simsched.planning import clock
from simsched.planning.best_plan import BestPlan
from simsched.planning.effort import Draft, Effort
from simsched.planning.special_searches import REASSIGNING
from simsched.planning.table import PLANNERS

_interrupts: WeakValueDictionary[str, threading.Event] = WeakValueDictionary()  # by search, while it runs here
_lock = threading.Lock()


@dataclass(frozen=True)
class Round:
    scenario: Scenario
    algorithm: str
    parameters: Mapping[str, object]
    baseline: Sequence[Piece]
    seconds: float
    evaluations: int | None
    lower_bound: float
    start_from: Sequence[Piece] | None
    heat: float | None  # with one, `auto` only refines `start_from`
    leads: bool = False  # `auto`'s exact models and bounds need no seed, so one island runs them for all
    seed: int = 0
    threads: int = 1


class RoundResult(NamedTuple):
    draft: Draft
    start_up: float  # seconds that do not count against the time limit


def run_round(task: Round, search: str) -> RoundResult:
    with _lock:
        interrupted = _interrupts.setdefault(search, threading.Event())
    began = time.monotonic()
    clock_began = clock.now()
    earlier = None if task.start_from is None else Plan("", task.scenario.objective, 0, 0, 0, tuple(task.start_from))
    effort = Effort(
        deadline=clock_began + task.seconds,
        evaluations=task.evaluations,
        seed=task.seed,
        workers=task.threads,
        start_from=earlier,
        parameters=task.parameters,
        interrupted=interrupted,
        baseline=task.baseline,
        lower_bound=task.lower_bound,
    )
    if task.algorithm == "auto" and not (task.leads and task.heat is None):
        draft = _anneal(task.scenario, effort, task.heat)
    else:
        draft = PLANNERS[task.algorithm].run(task.scenario, effort)
    return RoundResult(
        replace(draft, pieces=list(draft.pieces)), time.monotonic() - began - (clock.now() - clock_began)
    )


def interrupt(search: str) -> None:
    """Make the search's islands on this worker return their best so far."""
    if event := _interrupts.get(search):
        event.set()


def _anneal(scenario: Scenario, effort: Effort, heat: float | None) -> Draft:
    with clock.starting_up():
        from simsched.planning.search import reassigning
        from simsched.planning.search.campaign import Campaign

    if REASSIGNING.accepts(scenario):
        return reassigning.plan(scenario, effort)
    best = BestPlan(scenario, effort, effort.baseline)
    if effort.start_from:
        best.offer(effort.start_from.pieces)
    with ThreadPoolExecutor(effort.workers) as pool:
        campaign = Campaign(scenario, effort, best, pool)
        if heat is None:
            campaign.begin()
            campaign.deepen()
        else:
            campaign.refine(heat)
    return best.draft()
