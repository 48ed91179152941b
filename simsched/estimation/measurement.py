"""What measuring found of one job."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

from simsched.estimation.co_runs import SHORTEST_TELLING
from simsched.estimation.history import RECENT_RUNS, CommandRecord
from simsched.estimation.observation import undisturbed
from simsched.model import Job
from simsched.model.bus import equal_share
from simsched.profiling.amdahl_fit import fit_serial
from simsched.profiling.noise import spread
from simsched.profiling.probe_fit import Contention

TOO_NOISY = 0.25  # a test that would miss a slowdown of this size says little


@dataclass(frozen=True)
class Measurement:
    """The contention and the memory are those at `width`."""

    job: Job
    width: int
    times: dict[int, list[float]]  # alone, by width
    memory: float
    contention: Contention | None  # None where the job leaves no core of its bus to the streams
    disturbances: list[str]  # what else went on meanwhile

    @property
    def bus(self) -> float | None:
        """None where the measurements cannot tell."""
        found = self.contention
        if found is None or (not found.demand and not found.sensitivity and found.noise > TOO_NOISY):
            return None
        return found.demand

    @property
    def pressure(self) -> float | None:
        return round(self.contention.pressure, 3) if self.contention and self._is_telling else None

    @property
    def sensitivity(self) -> float | None:
        return round(self.contention.sensitivity, 3) if self.contention and self._is_telling else None

    @property
    def _is_telling(self) -> bool:
        """A very short command can take twice as long just by waiting for a CPU to start on."""
        return self.bus is not None and self.time() >= SHORTEST_TELLING

    @property
    def serial(self) -> float | None:
        """None unless it was timed on several numbers of cores."""
        if len(self.times) == 1:
            return None
        return round(fit_serial({width: self.time(width) for width in self.times}).fixed_part, 3)

    @property
    def doubt(self) -> str | None:
        if self.contention is None:
            return "it leaves no core of its bus to the streaming kernel, so its bus demand was not measured"
        if len(self.times[self.width]) == 1:
            return "one round gives only a time; use more --rounds to find its bus demand"
        if self.bus is None:
            return "the times vary too much to tell its bus demand; use more --rounds, or a quieter machine"
        return None

    @property
    def notes(self) -> list[str]:
        return [*filter(None, [self.doubt, *self.disturbances])]

    def time(self, width: int | None = None) -> float:
        return statistics.median(self.times[width or self.width])

    def spread(self, width: int | None = None) -> float:
        return spread(self.times[width or self.width])

    def typical_times(self, width: int) -> list[float]:
        """The times nearest to the median, as many as an estimate follows."""
        return sorted(self.times[width], key=lambda seconds: abs(seconds - self.time(width)))[:RECENT_RUNS]

    def record(self, width: int) -> CommandRecord:
        """At another width the job moves the same data in another time, which gives its demand and pressure there."""
        middle = self.time(width)
        bus = self.bus and min(self.bus * self.time() / middle, equal_share(1))
        # A record's time follows its last few runs, so the typical ones go last.
        times = sorted(self.times[width], key=lambda seconds: -abs(seconds - middle))
        runs = [undisturbed(seconds) for seconds in times]
        pressure = (self.pressure or 0.0) * self.time() / middle
        return CommandRecord(runs, bus, bus is not None, self.memory, pressure, self.sensitivity or 0.0)


class Failure(NamedTuple):
    job: Job
    cause: str
