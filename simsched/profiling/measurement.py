"""What measuring found of one job."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

from simsched.model import BUS_CAPACITY, Job
from simsched.profiling.history import Record
from simsched.profiling.noise import spread
from simsched.profiling.observation import undisturbed
from simsched.profiling.processes import busy_note
from simsched.profiling.streams import Contention

TOO_NOISY = 0.25  # a test that would miss a slowdown of this size says little


@dataclass(frozen=True)
class Measurement:
    """The demand and the memory are those at `width`."""

    job: Job
    width: int
    times: dict[int, list[float]]  # alone, by width
    memory: float
    contention: Contention | None  # None where the job leaves no core of its bus to the streams
    loads: list[float]  # of other work, before each round

    @property
    def bus(self) -> float | None:
        """None where the measurements cannot tell."""
        found = self.contention
        if found is None or (not found.demand and max(found.own.noise, found.theirs.noise) > TOO_NOISY):
            return None
        return found.demand

    @property
    def notes(self) -> list[str]:
        doubt = None
        if self.contention is None:
            doubt = "it leaves no core of its bus to the streaming kernel, so its bus demand was not measured"
        elif self.bus is None:
            doubt = "the times vary too much to tell its bus demand; use more --rounds, or a quieter machine"
        return [note for note in (doubt, busy_note(self.loads)) if note]

    def time(self, width: int | None = None) -> float:
        return statistics.median(self.times[width or self.width])

    def spread(self, width: int | None = None) -> float:
        return spread(self.times[width or self.width])

    def record(self, width: int) -> Record:
        """At another width the job moves the same data in another time, which gives its demand there."""
        middle = self.time(width)
        bus = self.bus and min(self.bus * self.time() / middle, BUS_CAPACITY)
        # A record's time follows its last few runs, so the typical ones go last.
        times = sorted(self.times[width], key=lambda seconds: -abs(seconds - middle))
        return Record([undisturbed(seconds) for seconds in times], bus, bus is not None, self.memory)


class Failure(NamedTuple):
    job: Job
    cause: str
