"""The best bound so far, and whether to go on."""

import math

from simsched.planning.bounds.steps import rounded_up
from simsched.planning.effort import Effort


class Record:
    def __init__(self, effort: Effort, step: float | None, upper: float | None) -> None:
        self.effort, self.step = effort, step
        self.upper = math.inf if upper is None else upper
        self.bound = -math.inf
        self.timed = effort.deadline < math.inf  # if not, the work is fixed and modest

    def offer(self, bound: float) -> None:
        if math.isfinite(bound):
            self.bound = max(self.bound, float(rounded_up(bound, self.step)))

    @property
    def over(self) -> bool:
        return self.effort.over or self.bound + 1e-7 * abs(self.bound) >= self.upper
