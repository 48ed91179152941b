"""What a set of pieces amounts to: the work done, the energy and the objective."""

import math
from bisect import bisect_left, insort
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simsched.model.physics import bus_demands, shape_of, water_level, watts
from simsched.model.plan import Piece
from simsched.model.scenario import Scenario


class Figures(NamedTuple):
    value: float
    makespan: float
    energy: float


def objective_value(scenario: Scenario, ends: Mapping[str, float], energy: float) -> float:
    """The objective, over the jobs that have an end."""
    if scenario.objective == "energy":
        return energy
    if scenario.objective == "makespan":
        return max(ends.values(), default=0.0)
    jobs = [job for job in scenario.jobs if job.id in ends]
    if scenario.objective == "total_completion":
        return math.fsum(job.weight * ends[job.id] for job in jobs)
    lateness = [(job.weight, ends[job.id] - job.due) for job in jobs if job.due is not None]
    if scenario.objective == "max_lateness":
        return max((late for _, late in lateness), default=0.0)
    floor = 0.0 if scenario.objective == "total_tardiness" else -math.inf
    return math.fsum(weight * max(late, floor) for weight, late in lateness)


def job_ends(pieces: Sequence[Piece]) -> dict[str, float]:
    ends: dict[str, float] = {}
    for piece in pieces:
        ends[piece.job] = max(ends.get(piece.job, 0.0), piece.end)
    return ends


def paced_seconds(scenario: Scenario, pieces: Sequence[Piece]) -> list[float]:
    """Each piece's pace integrated over its interval: how long it would have taken with all the bus it asks for."""
    host = scenario.host
    demands = [bus_demands(host, shape_of(scenario, piece), piece.cores, piece.speed) for piece in pieces]
    seconds = [piece.end - piece.start for piece in pieces]
    if not any(demands):
        return seconds
    times, moments = np.unique([(piece.start, piece.end) for piece in pieces], return_inverse=True)
    spans = moments.reshape(-1, 2).tolist()
    changes: list[list[tuple[int, bool, float]]] = [[] for _ in host.bus_cores]
    for (first, last), own in zip(spans, demands, strict=True):
        for bus, demand in own if first < last else ():
            changes[bus] += (first, True, demand), (last, False, demand)
    levels = [_levels(sorted(own), len(times)) for own in changes]
    lengths = np.diff(times)
    for index, ((first, last), own) in enumerate(zip(spans, demands, strict=True)):
        if own:
            pace = np.ones(last - first)
            for bus, demand in own:
                np.minimum(pace, levels[bus][first:last] / demand, out=pace)
            seconds[index] = float(pace @ lengths[first:last])
    return seconds


def _levels(changes: list[tuple[int, bool, float]], moments: int) -> np.ndarray:
    """One bus's water level from each moment to the next, given its (moment, begins, demand) in order."""
    levels, asked, since = np.full(moments, math.inf), list[float](), 0
    for moment, begins, demand in changes:
        if moment > since:
            levels[since:moment], since = water_level(asked), moment
        if begins:
            insort(asked, demand)
        else:
            del asked[bisect_left(asked, demand)]
    return levels


def work_done(scenario: Scenario, pieces: Sequence[Piece], seconds: Sequence[float] | None = None) -> list[float]:
    """The fraction of its job that each piece completes. `seconds` are its paced seconds, if they are known."""
    paced = paced_seconds(scenario, pieces) if seconds is None else seconds
    return [own * piece.speed / shape_of(scenario, piece).time for piece, own in zip(pieces, paced, strict=True)]


def figures(scenario: Scenario, pieces: Sequence[Piece], seconds: Sequence[float] | None = None) -> Figures:
    """The figures of these pieces, from their times alone. `seconds` are their paced seconds, if they are known."""
    paced = paced_seconds(scenario, pieces) if seconds is None else seconds
    host, ends = scenario.host, job_ends(pieces)
    makespan = max(ends.values(), default=0.0)
    dynamic = math.fsum(watts(host, len(p.cores), p.speed) * own for p, own in zip(pieces, paced, strict=True))
    energy = dynamic + host.power.idle * makespan
    return Figures(objective_value(scenario, ends, energy), makespan, energy)
