"""Running loads, advancing through time under the bus rule."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush

from simsched.model.bus import BusTraffic
from simsched.model.load import Load
from simsched.model.tolerances import SIMULTANEOUS


@dataclass(slots=True)
class _EqualLoads:
    """Loads that use the buses alike. They always have the same pace, so one count of work done serves them all."""

    example: Load
    pace: float = 1.0
    done: float = 0.0  # seconds of work at full pace
    ends: list[tuple[float, int]] = field(default_factory=list)  # a heap of (`done` at its end, key)


class Progress:
    """The loads that run now, each known by a key of the caller's."""

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self.traffic = BusTraffic()
        self._paced = True
        self._groups: dict[Hashable, _EqualLoads] = {}
        self._running: dict[int, tuple[Load, _EqualLoads, float]] = {}  # with its group's `done` at its end

    def __len__(self) -> int:
        return len(self._running)

    def add(self, key: int, load: Load, seconds: float | None = None) -> None:
        """Start a load. `seconds`, at full pace, replaces the load's."""
        use = load.bus_use
        group = self._groups.get(use) or self._groups.setdefault(use, _EqualLoads(load))
        end = group.done + (load.seconds if seconds is None else seconds)
        heappush(group.ends, (end, key))
        self._running[key] = load, group, end
        if use:
            self.traffic.add(load)
            self._paced = False

    def stop(self, key: int) -> float:
        """Take a load off before its end, and return the seconds at full pace that it has left."""
        left = self.left(key)
        _, group, end = self._running[key]
        group.ends.remove((end, key))
        heapify(group.ends)
        self._forget(key)
        return left

    def left(self, key: int) -> float:
        _, group, end = self._running[key]
        return end - group.done

    def pace(self, key: int) -> float:
        self._update_paces()
        return self._running[key][1].pace

    def next_end(self) -> float:
        """When the next load ends if nothing starts before; infinite if nothing runs."""
        self._update_paces()
        waits = [(group.ends[0][0] - group.done) / group.pace for group in self._groups.values()]
        return self.now + min(waits, default=math.inf)

    def advance(self, until: float) -> list[int]:
        """Move the clock to a time no later than `next_end`, and return the loads that end then."""
        self._update_paces()
        elapsed = until - self.now
        self.now = until
        ended = []
        for group in self._groups.values():
            group.done += elapsed * group.pace
            reached = group.done + SIMULTANEOUS * (until * group.pace + group.done)
            while group.ends and group.ends[0][0] <= reached:
                ended.append(heappop(group.ends)[1])
        for key in ended:
            self._forget(key)
        return sorted(ended)

    def _forget(self, key: int) -> None:
        load, group, _ = self._running.pop(key)
        if not group.ends:
            self._groups.pop(load.bus_use, None)
        if load.demands or load.pressures:
            self.traffic.remove(load)
            self._paced = False

    def _update_paces(self) -> None:
        if not self._paced:
            for group in self._groups.values():
                group.pace = self.traffic.pace(group.example)
            self._paced = True
