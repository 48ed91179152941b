"""Telling an effect from the noise in a few repeated measurements."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

LEAST_EFFECT = 0.03  # a steady difference below this comes as easily from clock boost or page placement
ENOUGH_PAIRS = 5  # fewer say too little of their own noise
LEAST_SCATTER = 0.04  # of a ratio's logarithm, taken for so few

# Student's t at 99%, one-sided, by degrees of freedom; the last stands for all that follow.
_STUDENT = (31.82, 6.965, 4.541, 3.747, 3.365, 3.143, 2.998, 2.896, 2.821, 2.764, 2.718, 2.681, 2.650)


def critical_ratio(freedom: int) -> float:
    """How many standard errors from nothing an effect must lie."""
    return _STUDENT[min(freedom, len(_STUDENT)) - 1]


def spread(values: Sequence[float]) -> float:
    """The median distance from the median, relative to it, scaled to match a standard deviation."""
    middle = statistics.median(values)
    return 1.4826 * statistics.median(abs(value - middle) for value in values) / middle


class Slowdown(NamedTuple):
    factor: float
    noise: float  # the least relative slowdown that these measurements could have shown

    @classmethod
    def of(cls, alone: Sequence[float], together: Sequence[float]) -> "Slowdown":
        """From times measured in pairs, so that a drift of the machine's speed cancels out.

        This is Yuen's trimmed t-test on the logarithms of the ratios: one disturbed pair in five does no harm.
        """
        logs = sorted(math.log(slow / fast) for fast, slow in zip(alone, together, strict=True))
        cut = len(logs) // 5
        kept = logs[cut : len(logs) - cut]
        if len(kept) < 2:
            return cls(math.exp(kept[0]), math.inf)
        if len(logs) < ENOUGH_PAIRS:
            # The most doubtful of three views of the noise is taken, which is worth two more pairs.
            unpaired = sum(statistics.variance(map(math.log, times)) for times in (alone, together))
            variance = max(statistics.variance(logs), unpaired, LEAST_SCATTER**2)
            noise = math.expm1(min(critical_ratio(len(logs) + 1) * math.sqrt(variance / len(logs)), 20))
            return cls(math.exp(statistics.fmean(logs)), noise)
        clipped = [kept[0]] * cut + kept + [kept[-1]] * cut
        error = math.sqrt(statistics.variance(clipped) * (len(logs) - 1) / (len(kept) * (len(kept) - 1)))
        noise = math.expm1(min(critical_ratio(len(kept) - 1) * error, 20))
        return cls(math.exp(statistics.fmean(kept)), max(noise, LEAST_EFFECT))

    @property
    def real(self) -> bool:
        return self.factor > 1 + self.noise

    def misfit(self, factor: float) -> float:
        """How badly a predicted slowdown agrees, in units of the noise, squared."""
        return (math.log(factor / self.factor) / math.log1p(self.noise)) ** 2
