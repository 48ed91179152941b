"""The memory buses in SimPy: they pace the running pieces, and meter the use and the power."""

from collections.abc import Generator
from dataclasses import dataclass, field

import simpy

from simsched.model import BUS_CAPACITY, Host
from simsched.model.physics import Demands
from simsched.model.progress import Progress
from simsched.simulation.series import Series

Process = Generator[simpy.Event, object, None]


@dataclass(slots=True)
class _Peers:
    """Running pieces with equal demands, which have one pace."""

    watts: dict[int, float] = field(default_factory=dict)  # each one's, at full pace
    total: float = 0.0
    member: int = 0


class Buses:
    def __init__(self, env: simpy.Environment, host: Host) -> None:
        self.use = tuple(Series() for _ in host.bus_cores)
        self.power = Series()
        self._env, self._host = env, host
        self._progress = Progress(host)
        self._ends: dict[int, tuple[simpy.Event, Demands]] = {}
        self._peers: dict[Demands, _Peers] = {}
        self._touched = set(range(len(self.use)))
        self._changed = env.event()
        env.process(self._pace())

    def run(self, key: int, demands: Demands, seconds: float, watts: float) -> simpy.Event:
        """Start a piece that takes so many seconds at full pace. The event is its end."""
        self._catch_up()
        self._progress.start(key, demands, seconds)
        self._ends[key] = (end := self._env.event()), demands
        self._peers.setdefault(demands, _Peers()).watts[key] = watts
        self._regroup(demands)
        if not self._changed.triggered:
            self._changed.succeed()
        return end

    def _pace(self) -> Process:
        """Re-pace the pieces after each moment at which any start or end."""
        env = self._env
        while True:
            while env.peek() == env.now:
                yield env.timeout(0)
            self._meter()
            self._changed = env.event()
            if not self._progress:
                yield self._changed
                continue
            next_end = self._progress.next_end()
            yield self._changed | env.timeout(max(next_end - env.now, 0.0))
            if not self._changed.triggered:
                self._advance(next_end)  # SimPy's clock adds a delay, and may land a rounding short of it

    def _catch_up(self) -> None:
        if self._env.now > self._progress.now:
            self._advance(self._env.now)

    def _advance(self, until: float) -> None:
        for key in self._progress.advance(until):
            end, demands = self._ends.pop(key)
            del self._peers[demands].watts[key]
            self._regroup(demands)
            end.succeed()

    def _regroup(self, demands: Demands) -> None:
        self._touched.update(bus for bus, _ in demands)
        peers = self._peers[demands]
        if peers.watts:
            peers.total, peers.member = sum(peers.watts.values()), next(iter(peers.watts))
        else:
            del self._peers[demands]

    def _meter(self) -> None:
        now, pace = self._env.now, self._progress.pace
        dynamic = sum([peers.total * pace(peers.member) for peers in self._peers.values()])
        self.power.record(now, self._host.power.idle + dynamic)
        for bus in self._touched:
            self.use[bus].record(now, min(float(sum(self._progress.asked[bus])), BUS_CAPACITY))
        self._touched.clear()
