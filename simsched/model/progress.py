"""Running loads, advancing through time under the bus rule."""

import math
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush

from simsched.model.bus import BusTraffic
from simsched.model.host import Host
from simsched.model.load import Demands, Load
from simsched.model.tolerances import SIMULTANEOUS


@dataclass(slots=True)
class _EqualLoads:
    """Loads with equal demands. They always have the same pace, so one count of work done serves them all."""

    example: Load
    pace: float = 1.0
    done: float = 0.0  # seconds of work at full pace
    ends: list[tuple[float, int]] = field(default_factory=list)  # a heap of (`done` at its end, key)


class Progress:
    """The loads that run now, each known by a key of the caller's."""

    def __init__(self, host: Host, now: float = 0.0) -> None:
        self.now = now
        self.traffic = BusTraffic()
        self._paced = True
        self._groups: dict[Demands, _EqualLoads] = {}
        self._running: dict[int, tuple[Load, float]] = {}  # with its group's `done` at its end

    def __len__(self) -> int:
        return len(self._running)

    def add(self, key: int, load: Load, seconds: float | None = None) -> None:
        """Start a load. `seconds`, at full pace, replaces the load's."""
        group = self._groups.get(load.demands) or self._groups.setdefault(load.demands, _EqualLoads(load))
        end = group.done + (load.seconds if seconds is None else seconds)
        heappush(group.ends, (end, key))
        self._running[key] = load, end
        if load.demands:
            self.traffic.add(load)
            self._paced = False

    def stop(self, key: int) -> float:
        """Take a load off before its end, and return the seconds at full pace that it has left."""
        left = self.left(key)
        load, end = self._running[key]
        ends = self._groups[load.demands].ends
        ends.remove((end, key))
        heapify(ends)
        self._forget(key)
        return left

    def left(self, key: int) -> float:
        load, end = self._running[key]
        return end - self._groups[load.demands].done

    def pace(self, key: int) -> float:
        self._update_paces()
        return self._groups[self._running[key][0].demands].pace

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
        load, _ = self._running.pop(key)
        if load.demands in self._groups and not self._groups[load.demands].ends:
            del self._groups[load.demands]
        if load.demands:
            self.traffic.remove(load)
            self._paced = False

    def _update_paces(self) -> None:
        if not self._paced:
            for group in self._groups.values():
                group.pace = self.traffic.pace(group.example)
            self._paced = True
