"""How far a batch has strayed from its plan, and which jobs that makes urgent."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from simsched.model import Scenario
from simsched.planning.dispatching.intent import Step

TOLERATED_ERROR = 0.05
CAUTION = 8.0


class Drift:
    """Amounts are in core-seconds, and count from when the plan was taken up."""

    def __init__(self, scenario: Scenario, first_steps: Mapping[int, Step]) -> None:
        self._scenario, self._steps = scenario, first_steps
        self.planned = self.actual = self.error = 0.0  # of the steps that have ended
        self.unstarted = sum(_area(step) for first in first_steps.values() for step in first.onwards())

    def started(self, step: Step) -> None:
        self.unstarted -= _area(step)

    def ended(self, step: Step, seconds: float) -> None:
        planned, actual = _area(step), seconds * len(step.cores)
        self.planned += planned
        self.actual += actual
        self.error += abs(actual - planned)

    def newly_critical(self) -> Iterator[tuple[Step, float]]:
        if self.error <= TOLERATED_ERROR * self.planned:
            return
        margin = 1 + CAUTION * min(self.error / self.planned, 0.5)
        tails = self._tails
        while tails and tails[-1][0] * margin * self._scenario.host.cores >= self.unstarted:
            tail, job = tails.pop()
            yield self._steps[job], tail

    @cached_property
    def _tails(self) -> list[tuple[float, int]]:
        """For each job, the planned seconds of the longest chain that begins with it; ascending."""
        tails: dict[int, float] = {}
        for job in reversed(self._scenario.topological_order):
            if job in self._steps:
                later = max((tails.get(after, 0.0) for after in self._scenario.successors[job]), default=0.0)
                tails[job] = later + sum(step.seconds for step in self._steps[job].onwards())
        return sorted((tail, job) for job, tail in tails.items())


def _area(step: Step) -> float:
    return step.seconds * len(step.cores)
