"""Fitting each program's pressure, sensitivity and own time to runs that had neighbours.

A run takes its own time, times 1 + its sensitivity × its neighbours' pressure. The fit minimises Huber's loss of the
errors in the logarithm, plus a ridge penalty that pulls every value towards 0. It takes a Gauss-Newton step in one
value at a time, with the own times solved for exactly.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from simsched.model.bus import pace_under_pressure

SHRINKAGE = 0.003  # a value of 1 costs as much as one run that is the root of this off, about 5%
OUTLIER = 0.02  # a larger error counts in proportion to its size, and not to its square
FIRST_SENSITIVITY = 0.3
LONGEST_STEP = 0.5
MOST_SWEEPS = 200
SETTLED = 1e-3  # the fit ends when no value moves further in a sweep


class CoRun(NamedTuple):
    """One run of a program."""

    program: Hashable
    work: Hashable  # the program's runs with equal work would take equally long alone
    seconds: float
    beside: Mapping[Hashable, float]  # how many copies of each program shared its bus, on average
    known_pressure: float = 0.0  # of its other neighbours
    weight: float = 1.0


class PressureFit(NamedTuple):
    pressures: dict[Hashable, float]
    sensitivities: dict[Hashable, float]
    own_seconds: dict[tuple[Hashable, Hashable], float]  # by program and work

    def pressure_on(self, run: CoRun) -> float:
        return run.known_pressure + sum(self.pressures.get(other, 0.0) * copies for other, copies in run.beside.items())

    def slowdown(self, run: CoRun) -> float:
        return 1 / pace_under_pressure(self.sensitivities.get(run.program, 0.0), self.pressure_on(run))


def fit_pressures(runs: Sequence[CoRun], most_sweeps: int = MOST_SWEEPS) -> PressureFit:
    """Only the products of pressures and sensitivities show in the times. Unless a known pressure sets the scale, the
    most pressing program gets 1.
    """
    descent = _Descent(runs)
    for _ in range(most_sweeps):
        if descent.sweep() < SETTLED:
            break
    scale = 1.0
    if not any(run.known_pressure and descent.sensitivities[run.program] for run in runs):
        scale = max(descent.pressures.values(), default=0.0) or 1.0
    return PressureFit(
        {program: pressure / scale for program, pressure in descent.pressures.items()},
        {program: sensitivity * scale for program, sensitivity in descent.sensitivities.items()},
        descent.own_seconds(),
    )


class _Descent:
    """The lists have an item for each run, or for each program's work."""

    def __init__(self, runs: Sequence[CoRun]) -> None:
        self._runs = runs
        self._works: dict[tuple[Hashable, Hashable], int] = {}
        self._work_of = [self._works.setdefault((run.program, run.work), len(self._works)) for run in runs]
        self._runs_of: dict[Hashable, list[int]] = defaultdict(list)
        self._runs_beside: dict[Hashable, list[tuple[int, float]]] = defaultdict(list)
        for index, run in enumerate(runs):
            self._runs_of[run.program].append(index)
            for other, copies in run.beside.items():
                self._runs_beside[other].append((index, copies))
        self.pressures = dict.fromkeys(self._runs_beside, 0.0)
        self.sensitivities = dict.fromkeys(self._runs_of, FIRST_SENSITIVITY)
        self._pressure_on = [run.known_pressure for run in runs]
        self._paces = [pace_under_pressure(FIRST_SENSITIVITY, pressure) for pressure in self._pressure_on]
        self._logs_alone = [math.log(run.seconds * pace) for run, pace in zip(runs, self._paces, strict=True)]
        self._set_weights([run.weight for run in runs])

    def own_seconds(self) -> dict[tuple[Hashable, Hashable], float]:
        return {work: math.exp(self._sums[index] / self._totals[index]) for work, index in self._works.items()}

    def sweep(self) -> float:
        """Improve each value once. Returns the longest step."""
        longest = max([*map(self._improve_pressure, self.pressures), 0.0])
        longest = max([*map(self._improve_sensitivity, self.sensitivities), longest])
        errors = map(self._error, range(len(self._runs)))
        pairs = zip(self._runs, errors, strict=True)
        self._set_weights([run.weight * OUTLIER / max(abs(error), OUTLIER) for run, error in pairs])
        return longest

    def _improve_pressure(self, program: Hashable) -> float:
        beside = self._runs_beside[program]
        slopes = [(index, copies * self.sensitivities[self._runs[index].program]) for index, copies in beside]
        step = self._step(self.pressures[program], slopes)
        if step:
            self.pressures[program] += step
            for index, copies in beside:
                self._pressure_on[index] += copies * step
                self._update(index)
        return abs(step)

    def _improve_sensitivity(self, program: Hashable) -> float:
        indices = self._runs_of[program]
        step = self._step(self.sensitivities[program], [(index, self._pressure_on[index]) for index in indices])
        if step:
            self.sensitivities[program] += step
            for index in indices:
                self._update(index)
        return abs(step)

    def _step(self, value: float, slopes: Sequence[tuple[int, float]]) -> float:
        """`slopes` says how fast the value raises the slowdown of each run that it bears on."""
        pull = -SHRINKAGE * value
        curvature = SHRINKAGE
        by_work: dict[int, float] = defaultdict(float)
        for index, slope in slopes:
            log_slope = slope * self._paces[index]
            weighted = self._weights[index] * log_slope
            pull += weighted * self._error(index)
            curvature += weighted * log_slope
            by_work[self._work_of[index]] += weighted
        # What all runs of one work have in common goes into their own time.
        curvature -= sum(common**2 / self._totals[work] for work, common in by_work.items())
        # No step goes the whole way to 0 at once, since pressures and sensitivities that are all 0 stay so.
        least = -value if value < SETTLED else -value / 2
        return max(least, min(pull / curvature, LONGEST_STEP))

    def _error(self, index: int) -> float:
        work = self._work_of[index]
        return self._logs_alone[index] - self._sums[work] / self._totals[work]

    def _update(self, index: int) -> None:
        run = self._runs[index]
        self._paces[index] = pace_under_pressure(self.sensitivities[run.program], self._pressure_on[index])
        log_alone = math.log(run.seconds * self._paces[index])
        self._sums[self._work_of[index]] += self._weights[index] * (log_alone - self._logs_alone[index])
        self._logs_alone[index] = log_alone

    def _set_weights(self, weights: list[float]) -> None:
        self._weights = weights
        self._totals = [0.0] * len(self._works)
        self._sums = [0.0] * len(self._works)
        for work, weight, log_alone in zip(self._work_of, weights, self._logs_alone, strict=True):
            self._totals[work] += weight
            self._sums[work] += weight * log_alone
