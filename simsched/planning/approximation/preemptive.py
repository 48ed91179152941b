"""`preemptive-lateness`: the optimal maximum lateness, or makespan, of rigid jobs that may be cut."""

from dataclasses import replace

import numpy as np

from simsched.model import InputError, Scenario
from simsched.planning import clock
from simsched.planning.approximation import wrap_around, wrap_model
from simsched.planning.approximation.finishing import EXACT, finish
from simsched.planning.approximation.lateness import one_core_relaxation
from simsched.planning.approximation.layout import PreemptiveLayout, Slice, most_urgent_first, to_pieces
from simsched.planning.approximation.placing import in_order
from simsched.planning.approximation.prices import Prices, SpeedChoice, bound_at
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Draft, Effort
from simsched.planning.parameters import Parameters

METHODS = ("auto", "configurations", "wrap-around")

_GAP = 2e-7  # of the load, which no makespan is below
_FEW_JOBS = 60  # up to here the LP is done before cvxpy would have loaded
_MOST_CELLS = 4_000_000  # of the knapsack's table
_SECONDS_PER_JOB = 2e-4  # to set up the LP, and again to turn a layout into valid pieces


def plan(scenario: Scenario, effort: Effort) -> Draft:
    solver = _Solver(scenario, effort)
    method = Parameters("preemptive-lateness", effort.parameters, ["method"]).choice("method", METHODS)
    if method == "wrap-around" and not solver.can_wrap:
        raise InputError("method=wrap-around needs jobs on one core or on all, and no speed levels to choose among")
    solver.run(method)
    pieces = to_pieces(scenario, solver.workload, solver.choice, solver.best)
    return finish(scenario, solver.workload, pieces, solver.bound, EXACT)


def lower_bound(scenario: Scenario, effort: Effort) -> float:
    """What no plan beats even if jobs may be cut, and run anywhere in any order. See `bounds.table`."""
    solver = _Solver(scenario, effort)
    solver.run("auto")
    return solver.bound


class _Solver:
    """Keeps the best layout and the best bound, from the cheapest method to the dearest, until they meet."""

    def __init__(self, scenario: Scenario, effort: Effort) -> None:
        workload = Workload.of(scenario)
        self.workload = workload
        self.choice = SpeedChoice(workload, scenario.host.speeds)
        self._effort = replace(effort, deadline=effort.deadline - _SECONDS_PER_JOB * len(workload.times))
        self._gap = _GAP * workload.load(workload.times)
        self.can_wrap = wrap_around.applies(workload) and (self.choice.levels is None or not workload.scalable)

        relaxed, self.bound = one_core_relaxation(workload)
        self._prices = _prices_behind(workload, relaxed)
        durations = self.choice.affordable(relaxed)
        pieces = in_order(scenario, workload.by_due.tolist(), workload.widths, durations, workload.speeds(durations))
        slices = [Slice(scenario.index[piece.job], piece.start, piece.end, piece.cores) for piece in pieces]
        self.best = PreemptiveLayout.of(workload, slices, durations)

    def run(self, method: str) -> None:
        workload = self.workload
        if method != "configurations" and wrap_around.applies(workload):
            self._wrap(self.best.durations)
        elif self._open:
            self._offer(most_urgent_first(workload, self.best.durations, self._effort))
        if len(workload.times) * workload.cores > _MOST_CELLS or self._effort.seconds_left < _SECONDS_PER_JOB * len(
            workload.times
        ):
            return
        convex = method == "wrap-around" or (method == "auto" and len(workload.times) > _FEW_JOBS)
        if convex and self.can_wrap and workload.scalable and self._open:
            self._solve_convex_model()
        if method != "wrap-around" and self._open:
            self._generate_columns()

    @property
    def _open(self) -> bool:
        return self.best.value - self.bound > self._gap and not self._effort.over

    def _offer(self, layout: PreemptiveLayout | None) -> None:
        if layout is not None and layout.value < self.best.value:
            self.best = layout

    def _wrap(self, durations: np.ndarray) -> None:
        if self._open:
            layout, least = wrap_around.wrapped(self.workload, durations, self.bound, self._gap, self._effort)
            self._offer(layout)
            if not self.workload.scalable:
                self.bound = least

    def _solve_convex_model(self) -> None:
        for durations, prices in wrap_model.solutions(self.workload, self.choice, self.best.durations, self._effort):
            if (bound := bound_at(self.workload, self.choice, prices)) > self.bound:
                self.bound = bound
                self._prices = prices
            self._wrap(durations)
            if not self._open:
                return

    def _generate_columns(self) -> None:
        with clock.starting_up():
            from simsched.planning.approximation.configurations import generate_columns
        layout, bound = generate_columns(self.workload, self.choice, self.best, self._prices, self._gap, self._effort)
        self.bound = max(self.bound, bound)
        self._offer(layout)


def _prices_behind(workload: Workload, durations: np.ndarray) -> Prices:
    """The dual solution of the one-core relaxation that chose these durations."""
    area = workload.widths / workload.cores
    if workload.scalable:
        speeds = workload.times / durations
        energy_price = 1 / (workload.cores * (workload.alpha - 1) * speeds.max() ** workload.alpha)
        return Prices(area * (speeds / speeds.max()) ** workload.alpha, float(energy_price))
    dues = workload.dues[workload.by_due]
    critical = dues[np.argmax((area * durations)[workload.by_due].cumsum() - dues)]
    return Prices(area * (workload.dues <= critical), 0.0)
