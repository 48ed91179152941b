"""The pressure and sensitivity of command shapes, from runs that happened to have different neighbours.

Runs that met the same neighbours in the same batch also met the same passing state of the machine, so together they
count as little more than one. An effect is believed only if it stands out among such groups, and is then shrunk.

Once a shape is known to press, its other neighbours get the slight sensitivity that their runs suggest, much shrunk.
To give them none would overstate the gain from putting them beside it.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from heapq import nlargest
from statistics import fmean
from typing import NamedTuple

from simsched.estimation.history.observation import Measured, Observation, Record
from simsched.estimation.parameters import TUNING
from simsched.profiling.noise import LEAST_EFFECT, critical_ratio
from simsched.profiling.pressure_fit import CoRun, PressureFit, fit_pressures

SLIGHT_CHOICES = [percent / 100 for percent in range(13)]

_NO_EFFECT = PressureFit({}, {}, {})


class Effects(NamedTuple):
    pressure: float = 0.0
    sensitivity: float = 0.0


class _ComparableRuns:
    """Those runs of one shape whose work has also run among other neighbours, or in another batch."""

    def __init__(self, key: bytes, runs: Sequence[Observation], measured: Mapping[bytes, float]) -> None:
        """`measured` has the pressures that are not to be fitted."""
        self._key = key
        telling = _varying_neighbours(runs) - measured.keys()
        by_work: dict[int, list[tuple[Hashable, CoRun]]] = defaultdict(list)
        for run in runs:
            known = run.known_pressure + sum(measured.get(other, 0.0) * count for other, count in run.beside.items())
            beside: dict[Hashable, float] = {other: n for other, n in run.beside.items() if other in telling}
            group = run.batch, round(known), frozenset(other for other, copies in beside.items() if copies >= 0.5)
            by_work[run.work].append((group, CoRun(key, run.work, run.seconds, beside, known)))
        kept = [entry for alike in by_work.values() if len({group for group, _ in alike}) > 1 for entry in alike]
        self.runs = [run for _, run in kept]
        self._groups: dict[Hashable, list[int]] = defaultdict(list)
        for index, (its_group, _) in enumerate(kept):
            self._groups[its_group].append(index)
        # The fit was free to choose a value for each neighbour that the runs met.
        self.choices = len({other for run in self.runs for other in run.beside})
        self.choices += any(run.known_pressure for run in self.runs)
        self.blind_misfit = self.misfit(_NO_EFFECT)

    def misfit(self, fit: PressureFit) -> float:
        """The sum of the groups' squared errors, each over its usual variance."""
        logs = [math.log(run.seconds / fit.slowdown(run)) for run in self.runs]
        by_work: dict[Hashable, list[float]] = defaultdict(list)
        for run, value in zip(self.runs, logs, strict=True):
            by_work[run.work].append(value)
        means = {work: fmean(values) for work, values in by_work.items()}
        errors = [value - means[run.work] for run, value in zip(self.runs, logs, strict=True)]
        return sum(
            fmean(errors[index] for index in group) ** 2
            / (TUNING.usual_drift**2 + TUNING.repeat_scatter**2 / len(group))
            for group in self._groups.values()
        )

    def variance(self, fit: PressureFit) -> float:
        """The variance of the groups about the fit, relative to the usual one."""
        return max((TUNING.prior_groups + self.misfit(fit)) / self._freedom, TUNING.least_variance)

    @property
    def could_show_an_effect(self) -> bool:
        return self.choices > 0 and self.blind_misfit / TUNING.least_variance > self._threshold

    def belief(self, fit: PressureFit) -> float:
        """The part of the fitted sensitivity to keep: none unless it passes an F-test, and then James and Stein's."""
        explained = (self.blind_misfit - self.misfit(fit)) / self.variance(fit)
        slowdowns = [fit.slowdown(run) for run in self.runs]
        if explained <= self._threshold or max(slowdowns) < (1 + LEAST_EFFECT) * min(slowdowns):
            return 0.0
        return 1 - self.choices / explained

    def slight_sensitivity(self, pressures: dict[Hashable, float]) -> float:
        """The likeliest sensitivity to these pressures, under a normal prior around 0."""
        variance = self.variance(_NO_EFFECT)

        def cost(sensitivity: float) -> float:
            misfit = self.misfit(PressureFit(pressures, {self._key: sensitivity}, {}))
            return misfit / variance + (sensitivity / TUNING.slight_sensitivity) ** 2

        return min(SLIGHT_CHOICES, key=cost)

    @property
    def _freedom(self) -> int:
        return TUNING.prior_groups + max(len(self._groups) - 1 - self.choices, 0)

    @property
    def _threshold(self) -> float:
        """What a fit must explain. The root of chi-square lies within about a unit of that of its freedom."""
        return (critical_ratio(self._freedom) + math.sqrt(self.choices) - 1 / 2) ** 2


