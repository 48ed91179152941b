"""How far this machine's speed wanders from one batch to the next, which is an error that all jobs of a batch share."""

import math
import sqlite3
from typing import NamedTuple

USUAL_DRIFT = 0.06  # the standard deviation of the logarithm, until batches show better
USUAL_DRIFT_WEIGHT = 3  # it counts as so many batches
LEAST_DRIFT = 0.01
MOST_DRIFT = 0.5
COVERAGE = 0.8
DEVIATIONS = 1.2816  # on each side, for that coverage of a normal distribution


class BatchError(NamedTuple):
    """How a batch's jobs, taken together, missed what the history predicted before it."""

    error: float  # the logarithm of their time over their predicted time
    expected: float  # its standard deviation, without any drift


def read_drift(database: sqlite3.Connection) -> float:
    """The drift with which the ranges of the last batches would have had their coverage."""
    rows = database.execute("SELECT error, expected FROM batch_errors")
    needed = sorted(math.sqrt(max((error / DEVIATIONS) ** 2 - expected**2, 0.0)) for error, expected in rows)
    if not needed:
        return USUAL_DRIFT
    seen = min(needed[min(round(COVERAGE * (len(needed) + 1)), len(needed)) - 1], MOST_DRIFT)
    blended = (seen * len(needed) + USUAL_DRIFT * USUAL_DRIFT_WEIGHT) / (len(needed) + USUAL_DRIFT_WEIGHT)
    return max(blended, LEAST_DRIFT)


def write_batch_error(database: sqlite3.Connection, batch: int, error: BatchError, now: float) -> None:
    database.execute("REPLACE INTO batch_errors VALUES (?, ?, ?, ?)", (batch, now, *error))
