"""Bending a fitted curve through its runs, since real programs change pace where a cache fills or a phase sets in."""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import groupby
from statistics import median

from simsched.estimation.parameters import TUNING


class Correction:
    """A factor on the curve: its errors, interpolated along the logarithm of one feature, and level past the ends."""

    def __init__(self, column: int, values: Sequence[float], errors: Sequence[float]) -> None:
        """The values are positive, and each error is the logarithm of a run's time over the curve's."""
        self._column = column
        by_value = groupby(sorted(zip(values, errors, strict=True)), key=lambda point: point[0])
        self._places = sorted(map(math.log, set(values)))
        errors = [median([error for _, error in runs]) for _, runs in by_value]
        if len(errors) > TUNING.few_points:  # a bend counts where a neighbour shares it
            errors = list(map(median, zip([0.0, *errors], errors, [*errors[1:], 0.0], strict=False)))
        self._errors = [max(-TUNING.largest_correction, min(error, TUNING.largest_correction)) for error in errors]

    def at(self, features: Sequence[float | None]) -> float:
        place = math.log(value) if (value := features[self._column] or 0.0) > 0 else -math.inf
        after = bisect(self._places, place)
        if after in (0, len(self._places)):
            return math.exp(self._errors[max(after - 1, 0)])
        share = (place - self._places[after - 1]) / (self._places[after] - self._places[after - 1])
        return math.exp((1 - share) * self._errors[after - 1] + share * self._errors[after])
