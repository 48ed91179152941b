"""What a set of pieces amounts to: the work done, the energy and the objective."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simsched.model.host import Host
from simsched.model.physics import Demands, bus_demands, paces, shape_of, watts
from simsched.model.plan import Piece
from simsched.model.scenario import Scenario

FEW_PIECES = 250  # up to here, plain Python integrates the paces sooner than numpy loads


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
    if not any(demands):
        return [piece.end - piece.start for piece in pieces]
    intervals = [(piece.start, piece.end) for piece in pieces]
    if len(pieces) <= FEW_PIECES:
        return _sum_paces(host, intervals, demands)
    from simsched.model.integration import integrate_paces  # late, so that the daemon can do without numpy

    return integrate_paces(host, intervals, demands)


def _sum_paces(host: Host, intervals: Sequence[tuple[float, float]], demands: Sequence[Demands]) -> list[float]:
    asking = {index for index, (start, end) in enumerate(intervals) if demands[index] and start < end}
    seconds = [0.0 if index in asking else end - start for index, (start, end) in enumerate(intervals)]
    running: dict[int, Demands] = {}
    since = 0.0
    changes = sorted((moment, index) for index in asking for moment in intervals[index])
    for moment, index in changes:
        if running and moment > since:
            for own, pace in zip(running, paces(host, running.values()), strict=True):
                seconds[own] += pace * (moment - since)
        since = moment
        if running.pop(index, None) is None:
            running[index] = demands[index]
    return seconds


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
    return Figures(float(objective_value(scenario, ends, energy)), float(makespan), float(energy))