def _varying_neighbours(runs: Sequence[Observation]) -> set[bytes]:
    """The shapes of which some of the runs had clearly more beside them than others."""
    copies: dict[bytes, list[float]] = defaultdict(list)
    for run in runs:
        for other, count in run.beside.items():
            copies[other].append(count)
    return {
        other
        for other, counts in copies.items()
        if max(counts) - (min(counts) if len(counts) == len(runs) else 0.0) >= TUNING.least_contrast
    }


def shape_effects(records: Mapping[bytes, Record]) -> dict[bytes, Effects]:
    """The effects of the shapes that have any. What was measured stands, and the runs add what it did not show."""
    stated = {key: found for key, record in records.items() for found in record.measured.values()}
    measured = {key: found.pressure for key, found in stated.items() if found.pressure}
    comparable = {key: _ComparableRuns(key, record.runs, measured) for key, record in records.items()}
    hopeful = [key for key, runs in comparable.items() if runs.could_show_an_effect]
    fitted = nlargest(TUNING.most_fitted_shapes, hopeful, key=lambda key: comparable[key].blind_misfit)
    learnt = _believed({key: comparable[key] for key in fitted})
    sensitivities = learnt.sensitivities | _slight_sensitivities(comparable, learnt)
    effects = {}
    for key in records.keys() | {other for record in records.values() for run in record.runs for other in run.beside}:
        found = stated.get(key, Measured())
        pressure = found.pressure or round(learnt.pressures.get(key, 0.0), 3)
        sensitivity = found.sensitivity or round(sensitivities.get(key, 0.0), 3)
        if pressure or sensitivity:
            effects[key] = Effects(pressure, sensitivity)
    return effects


def _believed(shapes: Mapping[bytes, _ComparableRuns]) -> PressureFit:
    """A fit to the shapes that show an effect. The others are left out, so that their noise presses on nobody."""
    while shapes:
        fit = fit_pressures([run for shape in shapes.values() for run in shape.runs], TUNING.most_sweeps)
        beliefs = {key: shape.belief(fit) for key, shape in shapes.items()}
        if all(beliefs.values()):
            pressures = {key: value for key, value in fit.pressures.items() if _presses(key, fit, [*shapes.values()])}
            return PressureFit(pressures, {key: fit.sensitivities[key] * beliefs[key] for key in shapes}, {})
        shapes = {key: shape for key, shape in shapes.items() if beliefs[key]}
    return _NO_EFFECT


def _slight_sensitivities(shapes: Mapping[bytes, _ComparableRuns], learnt: PressureFit) -> dict[Hashable, float]:
    """The sensitivities of the shapes that ran most often beside one that presses, and showed no clear effect."""
    if not learnt.sensitivities:
        return {}
    pressed_runs = {
        key: sum(learnt.pressure_on(run) > 0 for run in shape.runs)
        for key, shape in shapes.items()
        if key not in learnt.sensitivities
    }
    chosen = nlargest(TUNING.most_fitted_shapes, pressed_runs, key=pressed_runs.__getitem__)
    return {key: shapes[key].slight_sensitivity(learnt.pressures) for key in chosen if pressed_runs[key]}


def _presses(key: Hashable, fit: PressureFit, shapes: Sequence[_ComparableRuns]) -> bool:
    without = fit._replace(pressures=fit.pressures | {key: 0.0})
    beside = [shape for shape in shapes if any(key in run.beside for run in shape.runs)]
    return (
        sum((shape.misfit(without) - shape.misfit(fit)) / shape.variance(fit) for shape in beside)
        > TUNING.clear_pressure
    )
