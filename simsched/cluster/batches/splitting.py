"""Which host gets which job.

This is the rule of HEFT (Topcuoglu, Hariri and Wu): take the jobs by urgency, and give each to the host where it
would end first. Here a host's end also allows for the load on its buses and its memory.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from heapq import heapify, heappop, heappush
from statistics import fmean
from typing import NamedTuple

from simsched.cluster.batches.fleet import Fleet
from simsched.model import Host, Job, Piece, Plan, Scenario
from simsched.model.figures import figures
from simsched.model.host import BUS_CAPACITY
from simsched.model.job import Shape
from simsched.model.scenario import DUE_OBJECTIVES
from simsched.planning.planner import plan
from simsched.planning.retiming import retime

HAND_OVER_SECONDS = 0.3  # what an edge between hosts is taken to cost


class Placement(NamedTuple):
    site: int
    piece: Piece  # on that host's own cores


class _Load:
    """What one host has been given so far."""

    def __init__(self, host: Host, busy_until: float) -> None:
        self._host, self._speed = host, host.speeds.nearest(1.0)
        self._free = [busy_until] * host.cores
        self._order = list(range(host.cores))  # by the time at which they are free
        self._bus_seconds = 0.0  # for which its jobs would fill every bus

    def best(self, job: Job, ready: float) -> tuple[float, Piece, Shape]:
        """The job's earliest end here, its piece and its shape."""
        return min((self._try(job, shape, ready) for shape in job.shapes(self._host.cores)), key=lambda own: own[0])

    def _try(self, job: Job, shape: Shape, ready: float) -> tuple[float, Piece, Shape]:
        cores = shape.pin or tuple(self._order[: shape.width])
        start = max(ready, *(self._free[core] for core in self._held(job, cores)))
        end = start + shape.time / self._speed
        piece = Piece(job.id, start, end, tuple(sorted(cores)), self._speed, shape.mode)
        return max(end, self._bus_seconds + self._on_buses(shape)), piece, shape

    def take(self, job: Job, piece: Piece, shape: Shape) -> None:
        for core in self._held(job, piece.cores):
            self._free[core] = piece.end
        self._order.sort(key=self._free.__getitem__)
        self._bus_seconds += self._on_buses(shape)

    def _held(self, job: Job, cores: tuple[int, ...]) -> list[int]:
        """A job with a share of the memory keeps that share of the cores from others."""
        share = int(self._host.cores * job.memory / (self._host.memory or math.inf))
        spare = [core for core in self._order if core not in cores][: share - len(cores)] if share > len(cores) else []
        return [*cores, *spare]

    def _on_buses(self, shape: Shape) -> float:
        return shape.time * shape.demand / (BUS_CAPACITY * len(self._host.bus_cores))


def split(fleet: Fleet, positions: Collection[int], busy_until: Mapping[int, float]) -> dict[int, Placement]:
    """Place these jobs on the sites in `busy_until`. A job that fits none of them is left out."""
    loads = {site: _Load(fleet.hosts[site], seconds) for site, seconds in busy_until.items()}
    placed: dict[int, Placement] = {}
    for position in _by_urgency(fleet, set(positions)):
        earlier = [placed[before] for before in fleet.scenario.predecessors[position] if before in placed]
        offers = []
        for site, load in loads.items():
            if job := fleet.jobs[site][position]:
                ends = (own.piece.end + HAND_OVER_SECONDS * (own.site != site) for own in earlier)
                offers.append((*load.best(job, max([job.release, *ends])), site))
        if offers:
            _, piece, shape, site = min(offers, key=lambda offer: (offer[0], offer[1].end))
            loads[site].take(fleet.job(site, position), piece, shape)
            placed[position] = Placement(site, piece)
    return placed


def whole_plan(fleet: Fleet, whole: Scenario, placements: list[Placement]) -> Plan:
    """The placements of all jobs, timed under the whole physics on the hosts side by side."""
    moved = [
        own._replace(cores=tuple(fleet.first_cores[site] + core for core in own.cores)) for site, own in placements
    ]
    pieces = sorted(retime(whole, moved, keep_starts=True), key=lambda piece: (piece.start, piece.cores))
    note = "This is the split's prediction. Each host's daemon plans its own parts, and may do better."
    listed, made = plan(whole, "list"), Plan("split", whole.objective, *figures(whole, pieces), tuple(pieces))
    bound = None if listed.lower_bound is None else min(listed.lower_bound, made.value)
    return replace(made, lower_bound=bound, list_value=listed.value, notes=(note,))


def _by_urgency(fleet: Fleet, positions: set[int]) -> Iterator[int]:
    """Each job after its predecessors, and otherwise as suits the objective."""
    scenario = fleet.scenario
    keys: dict[int, tuple[float, float]] = {}
    for position in reversed([own for own in scenario.topological_order if own in positions]):
        job, later = scenario.jobs[position], [keys[own] for own in scenario.successors[position] if own in keys]
        seconds = fmean([own.shape().time for jobs in fleet.jobs if (own := jobs[position])] or [0.0])
        chain = min((key[1] for key in later), default=0.0) - seconds  # the longest first
        if scenario.objective in DUE_OBJECTIVES:
            keys[position] = min([math.inf if job.due is None else job.due, *(key[0] for key in later)]), chain
        elif scenario.objective == "total_completion":
            keys[position] = seconds / job.weight if job.weight else math.inf, chain
        else:
            keys[position] = job.release, chain
    waiting = {own: sum(before in positions for before in scenario.predecessors[own]) for own in positions}
    ready = [(keys[own], own) for own, count in waiting.items() if not count]
    heapify(ready)
    while ready:
        yield (position := heappop(ready)[1])
        for successor in positions.intersection(scenario.successors[position]):
            waiting[successor] -= 1
            if not waiting[successor]:
                heappush(ready, (keys[successor], successor))
