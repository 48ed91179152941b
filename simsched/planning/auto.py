"""`auto`: the best that simsched can do for any scenario.

It collects the plans of the quick algorithms, improves on them by search, raises the lower bound meanwhile, and
stops as soon as the two meet.
"""

import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

from simsched.model import InputError, NoPlanError, Scenario
from simsched.planning import clock
from simsched.planning.effort import Draft, Effort
from simsched.planning.exact import reach
from simsched.planning.features import Feature, features
from simsched.planning.record import Record
from simsched.planning.retiming import retime
from simsched.planning.rules import file_order
from simsched.planning.table import PLANNERS

_GUESSED = "No job's time is known yet, so the jobs keep their order."


def plan(scenario: Scenario, effort: Effort) -> Draft:
    return search(scenario, effort, exactly=True)


def search(scenario: Scenario, effort: Effort, *, exactly: bool = False) -> Draft:
    """`exactly` lets it call on the exact models, where the scenario is small enough."""
    effort = replace(effort, parameters={})
    record = Record(scenario, effort, effort.baseline or file_order.plan(scenario, effort).pieces)
    if all(job.guessed for job in scenario.jobs) and record.value is not None:
        return replace(record.draft(), notes=(_GUESSED,))
    if effort.start_from:
        for keep_starts in (True, False):
            with suppress(ValueError):  # its order no longer fits the precedence or the memory
                record.offer(retime(scenario, effort.start_from.pieces, keep_starts=keep_starts))
    _try_quick_algorithms(scenario, effort, record)
    if exactly:  # a tiny scenario closes before the engine has loaded
        _try_exact_models(scenario, effort.share(0.25), record, 0.1)
    if record.proven or effort.over:
        return record.draft()

    with clock.starting_up():
        from simsched.planning.search import reassigning
        from simsched.planning.search.campaign import Campaign
    if reassigning.applies(scenario):
        _bound_by_preemption(scenario, effort, record)
        record.take(reassigning.plan(scenario, replace(effort, lower_bound=record.bound)))
        return record.draft()
    with ThreadPoolExecutor(effort.workers) as pool:
        campaign = Campaign(scenario, effort, record, pool)
        campaign.begin()
        if exactly:
            _try_exact_models(scenario, effort.share(0.5), record, 10.0)
        if not record.proven:
            _bound_by_preemption(scenario, effort, record)
        if not record.proven:
            with _raising_the_bound(scenario, effort, record):
                campaign.deepen()
    return record.draft()


def _try_quick_algorithms(scenario: Scenario, effort: Effort, record: Record) -> None:
    for planner in (row for row in PLANNERS.values() if row.seeds_auto and not row.refusal(scenario)):
        # Whatever the limit, the result is no worse than `greedy`.
        if not record.proven and (not effort.over or planner is PLANNERS["greedy"]):
            with suppress(InputError, NoPlanError):
                record.take(planner.run(scenario, effort.share(planner.share_in_auto).silent()))
            record.report()


def _try_exact_models(scenario: Scenario, effort: Effort, record: Record, seconds: float) -> None:
    """Call on them if they are likely to close the gap in so many seconds, and allow three times that."""
    if record.proven or not reach.within_reach(scenario, min(effort.seconds_left, seconds)):
        return
    with clock.starting_up():
        from simsched.planning.exact.planner import improve
    deadline = min(effort.deadline, clock.now() + 3 * seconds) if effort.deadline < math.inf else math.inf
    incumbent = None if record.value is None else record.draft()
    if draft := improve(scenario, replace(effort.silent(), deadline=deadline), incumbent):
        record.take(draft)


def _bound_by_preemption(scenario: Scenario, effort: Effort, record: Record) -> None:
    """The optimum with jobs cut at will is tight where neither a bus nor precedence matters."""
    if not effort.over and not features(scenario) & {Feature.BUS, Feature.PRECEDENCE}:
        with clock.starting_up():
            from simsched.planning.approximation import preemptive
        record.raise_bound(preemptive.lower_bound(scenario, effort.share(0.15).silent()))


@contextmanager
def _raising_the_bound(scenario: Scenario, effort: Effort, record: Record) -> Iterator[None]:
    """Work on the bound beside the search or, where the result must not depend on timing, before it."""
    from simsched.planning.bounds import lower_bound

    stage = replace(effort.share(0.4).silent(), interrupted=threading.Event(), lower_bound=record.bound)

    def work(own: Effort) -> None:
        record.raise_bound(lower_bound(scenario, own, record.value))

    if effort.deadline == math.inf or effort.workers == 1:
        work(replace(stage.share(0.6), interrupted=effort.interrupted))
        yield
        return
    with ThreadPoolExecutor(1) as beside:
        working = beside.submit(work, stage)
        try:
            yield
            if not effort.over and not record.proven:  # the search has nothing left to try
                while not working.done() and not effort.interrupted.wait(0.01):
                    pass
        finally:
            stage.interrupted.set()
        working.result()
