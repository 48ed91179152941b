"""A prediction beside what happened, job by job."""

from collections.abc import Sequence
from typing import NamedTuple

from simsched.model import Piece, Plan


class Timing(NamedTuple):
    start: float
    seconds: float  # running, over all the job's pieces


class Comparison(NamedTuple):
    job: str
    predicted: Timing
    actual: Timing

    @property
    def miss(self) -> float:
        return abs(self.actual.seconds - self.predicted.seconds)


def compare_jobs(plan: Plan, run: Plan) -> list[Comparison]:
    """The jobs that ran, in their planned order."""
    actual = _timings(run.pieces)
    return [Comparison(job, timing, actual[job]) for job, timing in _timings(plan.pieces).items() if job in actual]


def _timings(pieces: Sequence[Piece]) -> dict[str, Timing]:
    timings: dict[str, Timing] = {}
    for piece in pieces:
        start, seconds = timings.get(piece.job, (piece.start, 0.0))
        timings[piece.job] = Timing(min(start, piece.start), seconds + piece.end - piece.start)
    return timings
