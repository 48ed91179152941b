"""Fitting the part of a time that more cores (`serial`) or a higher speed (`stall`) do not shorten: Amdahl's law."""

import statistics
from collections.abc import Mapping
from typing import NamedTuple

HIGHEST_STALL = 0.95  # the model needs less than 1


class AmdahlFit(NamedTuple):
    seconds: float  # on one core, or at speed 1
    fixed_part: float


def fit_serial(seconds_by_cores: Mapping[int, float]) -> AmdahlFit:
    return _fit({float(cores): seconds for cores, seconds in seconds_by_cores.items()}, 1.0)


def fit_stall(seconds_by_speed: Mapping[float, float]) -> AmdahlFit:
    return _fit(seconds_by_speed, HIGHEST_STALL)


def _fit(times: Mapping[float, float], highest: float) -> AmdahlFit:
    """A time is a line in the reciprocal of the cores or the speed. This one has the least squared relative error."""
    part = 0.0
    if len(times) > 1:
        weights = [seconds**-2 for seconds in times.values()]
        reciprocals = [1 / factor for factor in times]
        centre = statistics.fmean(reciprocals, weights)
        mean_seconds = statistics.fmean(times.values(), weights)
        offsets = [reciprocal - centre for reciprocal in reciprocals]
        products = [offset * seconds for offset, seconds in zip(offsets, times.values(), strict=True)]
        slope = statistics.fmean(products, weights) / statistics.fmean([offset**2 for offset in offsets], weights)
        fixed = mean_seconds - slope * centre
        part = highest if slope <= 0 else min(max(fixed, 0.0) / (max(fixed, 0.0) + slope), highest)
    at_one = [seconds / (part + (1 - part) / factor) for factor, seconds in times.items()]
    return AmdahlFit(statistics.geometric_mean(at_one), part)
