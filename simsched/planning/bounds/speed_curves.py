"""Each job's slowness and energy as functions of its speed, as multiples of what they are at speed 1.

At speed s the slowness is `stall + (1 - stall) / s`, and the energy is `s ** alpha` times that. The energy is convex
and falling in the slowness, so no mix of speeds is cheaper than the one speed with the same mean slowness.
"""

import numpy as np
from numpy.typing import NDArray

from simsched.model import Speeds

Vector = NDArray[np.float64]

_LEAST_SPEED = 1e-100  # keeps a slowness finite
_MOST_STALLED_SPEED = 1e20  # keeps the energy of a job that stalls finite
_NEWTON_STEPS = 4  # each squares an error that starts below 0.7, and the cost is flat at its minimum


class SpeedCurves:
    """The first axis of every array is by job. `stall` is None where no job stalls, which leaves plain power laws."""

    def __init__(self, speeds: Speeds, alpha: float, stall: Vector | None) -> None:
        self.speeds = speeds
        self.alpha = alpha
        self.stall = stall

    def _stall_like(self, values: Vector | float) -> Vector:
        assert self.stall is not None
        return self.stall[:, None] if np.ndim(values) == 2 else self.stall

    def slowness(self, speeds: Vector | float) -> Vector:
        inverse = 1 / np.maximum(speeds, _LEAST_SPEED)
        if self.stall is None:
            return inverse
        stall = self._stall_like(speeds)
        return stall + (1 - stall) * inverse

    def speeds_for(self, slowness: Vector) -> Vector:
        """The inverse of `slowness`. The host may not have these speeds."""
        if self.stall is None:
            return 1 / slowness
        stall = self._stall_like(slowness)
        return (1 - stall) / np.maximum(slowness - stall, 1 / _MOST_STALLED_SPEED)

    def energy(self, speeds: Vector) -> Vector:
        unstalled = speeds ** (self.alpha - 1)
        if self.stall is None:
            return unstalled
        stall = self._stall_like(speeds)
        return unstalled * (stall * speeds + 1 - stall)

    def worth(self, speeds: Vector) -> Vector:
        """The energy that one more unit of slowness saves at these speeds."""
        stall = 0.0 if self.stall is None else self._stall_like(speeds)
        return speeds**self.alpha * (self.alpha - 1 + self.alpha * stall / (1 - stall) * speeds)

    def best_speeds(self, worth: Vector) -> Vector:
        """The host's speeds that minimise `worth * slowness + energy`. No mix of speeds does better."""
        speeds = self.speeds
        alpha = self.alpha
        if speeds.levels is None:
            best = (worth / (alpha - 1)) ** (1 / alpha) if self.stall is None else self._speeds_with_worth(worth)
            return np.clip(best, max(speeds.min, 0.0), speeds.max)
        levels = np.array(speeds.levels)
        steps = -np.diff(1 / levels)
        thresholds = np.diff(levels ** (alpha - 1)) / steps
        if self.stall is None:
            return levels[np.searchsorted(thresholds, worth)]
        stall = self._stall_like(worth)[..., None]
        by_job = thresholds + stall / (1 - stall) * (np.diff(levels**alpha) / steps)
        return levels[(by_job < worth[..., None]).sum(axis=-1)]

    def _speeds_with_worth(self, worth: Vector) -> Vector:
        """The inverse of `worth`, by Newton's method on the logarithms, where it is convex and almost straight."""
        alpha = self.alpha
        stall = self._stall_like(worth)
        ratio = alpha / (alpha - 1) * stall / (1 - stall)
        target = np.log(np.clip(worth / (alpha - 1), 1e-290, 1e290))
        point = np.minimum(target / alpha, (target - np.log(np.maximum(ratio, 1e-290))) / (alpha + 1))
        for _ in range(_NEWTON_STEPS):
            stalled = ratio * np.exp(point)
            point -= (alpha * point + np.log1p(stalled) - target) / (alpha + stalled / (1 + stalled))
        return np.exp(point)

    def power_law(self, exponent: float) -> Vector:
        """By job, the greatest c for which the energy is at least `c * slowness ** -exponent` at the host's speeds.

        The exponent is at least alpha - 1, which is that of a job that does not stall.
        """
        stall = self._stall_like(0.0)
        touching = (1 - stall) * ((exponent + 1) / self.alpha - 1) / np.maximum(stall, 1e-290)
        speeds = np.clip(touching, max(self.speeds.min, _LEAST_SPEED), self.speeds.max)
        logarithm = self.alpha * np.log(speeds) + (exponent + 1) * np.log(self.slowness(speeds))
        return np.exp(np.maximum(logarithm, -600.0))

    def tangents(self, touching: Vector, at: Vector) -> Vector:
        """Values at the slowness `at` of lines below the energy that touch it near the slowness `touching`."""
        unclipped = self.speeds_for(touching)
        speeds = np.clip(unclipped, self.speeds.min, self.speeds.max)
        slopes = np.where(unclipped < self.speeds.min, 0.0, self.worth(speeds))  # past the slowest, time saves nothing
        return self.energy(speeds) + slopes * (self.slowness(speeds) - at)
