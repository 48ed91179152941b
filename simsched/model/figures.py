"""What a set of pieces amounts to: the work done, the energy and the objective."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simsched.model.physics import bus_demands, shape_of, watts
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
    if not any(demands):
        return [piece.end - piece.start for piece in pieces]
    from simsched.model.integration import integrate_paces  # late, so that the daemon can do without numpy

    return integrate_paces(host, [(piece.start, piece.end) for piece in pieces], demands)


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
