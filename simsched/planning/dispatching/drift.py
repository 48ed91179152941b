"""How far a batch has strayed from its plan."""

from collections.abc import Iterable

from simsched.planning.dispatching.intent import Step


class Drift:
    """All in core-seconds, over the jobs that have ended under the present plan."""

    def __init__(self, first_steps: Iterable[Step]) -> None:
        self.planned = self.actual = self.error = 0.0
        self.total = sum(_area(step) for step in first_steps)

    def observe(self, step: Step, seconds: float) -> None:
        planned, actual = _area(step), seconds * len(step.cores)
        self.planned += planned
        self.actual += actual
        self.error += abs(actual - planned)


def _area(step: Step) -> float:
    return (step.piece.end - step.piece.start) * len(step.cores)
