"""The part of each kernel's time that does not shrink with speed, from passes at the lowest and the highest."""

import math
import statistics

from msgspec.structs import replace

from simsched.hardware.cpufreq import Frequencies
from simsched.profiling.amdahl_fit import fit_stall
from simsched.profiling.kernel_workers import KernelWorkers
from simsched.profiling.noise import LEAST_EFFECT
from simsched.profiling.profile import Curve, Point

PAIRS = 3


def with_stalls(
    curves: dict[str, Curve], workers: KernelWorkers, frequencies: Frequencies, seconds: float
) -> dict[str, Curve]:
    """`seconds` is how long each timing should take."""
    first = workers.cpus[:1]

    def with_stall(kernel: str, point: Point) -> Point:
        workers.load(first, kernel, point.size)
        passes = math.ceil(seconds / point.seconds)
        stalls = []
        for _ in range(PAIRS):
            times = {}
            for speed in frequencies.speeds(first).min, 1.0:
                in_force = frequencies.set(first, speed)
                workers.time(first, math.ceil(passes / 2))  # the frequency takes a moment to change
                times[in_force] = workers.time(first, passes)
            stalls.append(fit_stall(times).fixed_part)
        stall = statistics.median(stalls)
        return replace(point, stall=round(stall, 3) if stall > LEAST_EFFECT else 0.0)

    try:
        return {
            kernel: replace(curve, points=tuple(with_stall(kernel, point) for point in curve.points))
            for kernel, curve in curves.items()
        }
    finally:
        frequencies.release(first)
