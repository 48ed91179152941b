"""What a finished run shows of each job, whatever its bus demand turns out to be.

Under max-min sharing a job gets its demand or its *room*, whichever is less. Its room is the share that it would get
by asking without limit, so it depends on its neighbours alone. The seconds spent at each room therefore give the job's
time alone for any demand, including one that is only learnt later.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from simsched.model import BUS_CAPACITY, Piece, Scenario
from simsched.model.physics import bus_demands, shape_of, water_level

Exposure = Sequence[tuple[float, float]]  # (room, seconds at speed 1), the room as a demand at speed 1


class Neighbour(NamedTuple):
    """A job of another batch that used one of the host's buses meanwhile."""

    start: float
    end: float
    bus: int
    demand: float


class _Guest(NamedTuple):
    start: float
    end: float
    demands: Mapping[int, float]
    kind: Hashable = None  # equal for copies of one command, whose unknown demands are equal too
    piece: Piece | None = None


def undisturbed(seconds: float) -> Exposure:
    return [(BUS_CAPACITY, seconds)]


def time_alone(exposure: Exposure, demand: float) -> float:
    """The job's time with all the bus it asks for, if this is what it asks."""
    return sum(seconds * (room / demand if demand > room else 1.0) for room, seconds in exposure)


def exposures(
    scenario: Scenario,
    pieces: Iterable[Piece],
    kinds: Mapping[str, Hashable],
    beside: Iterable[Neighbour] = (),
) -> dict[str, Exposure]:
    """The exposure of each job in `kinds`, which gives copies of one command the same value."""
    host = scenario.host
    guests = [_Guest(other.start, other.end, {other.bus: other.demand}) for other in beside]
    for piece in pieces:
        demands = dict(bus_demands(host, shape_of(scenario, piece), piece.cores, piece.speed))
        on_buses = {host.bus_of[core]: demands.get(host.bus_of[core], 0.0) for core in piece.cores}
        guests.append(_Guest(piece.start, piece.end, on_buses, kinds.get(piece.job), piece))
    guests = [guest for guest in guests if guest.end > guest.start]
    events = sorted((moment, index) for index, guest in enumerate(guests) for moment in (guest.start, guest.end))
    seconds: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
    present: dict[int, _Guest] = {}
    since = 0.0
    for moment, index in events:
        if moment > since:
            for piece, room in _rooms(scenario, present.values()):
                seconds[piece.job][room] += (moment - since) * piece.speed
        since = moment
        if present.pop(index, None) is None:
            present[index] = guests[index]
    return {job: sorted(own.items()) for job, own in seconds.items()}


def _rooms(scenario: Scenario, present: Collection[_Guest]) -> Iterable[tuple[Piece, float]]:
    host = scenario.host
    asked: dict[int, list[float]] = defaultdict(list)
    copies: dict[tuple[int, Hashable], list[float]] = defaultdict(list)
    for guest in present:
        for bus, demand in guest.demands.items():
            asked[bus].append(demand)
            copies[bus, guest.kind].append(demand)
    crowds = {bus: tuple(sorted(filter(None, demands))) for bus, demands in asked.items()}
    for _, _, demands, kind, piece in present:
        if piece and kind is not None:
            cores = (
                Counter(host.bus_of[core] for core in piece.cores) if len(demands) > 1 else dict.fromkeys(demands, 1)
            )
            room = min(_room(crowds[bus], tuple(copies[bus, kind])) / count for bus, count in cores.items())
            room *= sum(cores.values()) / (piece.speed if host.bus_demand == "proportional" else 1)
            yield piece, round(room, 1)


@lru_cache(maxsize=1024)
def _room(crowd: tuple[float, ...], copies: tuple[float, ...]) -> float:
    others = sorted((Counter(crowd) - Counter(copies)).elements())
    return water_level(others + [math.inf] * len(copies))
