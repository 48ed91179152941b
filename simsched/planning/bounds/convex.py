"""The convex relaxation over speeds, solved from the dual side: any mix of rows is a row, and so gives a bound."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from simsched.planning.bounds.pricing import Priced, Row, least_energy, within_budget
from simsched.planning.bounds.relaxation import Relaxation, Vector
from simsched.planning.bounds.rows import LatenessRows, total_rows

_MOST_ROWS = 64


class Convex:
    """The relaxations of one scenario. `rounds` limits the mixes tried for each, and `stop` ends them early."""

    def __init__(self, relaxation: Relaxation, rounds: int, stop: Callable[[], bool] = lambda: False) -> None:
        self.relaxation, self.rounds, self.stop = relaxation, rounds, stop
        self.budget = relaxation.scenario.energy_budget or math.inf
        self.idle = relaxation.scenario.host.power.idle

    def makespan(self) -> Priced:
        return self._ascend(self._makespan_rows(), partial(within_budget, budget=self.budget, idle=self.idle))

    def energy(self) -> Priced:
        deadline = self.relaxation.scenario.deadline or math.inf
        return self._ascend(self._makespan_rows(), partial(least_energy, deadline=deadline))

    def dynamic_budget(self) -> float:
        """The joules that the jobs may take, after the least that idle power takes."""
        if self.budget == math.inf or not self.idle:
            return self.budget
        return max(self.budget - self.idle * self.makespan().bound, self.budget * 1e-9)

    def max_lateness(self, budget: float) -> Priced:
        return self._ascend(LatenessRows(self.relaxation, self.relaxation.due), partial(within_budget, budget=budget))

    def total(self, budget: float) -> Priced:
        return self._ascend(partial(total_rows, self.relaxation), partial(within_budget, budget=budget))

    def _makespan_rows(self) -> LatenessRows:
        return LatenessRows(self.relaxation, np.zeros(len(self.relaxation.due)))

    def _ascend(self, find: Callable[[Vector], list[Row]], price: Callable[[Relaxation, Row], Priced]) -> Priced:
        """Move weight to the rows that the present speeds break most, by exponentiated gradient steps."""
        relaxation, speeds = self.relaxation, self.relaxation.speeds
        nominal = np.full(len(relaxation.due), 1 / speeds.at_most(1.0))
        rows = find(nominal)
        if speeds.fixed:
            return price(relaxation, max(rows, key=lambda row: row.at(nominal)))
        weights, step = np.full(len(rows), 1 / len(rows)), 1.0
        best = price(relaxation, _mix(rows, weights))
        proven = max(best.bound, *(price(relaxation, row).bound for row in rows))
        moved = True
        for _ in range(self.rounds):
            if self.stop() or step < 1e-7:
                break
            if moved:
                rows, weights = _extended(rows, weights, find(best.slowness), best.slowness)
            values = np.array([row.at(best.slowness) for row in rows])
            mean, scale = weights @ values, weights @ (values - [row.constant for row in rows]) + 1e-300
            if values.max() - mean <= 1e-9 * scale:
                break
            gains = np.clip(values - mean, -scale, scale) / scale
            trial = weights * np.exp(np.clip(step * gains, -8.0, 8.0))
            top = gains.argmax()
            trial[top] += min(step, 1.0) * gains[top] / len(rows) ** 2  # lets a row without weight in
            trial /= trial.sum()
            found = price(relaxation, _mix(rows, trial))
            moved = found.bound > best.bound
            best, weights, step = (found, trial, step * 1.5) if moved else (best, weights, step / 3)
        return Priced(max(proven, best.bound), best.slowness)


def _mix(rows: list[Row], weights: Vector) -> Row:
    return Row(float(weights @ [row.constant for row in rows]), weights @ np.array([row.seconds for row in rows]))


def _extended(rows: list[Row], weights: Vector, found: list[Row], slowness: Vector) -> tuple[list[Row], Vector]:
    """Add the row that is broken most if it is new. Past the limit the lightest half merge, which keeps the mix."""
    row = max(found, key=lambda row: row.at(slowness))
    value = row.at(slowness)
    if value <= max(known.at(slowness) for known in rows) + 1e-12 * abs(value):
        return rows, weights
    if len(rows) >= _MOST_ROWS:
        light, heavy = np.array_split(np.argsort(weights), 2)
        share = weights[light] + 1e-300
        rows = [_mix([rows[i] for i in light], share / share.sum()), *(rows[i] for i in heavy)]
        weights = np.append(weights[light].sum(), weights[heavy])
    return [*rows, row], np.append(weights, 0.0)
