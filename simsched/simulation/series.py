"""A quantity over time."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from simsched.model.tolerances import FINE_ROUNDING


@dataclass(frozen=True)
class Series:
    """Each value holds from its time until the next. The last time is the makespan, and its value is 0."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.times, self.values, strict=True)

    @property
    def peak(self) -> float:
        return max(self.values)

    @property
    def integral(self) -> float:
        return math.fsum(value * (end - start) for (start, value), (end, _) in pairwise(self))

    def record(self, time: float, value: float) -> None:
        if self.times and time - self.times[-1] <= FINE_ROUNDING * time:
            time = self.times.pop()
            self.values.pop()
        if not self.values or value != self.values[-1]:
            self.times.append(time)
            self.values.append(value)

    def close(self, time: float) -> None:
        if self.times[-1] >= time * (1 - FINE_ROUNDING):
            del self.times[-1], self.values[-1]
        self.times.append(time)
        self.values.append(0.0)
