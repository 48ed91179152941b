"""Running pieces, advancing through time under the bus rule."""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush

from simsched.model.host import Host
from simsched.model.load import Load
from simsched.model.physics import Demands, pace, water_level

SIMULTANEOUS = 1e-13  # relative to the clock: ends that rounding alone sets apart


@dataclass(slots=True)
class _Group:
    """Pieces with equal demands. They always have one pace, so one odometer serves them all."""

    pace: float = 1.0
    odometer: float = 0.0  # seconds of work at full pace
    ends: list[tuple[float, int]] = field(default_factory=list)  # a heap of (odometer at its end, key)


class Progress:
    """The pieces that run now, each known by a key of the caller's."""

    def __init__(self, host: Host, now: float = 0.0) -> None:
        self.now = now
        self.asked: list[list[float]] = [[] for _ in host.bus_cores]  # the demands on each bus, ascending
        self._levels = [math.inf] * len(self.asked)
        self._changed: set[int] = set()
        self._groups: dict[Demands, _Group] = {}
        self._running: dict[int, tuple[Demands, float]] = {}

    def __len__(self) -> int:
        return len(self._running)

    def add(self, key: int, load: Load, seconds: float | None = None) -> None:
        """Start a load. `seconds`, at full pace, replaces its own."""
        self.start(key, load.demands, load.seconds if seconds is None else seconds)

    def start(self, key: int, demands: Demands, seconds: float) -> None:
        """Start a piece that takes so many seconds at full pace."""
        group = self._groups.get(demands) or self._groups.setdefault(demands, _Group())
        heappush(group.ends, (group.odometer + seconds, key))
        self._running[key] = demands, group.odometer + seconds
        for bus, demand in demands:
            insort(self.asked[bus], demand)
            self._changed.add(bus)

    def stop(self, key: int) -> float:
        """Take a piece off before its end, and return the seconds at full pace that it has left."""
        left, (demands, end) = self.left(key), self._running[key]
        self._groups[demands].ends.remove((end, key))
        heapify(self._groups[demands].ends)
        self._forget(key)
        return left

    def left(self, key: int) -> float:
        demands, end = self._running[key]
        return end - self._groups[demands].odometer

    def pace(self, key: int) -> float:
        self._repace()
        return self._groups[self._running[key][0]].pace

    def next_end(self) -> float:
        """When the next piece ends if nothing starts before; infinite if nothing runs."""
        self._repace()
        waits = [(group.ends[0][0] - group.odometer) / group.pace for group in self._groups.values()]
        return self.now + min(waits, default=math.inf)

    def advance(self, until: float) -> list[int]:
        """Move the clock to a time no later than `next_end`, and return the pieces that end then."""
        self._repace()
        elapsed, self.now, ended = until - self.now, until, []
        for group in self._groups.values():
            group.odometer += elapsed * group.pace
            reached = group.odometer + SIMULTANEOUS * (until * group.pace + group.odometer)
            while group.ends and group.ends[0][0] <= reached:
                ended.append(heappop(group.ends)[1])
        for key in ended:
            self._forget(key)
        return sorted(ended)

    def _forget(self, key: int) -> None:
        demands, _ = self._running.pop(key)
        if demands in self._groups and not self._groups[demands].ends:
            del self._groups[demands]
        for bus, demand in demands:
            del self.asked[bus][bisect_left(self.asked[bus], demand)]
            self._changed.add(bus)

    def _repace(self) -> None:
        if not self._changed:
            return
        for bus in self._changed:
            self._levels[bus] = water_level(self.asked[bus])
        self._changed.clear()
        for demands, group in self._groups.items():
            group.pace = pace(demands, self._levels)
