"""How far this machine's speed wanders from one batch to the next, which is an error that all jobs of a batch share."""

import math
from collections.abc import Iterable

from simsched.estimation.history.observation import Observation
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.shape_model import Evidence
from simsched.estimation.ranges import COVERAGE, DEVIATIONS


def drift_of(batches: Iterable[Observation]) -> float:
    """The drift with which the ranges of these batches would have had their coverage."""
    errors = [(math.log(batch.seconds / batch.predicted_seconds), batch.predicted_spread) for batch in batches]
    needed = sorted(math.sqrt(max((error / DEVIATIONS) ** 2 - spread**2, 0.0)) for error, spread in errors)
    if not needed:
        return TUNING.usual_drift
    least, most = TUNING.drift_limits
    seen = min(needed[min(round(COVERAGE * (len(needed) + 1)), len(needed)) - 1], most)
    weight = TUNING.usual_drift_weight
    return max((seen * len(needed) + TUNING.usual_drift * weight) / (len(needed) + weight), least)


class BatchTotal:
    """Adds up the times and the predictions of those jobs of a batch that the history knew."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._predicted = 0.0
        self._shared = 0.0
        self._independent_squares = 0.0

    def add(self, seconds: float, predicted: Evidence) -> None:
        self._seconds += seconds
        self._predicted += predicted.seconds
        self._shared += predicted.seconds * predicted.doubt
        self._independent_squares += (predicted.seconds * predicted.scatter) ** 2

    def observation(self) -> Observation | None:
        """The total, unless the batch was too short or too little known to say anything about the machine."""
        if self._predicted < TUNING.shortest_telling_batch:
            return None
        spread = math.sqrt(self._shared**2 + self._independent_squares) / self._predicted
        total = Observation(self._seconds, predicted_seconds=self._predicted, predicted_spread=spread)
        return total if spread <= TUNING.trusted_spread / 2 else None
