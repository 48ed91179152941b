"""What measuring found of one job."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

from simsched.estimation.history.observation import Measured
from simsched.estimation.parameters import TUNING
from simsched.model import Job
from simsched.model.bus import equal_share
from simsched.model.host import bus_percent
from simsched.model.scaling import width_gain
from simsched.profiling.amdahl_fit import fit_serial
from simsched.profiling.noise import spread
from simsched.profiling.probe_fit import Contention
from simsched.profiling.programs.verdict import Verdict


@dataclass(frozen=True)
class Measurement:
    """One job's times at each width, and its contention and memory at `width`."""

    job: Job
    width: int
    times: dict[int, list[float]]  # alone, by width
    memory: float
    contention: Contention | None  # None where the job leaves no core of its bus to the streams
    disturbances: list[str]  # what else went on meanwhile
    verdict: Verdict | None = None  # None until the rest has been judged

    @property
    def bus(self) -> float | None:
        """Its bus demand, or None where the measurements cannot tell."""
        if self.verdict and self.verdict.source == "log":
            return self.verdict.demand
        return self._probed_bus

    @property
    def _probed_bus(self) -> float | None:
        found = self.contention
        if found is None or (not found.demand and not found.sensitivity and found.noise > TUNING.too_noisy):
            return None
        return found.demand

    @property
    def pressure(self) -> float | None:
        """Traffic that the log shows presses too, also on a machine whose streams are slowed by nothing."""
        pressures = [self.contention.pressure] if self.contention and self.is_probe_telling else []
        if self.verdict and self.verdict.source == "log":
            pressures.append(self.verdict.logged_bandwidth / self.verdict.roof.core_bandwidth)
        return round(max(pressures), 3) if pressures else None

    @property
    def sensitivity(self) -> float | None:
        return round(self.contention.sensitivity, 3) if self.contention and self.is_probe_telling else None

    @property
    def is_probe_telling(self) -> bool:
        """Whether its slowdown is real. A very short command can take twice as long by waiting for a CPU."""
        return self._probed_bus is not None and self.time() >= TUNING.shortest_telling_run

    @property
    def serial(self) -> float | None:
        """Its serial part, from its times on several numbers of cores, or else from its calls of MKL, if any."""
        if len(self.times) == 1:
            return self.verdict.serial if self.verdict else None
        return round(fit_serial({width: self.time(width) for width in self.times}).fixed_part, 3)

    @property
    def doubt(self) -> str | None:
        if self.bus is not None:
            return None
        if self.contention is None:
            return "it leaves no core of its bus to the streaming kernel, so its bus demand was not measured"
        if len(self.times[self.width]) == 1:
            return "one round gives only a time; use more --rounds to find its bus demand"
        return "the times vary too much to tell its bus demand; use more --rounds, or a quieter machine"

    @property
    def doubts(self) -> list[str]:
        return [*filter(None, [self.doubt]), *(self.verdict.doubts if self.verdict else ())]

    @property
    def notes(self) -> list[str]:
        return [*self.doubts, *self.disturbances]

    def time(self, width: int | None = None) -> float:
        return statistics.median(self.times[width or self.width])

    def time_on(self, width: int) -> float:
        """On a number of cores that was not timed, it follows from the nearest that was, by Amdahl's law."""
        nearest = min(self.times, key=lambda timed: abs(timed - width))
        serial = 1.0 if self.serial is None else self.serial
        return self.time(nearest) * (width_gain(serial, nearest) / width_gain(serial, width))

    def spread(self, width: int | None = None) -> float:
        return spread(self.times[width or self.width])

    def typical_times(self, width: int) -> list[float]:
        """The times nearest to the median, as many as an estimate follows."""
        return sorted(self.times[width], key=lambda seconds: abs(seconds - self.time(width)))[: TUNING.recent_runs]

    def contention_at(self, width: int) -> Measured:
        """At another width the job moves the same data in another time, which gives its demand and pressure there."""
        factor = self.time() / self.time(width)
        bus = self.bus and min(self.bus * factor, equal_share(1))
        verdict = self.verdict
        stall = verdict.stall if verdict else 0.0
        effects = (self.pressure or 0.0) * factor, self.sensitivity or 0.0
        most = bus_percent(factor * verdict.most_bandwidth / verdict.roof.bus_bandwidth) if verdict else None
        return Measured(bus, bus is not None, most, *effects, stall=stall, serial=self.serial or 0.0)


class Failure(NamedTuple):
    job: Job
    cause: str
