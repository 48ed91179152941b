"""What all batches share: the cores, the buses and the memory."""

from bisect import bisect_left, insort
from collections.abc import Sequence

from simsched.model import Host
from simsched.model.physics import Demands, water_level


class Machine:
    def __init__(self, host: Host) -> None:
        self.host = host
        self.free = set(range(host.cores))
        self.free_since = [0.0] * host.cores
        self.asked: list[list[float]] = [[] for _ in host.bus_cores]  # the demands on each bus, ascending
        self.memory_held = 0.0
        self.memory_paused: dict[object, float] = {}  # the part of it that each paused batch holds

    def occupy(self, cores: Sequence[int], demands: Demands) -> None:
        self.free.difference_update(cores)
        for bus, demand in demands:
            insort(self.asked[bus], demand)

    def vacate(self, cores: Sequence[int], demands: Demands, now: float) -> None:
        self.free.update(cores)
        for core in cores:
            self.free_since[core] = now
        for bus, demand in demands:
            del self.asked[bus][bisect_left(self.asked[bus], demand)]

    def level_with(self, bus: int, demand: float) -> float:
        """The most that one job would get of the bus, with this demand added."""
        return water_level(sorted([*self.asked[bus], demand]))

    def quietest(self, free: set[int], width: int) -> tuple[int, ...]:
        """So many of these cores: on one bus if they fit there, and on the buses that are asked for least."""
        if len(free) == width or len(self.asked) == 1:
            return tuple(sorted(free)[:width])
        on_bus: dict[int, list[int]] = {}
        for core in sorted(free):
            on_bus.setdefault(self.host.bus_of[core], []).append(core)
        buses = sorted(on_bus, key=lambda bus: (len(on_bus[bus]) < width, sum(self.asked[bus])))
        return tuple(sorted([core for bus in buses for core in on_bus[bus]][:width]))
