"""The host's power with more and fewer cores busy, at several speeds where those can be set."""

import time
from collections.abc import Sequence

from simsched.hardware.cpufreq import Frequencies
from simsched.hardware.rapl import EnergyMeter
from simsched.model import SimschedError
from simsched.profiling.kernel_workers import KernelWorkers
from simsched.profiling.power_fit import Reading

LOAD = ("qr", 160)  # stays in a core's own cache, so that its pace is 1 at every speed
SPEEDS = 4


def read_power(
    workers: KernelWorkers, meter: EnergyMeter, frequencies: Frequencies | None, seconds: float
) -> list[Reading]:
    cpus = workers.cpus
    speeds: Sequence[float] = [1.0]
    if frequencies:
        allowed = frequencies.speeds(cpus)
        evenly = (allowed.min + (1 - allowed.min) * step / (SPEEDS - 1) for step in range(SPEEDS))
        speeds = sorted({allowed.nearest(speed) for speed in evenly})
    workers.load(cpus, *LOAD)
    readings = [Reading(0, 1.0, _watts(meter, seconds))]
    for speed in speeds:
        for busy in sorted({max(len(cpus) // 2, 1), len(cpus)}):
            in_force = frequencies.set(cpus[:busy], speed) if frequencies else speed
            with workers.streaming(cpus[:busy], []):
                readings.append(Reading(busy, in_force, _watts(meter, seconds)))
            if frequencies:
                frequencies.release(cpus)
    if not all(reading.watts > 0 for reading in readings):
        raise SimschedError("the RAPL counters stand still")
    return readings


def _watts(meter: EnergyMeter, seconds: float) -> float:
    time.sleep(seconds / 4)
    joules = meter.joules()
    began = time.perf_counter()
    time.sleep(seconds)
    return (meter.joules() - joules) / (time.perf_counter() - began)
