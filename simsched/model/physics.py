"""The bus and power rules.

Max-min fair sharing has a water level: whoever asks for less than the level gets what it asks, and everyone else
gets the level. So one number per bus gives every piece's pace.
"""

import math
from collections.abc import Iterable, Sequence

from simsched.model.host import BUS_CAPACITY, Host
from simsched.model.job import Shape
from simsched.model.plan import Piece
from simsched.model.scenario import Scenario

Demands = tuple[tuple[int, float], ...]  # (bus, percent of it), for each bus that a piece asks something of


def shape_of(scenario: Scenario, piece: Piece) -> Shape:
    return scenario.job(piece.job).shape(piece.mode, len(piece.cores))


def demand_at(host: Host, shape: Shape, speed: float) -> float:
    """What the shape asks of all buses together."""
    return shape.demand * speed if host.bus_demand == "proportional" else shape.demand


def bus_demands(host: Host, shape: Shape, cores: Sequence[int], speed: float) -> Demands:
    """A piece's demand, split over the buses in proportion to its cores on each."""
    demand = demand_at(host, shape, speed)
    if not demand:
        return ()
    if len(host.bus_cores) == 1:
        return ((0, demand),)
    if len(cores) == 1:
        return ((host.bus_of[cores[0]], demand),)
    return tuple((bus, demand * len(own) / len(cores)) for bus, own in sorted(host.by_bus(sorted(cores)).items()))


def water_level(ascending_demands: Sequence[float]) -> float:
    """The most that any one piece gets of a bus; infinite where all get what they ask."""
    free, waiting = BUS_CAPACITY, len(ascending_demands)
    for demand in ascending_demands:
        if demand * waiting > free:
            return free / waiting
        free -= demand
        waiting -= 1
    return math.inf


def pace(demands: Demands, levels: Sequence[float]) -> float:
    """Share over demand, the smallest over the piece's buses."""
    slowest = 1.0
    for bus, demand in demands:
        if levels[bus] < demand * slowest:
            slowest = levels[bus] / demand
    return slowest


def paces(host: Host, running: Iterable[Demands]) -> list[float]:
    """The pace of each of these pieces, when they run together."""
    running = list(running)
    asked: list[list[float]] = [[] for _ in host.bus_cores]
    for demands in running:
        for bus, demand in demands:
            asked[bus].append(demand)
    levels = [water_level(sorted(demands)) for demands in asked]
    return [pace(demands, levels) for demands in running]


def watts(host: Host, width: int, speed: float) -> float:
    """A piece's power at full pace. It falls with the pace, so waiting for the bus costs no dynamic energy."""
    return float(width * host.power.core * speed**host.power.alpha)


def dynamic_energy(host: Host, shape: Shape, speed: float) -> float:
    """The joules that a whole job takes in this shape and at this speed, whatever runs beside it."""
    return watts(host, shape.width, speed) * shape.time / speed
