"""The bus rule: how loads that run together slow each other. `engine/bus.py` is its compiled twin.

Max-min fair sharing has a water level: whoever asks for less than the level gets what it asks, and everyone else
gets the level. So one number per bus gives every load's pace.
"""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Sequence

from simsched.model.host import BUS_CAPACITY
from simsched.model.load import Load
from simsched.model.tolerances import NEGLIGIBLE


def water_level(ascending_demands: Sequence[float], capacity: float = BUS_CAPACITY) -> float:
    """The most that any one load gets of a bus, or of another capacity; infinite where all get what they ask."""
    free = capacity
    waiting = len(ascending_demands)
    for demand in ascending_demands:
        if demand * waiting > free:
            return free / waiting
        free -= demand
        waiting -= 1
    return math.inf


def paces(loads: Iterable[Load]) -> list[float]:
    """The pace of each of these loads when they run together: 1 for one that gets all the bus it asks for."""
    loads = list(loads)
    traffic = BusTraffic(loads)
    return [traffic.pace(load) for load in loads]


class BusTraffic:
    """The loads that run now, as the buses see them. Heuristics ask it what a placement would cost."""

    def __init__(self, loads: Iterable[Load] = ()) -> None:
        self._demands: dict[int, list[float]] = defaultdict(list)  # on each bus, ascending
        self._levels: dict[int, float] = {}  # of the buses that have not changed since they were last asked about
        for load in loads:
            self.add(load)

    def add(self, load: Load) -> None:
        for bus, demand in load.demands:
            insort(self._demands[bus], demand)
            self._levels.pop(bus, None)

    def remove(self, load: Load) -> None:
        for bus, demand in load.demands:
            demands = self._demands[bus]
            del demands[bisect_left(demands, demand)]
            self._levels.pop(bus, None)

    def level(self, bus: int) -> float:
        """The most that one load gets of this bus; infinite while none is slowed there."""
        if bus not in self._levels:
            self._levels[bus] = water_level(self._demands[bus])
        return self._levels[bus]

    def pace(self, load: Load) -> float:
        """The pace of a load that has been added: share over demand, the smallest over its buses."""
        slowest = 1.0
        for bus, demand in load.demands:
            level = self._levels.get(bus) or self.level(bus)
            if level < demand * slowest:
                slowest = level / demand
        return slowest

    def asked(self, bus: int) -> float:
        """The sum of the demands on this bus, in percent of it."""
        return float(sum(self._demands[bus]))

    def served(self, bus: int) -> float:
        """What this bus hands out, in percent of it."""
        return min(self.asked(bus), BUS_CAPACITY)

    def spare(self, bus: int) -> float:
        """What is left of this bus, in percent of it; below 0 where more is asked than it has."""
        return BUS_CAPACITY - self.asked(bus)

    def crowding(self, load: Load) -> float:
        """For a load that has been added: how many times over its fullest bus is asked for, and at least 1."""
        return max([1.0, *(self.asked(bus) / BUS_CAPACITY for bus, _ in load.demands)])

    def would_crowd(self, load: Load, allowed: float = 1.0) -> bool:
        """Whether adding the load would take the `crowding` of one of its buses past this."""
        most = BUS_CAPACITY * allowed * (1 + NEGLIGIBLE)
        return any(self.asked(bus) + demand > most for bus, demand in load.demands)

    def would_slow(self, load: Load, protected: "BusTraffic") -> bool:
        """Whether one of the `protected` loads, which are among these, would be short of a bus that this one joins."""
        for bus, demand in load.demands:
            theirs = protected._demands.get(bus)
            if theirs and water_level(sorted([*self._demands[bus], demand])) < theirs[-1]:
                return True
        return False


# The same rule for bare demands on one bus, for code that infers a demand from measurements.


def equal_share(sharers: int) -> float:
    """What each of so many loads gets of a bus if all ask for more. For one load that is the whole bus."""
    return BUS_CAPACITY / sharers


def available_share(others: Iterable[float], copies: int = 1) -> float:
    """What each of so many loads would get beside these demands by asking without limit."""
    return water_level([*sorted(others), *[math.inf] * copies])


def pace_with_share(demand: float, share: float) -> float:
    """The pace of a load to which so much of its bus is available."""
    return share / demand if demand > share else 1.0


def pace_beside(demand: float, others: Iterable[float]) -> float:
    """The pace of a load on one bus with these other demands."""
    return pace_with_share(demand, water_level(sorted([demand, *others])))
