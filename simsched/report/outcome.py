"""A prediction beside what happened, job by job."""

from collections.abc import Sequence
from typing import NamedTuple

from simsched.model import Piece, Plan, Scenario
from simsched.report import wording

MOST_JOB_ROWS = 12


class JobTiming(NamedTuple):
    start: float
    seconds: float  # running, over all the job's pieces


class Comparison(NamedTuple):
    job: str
    predicted: JobTiming
    actual: JobTiming

    @property
    def miss(self) -> float:
        return abs(self.actual.seconds - self.predicted.seconds)


def compare_jobs(plan: Plan, run: Plan) -> list[Comparison]:
    """The jobs that ran, in their planned order."""
    actual = _timings(run.pieces)
    return [Comparison(job, timing, actual[job]) for job, timing in _timings(plan.pieces).items() if job in actual]


def job_rows(scenario: Scenario, jobs: Sequence[Comparison]) -> list[list[str]]:
    """Name, predicted, actual and difference, of the jobs that were furthest off."""
    worst = {job.job for job in sorted(jobs, key=lambda job: -job.miss)[:MOST_JOB_ROWS]}
    rows = []
    for job in (job for job in jobs if job.job in worst):
        before = job.predicted.seconds
        after = job.actual.seconds
        known = not scenario.job(job.job).guessed
        predicted, change = (wording.duration(before), wording.change(before, after)) if known else ("unknown", "")
        rows.append([wording.plain(job.job), predicted, wording.duration(after), change])
    return rows


def total_rows(plan: Plan, run: Plan, *, whole: bool) -> list[list[str]]:
    """The same for the batch's figures. A run that is not `whole` lacks jobs, so its difference would mislead."""
    totals = {"makespan": (plan.makespan, run.makespan), "energy": (plan.energy, run.energy)}
    return [
        [
            wording.OBJECTIVE_NAMES[objective],
            *(wording.objective_value(objective, value) for value in values),
            wording.change(*values) if whole else "",
        ]
        for objective, values in (totals | {plan.objective: (plan.value, run.value)}).items()
    ]


def _timings(pieces: Sequence[Piece]) -> dict[str, JobTiming]:
    timings: dict[str, JobTiming] = {}
    for piece in pieces:
        start, seconds = timings.get(piece.job, (piece.start, 0.0))
        timings[piece.job] = JobTiming(min(start, piece.start), seconds + piece.end - piece.start)
    return timings
