"""The dual of the preemptive model. Any prices on the jobs' time and on energy give a lower bound.

A configuration is a set of jobs that fit the cores together. No second of a plan is worth more than the dearest
configuration of the jobs that are not yet overdue, which is a knapsack. And the jobs need time of a certain worth,
or else energy. The lateness must leave room for that.
"""

from typing import NamedTuple

import numpy as np

from simsched.model import Speeds
from simsched.planning.approximation.knapsack import best_worths
from simsched.planning.approximation.workload import MARGIN, Workload

_LEAST_SPEED = 1e-200
_LEAST_PRICE = 1e-100


class Prices(NamedTuple):
    time: np.ndarray  # of one second of each job
    energy: float  # of one unit of the workload's budget

    def towards(self, other: "Prices", weight: float) -> "Prices":
        rest = 1 - weight
        return Prices(rest * self.time + weight * other.time, rest * self.energy + weight * other.energy)


class SpeedChoice:
    """The relative speeds that the host has. Unlike the other models, the preemptive one keeps to them exactly."""

    def __init__(self, workload: Workload, speeds: Speeds) -> None:
        self._workload = workload
        speeds = speeds if workload.scalable else Speeds.of([workload.speed])
        self.low, self.high = max(speeds.min / workload.speed, _LEAST_SPEED), speeds.max / workload.speed
        self.levels = None if speeds.levels is None else np.array(speeds.levels) / workload.speed

    def around(self, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The host's nearest speeds below and above these."""
        speeds = np.clip(speeds, self.low, self.high)
        if self.levels is None:
            return speeds, speeds
        above = np.minimum(np.searchsorted(self.levels, speeds), len(self.levels) - 1)
        return self.levels[np.maximum(above - 1, 0)], self.levels[above]

    def costs(self, prices: Prices, speeds: np.ndarray) -> np.ndarray:
        workload = self._workload
        return prices.time * workload.times / speeds + prices.energy * workload.work * speeds ** (workload.alpha - 1)

    def cheapest(self, prices: Prices) -> np.ndarray:
        """The cost is convex in the logarithm of the speed, so the best level is next to where its slope is 0."""
        workload = self._workload
        ideal = (prices.time / (max(prices.energy, _LEAST_PRICE) * workload.widths * (workload.alpha - 1))) ** (
            1 / workload.alpha
        )
        below, above = self.around(ideal)
        return np.where(self.costs(prices, below) <= self.costs(prices, above), below, above)

    def blend(self, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two speeds that give each duration most cheaply, and the share of the work done at the faster."""
        times = self._workload.times
        below, above = self.around(times / durations)
        saved = times / below - times / above
        share = np.divide(times / below - durations, saved, out=np.ones(len(times)), where=saved > 0)
        return below, above, np.clip(share, 0, 1)

    def affordable(self, durations: np.ndarray) -> np.ndarray:
        """These durations within the host's speeds, and stretched as little as the budget needs."""
        workload = self._workload
        exponent = self._workload.alpha - 1

        def stretched(factor: float) -> np.ndarray:
            return workload.times / np.clip(workload.times / (durations * factor), self.low, self.high)

        def fits(factor: float) -> bool:
            below, above, share = self.blend(stretched(factor))
            energy = workload.work @ (share * above**exponent + (1 - share) * below**exponent)
            return bool(energy <= workload.work.sum() * (1 - MARGIN))

        if not workload.scalable or fits(1.0):
            return stretched(1.0)
        fails, holds = 0.0, 64.0  # logarithms
        for _ in range(48):
            middle = (fails + holds) / 2
            fails, holds = (fails, middle) if fits(np.exp(middle)) else (middle, holds)
        return stretched(np.exp(holds))


def bound_at(workload: Workload, choice: SpeedChoice, prices: Prices, worths: np.ndarray | None = None) -> float:
    """`worths` is the knapsack's table for these prices, if it is known."""
    order = workload.by_due
    if worths is None:
        worths = best_worths(prices.time[order], workload.widths[order], workload.cores)
    dearest = worths[:-1, -1]
    dues = workload.dues[order]
    if not dearest[0] > 0:
        return -np.inf
    needed = choice.costs(prices, choice.cheapest(prices)).sum() - prices.energy * workload.work.sum()
    return float((needed - dearest[1:] @ np.diff(dues)) / dearest[0] - dues[0])
