"""The streaming kernel as an instrument: a known load on one bus, whose own slowdown can be read."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import psutil

from simsched.hardware.identity import MEGABYTE, memory_megabytes
from simsched.hardware.topology import Topology
from simsched.model import BUS_CAPACITY
from simsched.profiling.bus_fit import demand_beside_streams, demand_of_copies
from simsched.profiling.crew import Crew
from simsched.profiling.kernels import size_filling
from simsched.profiling.noise import Slowdown

STREAM = "axpy"
STREAM_BYTES = 24  # moved for each element: two reads and a write
USUAL_CACHE = 32 * MEGABYTE


@dataclass(frozen=True)
class Thoroughness:
    rounds: int = 24  # pairs of measurements, alone and in company
    seconds: float = 0.015  # of each; short, so that both of a pair meet the same disturbances
    least_working_set: int = 128 * MEGABYTE
    longest_pass: float = 1.0  # qr is not measured at a size that would take longer
    power_seconds: float = 1.0  # RAPL's counters move about every millisecond, but the package needs time to settle

    def working_set(self, topology: Topology, workers: int) -> int:
        """The bytes that put a kernel well past the last-level cache, as far as half the free memory allows."""
        cache = topology.cache_bytes or USUAL_CACHE
        wanted = max(min(8 * cache, max(1024 * MEGABYTE, 3 * cache)), self.least_working_set)
        free = min(psutil.virtual_memory().available, (memory_megabytes() or 0) * MEGABYTE)
        return int(min(wanted, free // (2 * workers)))


class Contention(NamedTuple):
    """How a job and the streams slowed each other."""

    alone: list[float]
    own: Slowdown
    theirs: Slowdown
    demand: float


class Streams:
    """The streaming kernel on the CPUs of one bus, calibrated by how its own copies slow each other."""

    def __init__(self, crew: Crew, cpus: Sequence[int], working_set: int, thoroughness: Thoroughness) -> None:
        self._crew, self.cpus, self._size = crew, cpus, size_filling(STREAM, working_set)
        crew.load(cpus, STREAM, self._size)
        passes, each = crew.passes_in(thoroughness.seconds, cpus[0])
        self._window = max(10 * thoroughness.seconds, 2 * each * len(cpus))
        pairs = [crew.pair(cpus, turn, passes) for turn in range(thoroughness.rounds)]
        self.slowdown = Slowdown.of(*zip(*pairs, strict=True))
        # Copies that do not slow each other ask for an equal share at most.
        self.demand = demand_of_copies(self.slowdown, len(cpus)) or BUS_CAPACITY / len(cpus)

    def contend(
        self, run: Callable[[], float], width: int, rounds: int, between: Callable[[], None] = lambda: None
    ) -> Contention:
        """Time `run`, which uses the first `width` CPUs, alone and beside streams on the rest, in alternating order."""
        others = self.cpus[width:]
        self._crew.load(others, STREAM, self._size)
        alone: list[float] = []
        beside: list[float] = []
        free: list[float] = []
        disturbed: list[float] = []
        for turn in range(rounds):
            between()
            if turn % 2 == 0:
                alone.append(run())
            with self._crew.streaming(others, free):
                time.sleep(self._window)
            with self._crew.streaming(others, disturbed):
                beside.append(run())
            if turn % 2 == 1:
                alone.append(run())
        own, theirs = Slowdown.of(alone, beside), Slowdown.of(free, disturbed)
        return Contention(alone, own, theirs, demand_beside_streams(own, theirs, len(others), self.demand))
