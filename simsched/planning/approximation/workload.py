"""A scenario as the theorems see it: no bus, no idle power, and speeds that are either all free or all equal.

This is the papers' own model, in which a duration is time / speed. It holds for the features that `classes.py` accepts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simsched.model import InputError, Scenario
from simsched.model.tolerances import LAST_DIGITS

_LARGEST_LOG_SPEED = 60
MARGIN = 1e-11  # of the budget stays unspent, so that rounding cannot take a plan over it


@dataclass(frozen=True, eq=False)
class Workload:
    """Speeds here are relative to `speed`, at which the jobs together spend exactly the budget.

    So the budget is `work.sum()`, a job at relative speed s takes `work * s ** (alpha - 1)` of it, and no figure
    depends on the user's units. Any plan for the scenario is one for its workload, so a bound carries over.
    """

    cores: int
    times: np.ndarray  # seconds at `speed`, on `widths` cores
    widths: np.ndarray  # for a max_cores job, the most that it can use
    dues: np.ndarray  # all 0 for the makespan, which is then the maximum lateness
    alpha: float
    speed: float
    scalable: bool  # False where the budget is no obstacle to the top speed, and every job runs at `speed`

    @classmethod
    def of(cls, scenario: Scenario) -> "Workload":
        host = scenario.host
        shapes = [job.shape(width=job.widest(host.cores)) for job in scenario.jobs]
        times = np.array([s.time for s in shapes], float)
        widths = np.array([s.width for s in shapes], np.int64)
        speed = _even_speed(scenario, float(times @ widths))
        times /= speed
        return cls(host.cores, times, widths, _dues(scenario, times), host.power.alpha, speed, speed < host.speeds.max)

    @cached_property
    def work(self) -> np.ndarray:
        return self.times * self.widths

    @cached_property
    def by_due(self) -> np.ndarray:
        """The jobs from the earliest due date to the latest, and in file order among equals."""
        return np.argsort(self.dues, kind="stable")

    def load(self, durations: np.ndarray) -> float:
        """How long these durations keep all the cores busy."""
        return float(durations @ self.widths) / self.cores

    def spent(self, durations: np.ndarray) -> float:
        """The share of the budget that these durations take."""
        return float(self.work @ (self.times / durations) ** (self.alpha - 1) / self.work.sum())

    def spending_all(self, durations: np.ndarray) -> np.ndarray:
        """The durations in the same proportions, with the whole budget spent and no more."""
        return durations * self.spent(durations) ** (1 / (self.alpha - 1))

    def speeds(self, durations: np.ndarray) -> np.ndarray:
        """The host speeds that give these durations."""
        return self.speed * (self.times / durations)


def _even_speed(scenario: Scenario, work: float) -> float:
    """The highest speed within the host's range at which the budget pays for all the work."""
    speeds = scenario.host.speeds
    power = scenario.host.power
    if scenario.energy_budget is None or not power.core or speeds.fixed:
        return speeds.max
    logarithm = math.log(scenario.energy_budget / (power.core * work)) / (power.alpha - 1)
    if speeds.unlimited and abs(logarithm) > _LARGEST_LOG_SPEED:
        raise InputError(
            f"with alpha {power.alpha:g}, the energy_budget asks for a speed near 1e{logarithm / math.log(10):.0f}; "
            "give the host's speeds a min and a max"
        )
    speed = math.exp(min(logarithm, _LARGEST_LOG_SPEED))
    if speed >= speeds.max * (1 - LAST_DIGITS):
        return speeds.max
    return max(speed if speeds.levels else speed * math.exp(-MARGIN / (power.alpha - 1)), speeds.min)


def _dues(scenario: Scenario, times: np.ndarray) -> np.ndarray:
    if scenario.objective == "makespan":
        return np.zeros(len(times))
    # A job without a due date gets one so late that, even run last of all, it is not the latest.
    never = max(job.due or 0.0 for job in scenario.jobs) + float(times.sum())
    return np.array([never if job.due is None else job.due for job in scenario.jobs], float)
