"""Planning each bus as a machine of its own.

With several buses, one move shifts every later job to another bus, which hides what the move gains. Where the jobs
are independent, they are split among the buses in equal mixes instead, and each bus is searched alone.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from simsched.model import Job, Piece, Scenario
from simsched.model.contention import pressure_matters
from simsched.planning import clock
from simsched.planning.best_plan import BestPlan
from simsched.planning.choice import Choice
from simsched.planning.effort import Effort
from simsched.planning.rules import file_order
from simsched.planning.rules.keeping_apart import bus_traits, kinds_of

_KINDS = 6  # of bus demand
_MOST_COMPARED = 300  # jobs of one bus, in looking for an exchange


def search_by_bus(
    scenario: Scenario,
    effort: Effort,
    record: BestPlan,
    pool: Executor,
    search: Callable[[Scenario, Effort, BestPlan], None],
) -> None:
    """`search` improves one bus's record on the calling thread."""
    bus_cores = scenario.host.bus_cores
    host = replace(scenario.host, cores=len(bus_cores[0]), buses=1)
    parts = [replace(scenario, host=host, jobs=jobs, energy_budget=None) for jobs in _split_jobs(scenario)]
    # A bus that is below the bound of the whole has nothing left to gain.
    worst_counts = scenario.objective in ("makespan", "max_lateness")
    silent = replace(effort.silent(), workers=1, lower_bound=record.bound if worst_counts else -math.inf)
    records = [BestPlan(part, silent, file_order.plan(part, silent).pieces) for part in parts]

    def search_all(chosen: list[int], share: float) -> None:
        seconds = effort.seconds_left * share / math.ceil(len(chosen) / effort.workers)
        more = None if effort.evaluations is None else int(effort.evaluations * share / len(chosen))

        def search_one(bus: int) -> None:
            part_record = records[bus]
            deadline = min(clock.now() + seconds, effort.deadline)
            seed = effort.seed + bus + part_record.evaluations
            evaluations = None if more is None else max(part_record.evaluations + more, 1)
            search(parts[bus], replace(silent, deadline=deadline, evaluations=evaluations, seed=seed), part_record)
            record.report(evaluations=sum(each.evaluations for each in records))

        list(pool.map(search_one, chosen))
        record.offer(
            [
                _moved(piece, cores)
                for part_record, cores in zip(records, bus_cores, strict=True)
                for piece in part_record.pieces
            ]
        )

    buses = list(range(len(parts)))
    search_all(buses, 0.6 if worst_counts else 1.0)
    if worst_counts and not record.proven and not effort.over:
        worse_half = sorted(buses, key=lambda bus: records[bus].standing)[len(buses) // 2 :]
        search_all(worse_half, 1.0 if effort.evaluations is None else 0.4)
    record.evaluations += sum(part_record.evaluations for part_record in records)


def _moved(piece: Piece, cores: tuple[int, ...]) -> Piece:
    return piece._replace(cores=tuple(cores[core] for core in piece.cores))


def _split_jobs(scenario: Scenario) -> list[tuple[Job, ...]]:
    """Give every bus about the same core time of each kind of demand, and a like mix of lengths."""
    buses = len(scenario.host.bus_cores)
    shapes = [job.shape() for job in scenario.jobs]
    sizes = np.array([shape.time * shape.width for shape in shapes])
    per_core = np.array([shape.demand / shape.width for shape in shapes])
    kinds = np.unique(per_core, return_inverse=True)[1]
    if kinds.max() >= _KINDS:
        kinds = kinds * _KINDS // (kinds.max() + 1)
    if pressure_matters(scenario):
        traits = bus_traits(scenario, [Choice(shape, 1.0) for shape in shapes])
        kinds = np.array(kinds_of(traits, [shape.width for shape in shapes]))
    order = np.lexsort((-sizes, kinds))
    turn, place = np.divmod(np.arange(len(order)), buses)
    bus_of = np.empty(len(order), dtype=int)
    bus_of[order] = np.where(turn % 2, buses - 1 - place, place)  # back and forth, so that no bus always goes first
    if scenario.objective == "makespan":
        traffic = sizes * per_core / (np.average(per_core, weights=sizes) or 1.0)
        by_kind = 0.2 * sizes[:, None] * np.eye(max(_KINDS, kinds.max() + 1))[kinds]
        _even_out(np.column_stack([sizes, traffic, by_kind]), bus_of, buses)
    return [tuple(scenario.jobs[job] for job in np.flatnonzero(bus_of == bus)) for bus in range(buses)]


def _even_out(loads: np.ndarray, bus_of: np.ndarray, buses: int) -> None:
    """Exchange jobs between buses while that lowers the squared differences of their summed loads."""
    for _ in range(12 * buses):
        totals = np.array([loads[bus_of == bus].sum(axis=0) for bus in range(buses)])
        distances = ((totals[:, None] - totals[None]) ** 2).sum(axis=2)
        for pair in np.argsort(-distances, axis=None)[: 2 * buses : 2]:
            one, other = divmod(int(pair), buses)
            mine, yours = (np.flatnonzero(bus_of == bus)[:_MOST_COMPARED] for bus in (one, other))
            moved = loads[mine, None] - loads[None, yours]
            gains = (moved * (totals[one] - totals[other] - moved)).sum(axis=2)
            if gains.max() > 0:
                given, taken = divmod(int(gains.argmax()), len(yours))
                bus_of[mine[given]] = other
                bus_of[yours[taken]] = one
                break
        else:
            return
