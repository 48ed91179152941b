"""Starting points for the search: classic priority rules, decoded with overtaking."""

import math
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush

import numpy as np

from simsched.model import BUS_CAPACITY, Job, Scenario
from simsched.planning.engine.candidate import Candidate, new_candidate
from simsched.planning.engine.decoder import decode
from simsched.planning.engine.problem import SUM, Problem
from simsched.planning.engine.state import new_state
from simsched.planning.precedence import latest_ends

_REACH = 512


def seeds(scenario: Scenario, problem: Problem, speeds: Sequence[float]) -> Iterator[tuple[float, float, Candidate]]:
    """Yield (value, makespan, candidate) for an uncut problem, the likeliest first."""
    state = new_state(problem)
    allowed = [scenario.host.speeds.at_most(speed) for speed in speeds]
    for shapes in _shape_choices(scenario):
        base = new_candidate(problem, scenario.topological_order, allowed, shapes)
        for priority in _priorities(scenario, problem, base.genes):
            order = _by_priority(scenario, priority)
            for gate in (1.0, math.inf, 1.15) if problem.has_bus else (math.inf,):
                candidate = base.copy()
                candidate.order[:] = order
                candidate.genes["gate"] = np.where(_hungry(problem, base.genes), BUS_CAPACITY * gate + 1e-7, math.inf)
                decode(problem, state, candidate, 0, math.inf, _REACH, False)
                # The order now says who waits for whom, so the gates may have done their work.
                for own in (candidate, _ungated(candidate)) if gate < math.inf else (candidate,):
                    yield decode(problem, state, own, 0, math.inf, 0, False), float(state.run[0]["makespan"]), own


def _ungated(candidate: Candidate) -> Candidate:
    ungated = candidate.copy()
    ungated.genes["gate"] = math.inf
    return ungated


def _hungry(problem: Problem, genes: np.ndarray) -> np.ndarray:
    """The tasks that would overload the buses if all cores ran their like."""
    return np.asarray(
        genes["demand"] / genes["width"] * len(problem.cores) > BUS_CAPACITY * (len(problem.bus_starts) - 1)
    )


def _shape_choices(scenario: Scenario) -> list[list[int]]:
    """The least core time, the least time, and widths that keep each job under the batch's even share."""
    jobs, cores = scenario.jobs, scenario.host.cores
    even = sum(shape.time * shape.width for shape in (job.shape() for job in jobs)) / cores

    def pick(job: Job, patience: float) -> int:
        if job.max_cores:
            return min(math.ceil(job.shape().time / patience), job.max_cores, cores) - 1
        shapes = job.shapes(cores)
        cost = [(max(shape.time, patience), shape.time * shape.width) for shape in shapes]
        return cost.index(min(cost))

    if not any(job.max_cores or job.modes for job in jobs):
        return [[0] * len(jobs)]
    choices = [[pick(job, patience) for job in jobs] for patience in (even / 2, even * 1e-12, even * cores * 1e3)]
    return [choice for at, choice in enumerate(choices) if choice not in choices[:at]]


def _priorities(scenario: Scenario, problem: Problem, genes: np.ndarray) -> Iterator[np.ndarray]:
    """Keys by job; the smaller goes first."""
    seconds, tasks = genes["seconds"], problem.tasks
    buses, cores = len(problem.bus_starts) - 1, len(problem.cores)
    dues = np.array([math.inf if job.due is None else job.due for job in scenario.jobs])
    if problem.combine == SUM:
        for bus_part in (0.5, 0.0, 1.0) if problem.has_bus else (0.0,):
            size = seconds * (
                (1 - bus_part) * genes["width"] / cores + bus_part * genes["demand"] / BUS_CAPACITY / buses
            )
            yield _by_ratio(scenario, (tasks["weight"] + 1e-12).tolist(), (size + 1e-9 * seconds).tolist())
    if scenario.objective in ("max_lateness", "total_tardiness"):
        yield _passed_up(scenario, dues, seconds)
        yield _passed_up(scenario, dues, seconds) - seconds
    latest_starts = _passed_up(scenario, np.zeros(len(seconds)), seconds) - seconds
    if problem.has_bus and problem.combine != SUM:
        yield _interleaved(latest_starts, seconds * genes["width"], _hungry(problem, genes))
    yield latest_starts
    if genes["width"].max() > 1:
        yield latest_starts * genes["width"]
    if tasks["release"].any():
        yield tasks["release"].copy()
    if scenario.has_setups:
        yield tasks["family"] + latest_starts / (-2 * latest_starts.min())


def _by_ratio(scenario: Scenario, weights: list[float], sizes: list[float]) -> np.ndarray:
    """Smith's rule, with Horn's for precedence: the group with the best weight for its size joins one it waits for.

    That is optimal for trees on one core. Of several groups to wait for, it joins the one that would run last.
    """
    if not any(scenario.predecessors):
        return -np.array(weights) / np.array(sizes)
    count = len(weights)
    leader, members = [*range(count)], [[job] for job in range(count)]
    waits, keys, placed = [list(own) for own in scenario.predecessors], np.zeros(count), 0
    heap = sorted((-weights[job] / sizes[job], job) for job in range(count))
    while heap:
        key, group = heappop(heap)
        if not members[group] or key != -weights[group] / sizes[group]:
            continue
        open_groups = {leader[job] for job in waits[group] if members[leader[job]]} - {group}
        if not open_groups:
            keys[members[group]] = range(placed, placed + len(members[group]))
            placed, members[group] = placed + len(members[group]), []
            continue
        host = min(open_groups, key=lambda other: (weights[other] / sizes[other], other))
        kept, gone = (host, group) if len(members[host]) >= len(members[group]) else (group, host)
        for job in members[gone]:
            leader[job] = kept
        members[kept] += members[gone]
        members[gone], waits[kept] = [], [*{leader[job] for job in waits[host]}, *open_groups]
        weights[kept], sizes[kept] = weights[host] + weights[group], sizes[host] + sizes[group]
        heappush(heap, (-weights[kept] / sizes[kept], kept))
    return _passed_up(scenario, keys, np.zeros(count))


def _passed_up(scenario: Scenario, keys: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Make each job at least as urgent as its successors, less their seconds."""
    return np.array(latest_ends(scenario, seconds.tolist(), keys.tolist()))


def _interleaved(keys: np.ndarray, sizes: np.ndarray, hungry: np.ndarray) -> np.ndarray:
    """Spread the hungry jobs and the others evenly over the batch, each kind in the order of its keys."""
    spread = np.zeros(len(keys))
    for kind in (hungry, ~hungry):
        members = np.flatnonzero(kind)
        members = members[np.argsort(keys[members], kind="stable")]
        spread[members] = (np.cumsum(sizes[members]) - sizes[members]) / max(sizes[members].sum(), 1e-300)
    return spread


def _by_priority(scenario: Scenario, priority: np.ndarray) -> list[int]:
    """The jobs by priority, as far as precedence allows."""
    keys, blockers = priority.tolist(), [len(earlier) for earlier in scenario.predecessors]
    ready, order = [(keys[job], job) for job, count in enumerate(blockers) if not count], []
    heapify(ready)
    while ready:
        order.append(heappop(ready)[1])
        for later in scenario.successors[order[-1]]:
            blockers[later] -= 1
            if not blockers[later]:
                heappush(ready, (keys[later], later))
    return order
