"""Fitting the power rule to measured watts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from simsched.model import Power
from simsched.model.host import HIGHEST_ALPHA


class Reading(NamedTuple):
    busy: int  # cores
    speed: float
    watts: float  # of the whole host


class PowerFit(NamedTuple):
    power: Power
    error: float  # the mean, relative to the measured watts
    alpha_fitted: bool  # False where the readings have too few speeds, and alpha keeps its default


def fit_power(readings: Sequence[Reading]) -> PowerFit:
    """The `idle`, `core` and `alpha` with the least squared relative error.

    For a given alpha the rule is linear in the other two, so alpha is scanned and they are solved for.
    """
    import numpy as np  # most machines have no energy counters, and should not wait for these
    from scipy.optimize import nnls

    busy, speeds, watts = np.array(readings, dtype=float).T
    settings = {(reading.busy, reading.speed if reading.busy else 0) for reading in readings}
    alpha_fitted = len(set(speeds[busy > 0])) > 1 and len(settings) > 2

    def solve(alpha: float) -> tuple[float, Power, float]:
        terms = np.column_stack([np.ones_like(watts), busy * speeds**alpha]) / watts[:, None]
        (idle, core), misfit = nnls(terms, np.ones_like(watts))
        return misfit, Power(alpha, float(core), float(idle)), float(np.abs(terms @ (idle, core) - 1).mean())

    def best(hundredths: Iterable[int]) -> int:
        allowed = [value for value in hundredths if 100 < value <= 100 * HIGHEST_ALPHA]
        return min(allowed, key=lambda value: solve(value / 100)[0])

    alpha = Power().alpha
    if alpha_fitted:
        rough = best(range(110, 100 * HIGHEST_ALPHA + 1, 10))
        alpha = best(range(rough - 9, rough + 10)) / 100
    _, power, error = solve(alpha)
    return PowerFit(power, error, alpha_fitted)
