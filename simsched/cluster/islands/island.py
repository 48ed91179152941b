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
from simsched.planning.effort import Draft, Effort
from simsched.planning.record import Record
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


class Harvest(NamedTuple):
    draft: Draft
    start_up: float  # seconds that do not count against the time limit


def run_round(own: Round, search: str) -> Harvest:
    with _lock:
        interrupted = _interrupts.setdefault(search, threading.Event())
    began, clock_began = time.monotonic(), clock.now()
    earlier = None if own.start_from is None else Plan("", own.scenario.objective, 0, 0, 0, tuple(own.start_from))
    effort = Effort(
        deadline=clock_began + own.seconds,
        evaluations=own.evaluations,
        seed=own.seed,
        workers=own.threads,
        start_from=earlier,
        parameters=own.parameters,
        interrupted=interrupted,
        baseline=own.baseline,
        lower_bound=own.lower_bound,
    )
    if own.algorithm == "auto" and not (own.leads and own.heat is None):
        draft = _anneal(own.scenario, effort, own.heat)
    else:
        draft = PLANNERS[own.algorithm].run(own.scenario, effort)
    return Harvest(replace(draft, pieces=list(draft.pieces)), time.monotonic() - began - (clock.now() - clock_began))


def interrupt(search: str) -> None:
    """Make the search's islands on this worker return their best so far."""
    if event := _interrupts.get(search):
        event.set()


def _anneal(scenario: Scenario, effort: Effort, heat: float | None) -> Draft:
    with clock.starting_up():
        from simsched.planning.search import reassigning
        from simsched.planning.search.campaign import Campaign

    if reassigning.applies(scenario):
        return reassigning.plan(scenario, effort)
    record = Record(scenario, effort, effort.baseline)
    if effort.start_from:
        record.offer(effort.start_from.pieces)
    with ThreadPoolExecutor(effort.workers) as pool:
        campaign = Campaign(scenario, effort, record, pool)
        if heat is None:
            campaign.begin()
            campaign.deepen()
        else:
            campaign.refine(heat)
    return record.draft()
