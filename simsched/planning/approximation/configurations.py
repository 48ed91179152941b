"""The configuration LP of Zakharova, Gorodetsky and Zakharov, for rigid jobs that may be cut.

It asks for how long each configuration runs between one due date and the next. The authors put the speeds into the
configurations. Here a job's speeds have columns of their own, which is the same polytope with far fewer columns.
"""

from collections.abc import Iterable

import highspy
import numpy as np

from simsched.planning.approximation.knapsack import best_with, best_worths
from simsched.planning.approximation.layout import PreemptiveLayout, in_sequence
from simsched.planning.approximation.prices import Prices, SpeedChoice, bound_at
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.highs import PRIMAL_SIMPLEX, quiet_highs

_TOLERANCE = 1e-9
_STEP = 4  # a new speed is within this factor of the job's last, because early prices are wild


class Master:
    """The LP over the columns found so far. Times are in units of the mean job's load, and energy of its work."""

    def __init__(self, workload: Workload, choice: SpeedChoice) -> None:
        self._workload = workload
        self._choice = choice
        count = len(workload.times)
        self._unit = workload.load(workload.times) / len(workload.times)
        dues, self._interval = np.unique(workload.dues, return_inverse=True)
        self._first_due = dues[0]
        self._time_rows = len(dues)
        self._share_rows = len(dues) + count
        self._energy_row = len(dues) + 2 * count
        self._configurations: dict[tuple[int, ...], int] = {}  # the column of each configuration
        self._speeds: dict[tuple[int, float], int] = {}  # and of each job at a speed
        tolerances = {f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")}
        self._lp = lp = quiet_highs(simplex_strategy=PRIMAL_SIMPLEX, **tolerances)
        lower = np.concatenate([np.full(len(dues), -np.inf), np.zeros(count), np.ones(count), [-np.inf]])
        lengths = np.diff(dues, prepend=dues[0]) / self._unit
        upper = np.concatenate([lengths, np.full(count, np.inf), np.ones(count), [count]])
        lp.addRows(len(lower), lower, upper, 0, [], [], [])
        lp.addCol(1.0, 0, np.inf, 1, [0], [-1.0])  # the first due date plus the lateness
        for interval in range(len(dues) - 1):  # time that an interval passes on to the next
            lp.addCol(0.0, 0, np.inf, 2, [interval, interval + 1], [1.0, -1.0])

    def add_configurations(self, configurations: Iterable[Iterable[int]]) -> int:
        known = len(self._configurations)
        for configuration in configurations:
            if (jobs := tuple(sorted(configuration))) not in self._configurations:
                self._configurations[jobs] = self._lp.getNumCol()
                rows = [min(self._interval[job] for job in jobs), *(self._time_rows + job for job in jobs)]
                self._lp.addCol(0.0, 0, np.inf, len(rows), rows, np.ones(len(rows)))
        return len(self._configurations) - known

    def add_speeds(self, speeds: np.ndarray, jobs: Iterable[int]) -> int:
        workload = self._workload
        known = len(self._speeds)
        seconds = workload.times / speeds / self._unit
        energies = workload.work * speeds ** (workload.alpha - 1) / workload.work.mean()
        for job in jobs:
            if (key := (job, float(speeds[job]))) not in self._speeds and max(seconds[job], energies[job]) < 1e12:
                self._speeds[key] = self._lp.getNumCol()
                rows = [self._time_rows + job, self._share_rows + job, self._energy_row]
                self._lp.addCol(0.0, 0, np.inf, 3, rows, [-seconds[job], 1.0, energies[job]])
        return len(self._speeds) - known

    def solve(self, effort: Effort) -> bool:
        """Whether it reached the optimum. If not, the previous solution stands."""
        for _ in range(2):
            self._lp.setOptionValue("time_limit", self._lp.getRunTime() + 0.9 * effort.seconds_left)
            self._lp.run()
            status = self._lp.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                break
            if status == highspy.HighsModelStatus.kTimeLimit:
                return False
            self._lp.clearSolver()  # the old basis may be ill-conditioned
        else:
            return False
        solution = self._lp.getSolution()
        workload = self._workload
        self._values = np.maximum(solution.col_value, 0)
        self._duals = np.array(solution.row_dual)
        self._solved_configurations = len(self._configurations)
        self.value = float(self._values[0] * self._unit - self._first_due)
        energy_price = max(-self._duals[-1], 0.0) * self._unit / workload.work.mean()
        self.prices = Prices(np.maximum(self._duals[self._time_rows : self._share_rows], 0), energy_price)
        jobs, speeds = (np.array(column) for column in zip(*self._speeds, strict=True))
        self.durations = workload.times * np.bincount(jobs, self._values[list(self._speeds.values())] / speeds)
        return True

    def extend(self, prices: Prices) -> tuple[float, int]:
        """The bound at these prices, and how many of the columns that are best at them improve the LP and are new."""
        workload = self._workload
        choice = self._choice
        order = self._workload.by_due
        ordered = prices.time[order]
        widths = workload.widths[order]
        worths = best_worths(ordered, widths, workload.cores)
        found = (order[best_with(first, ordered, widths, worths)] for first in range(len(order)))
        ceilings = _TOLERANCE - self._duals[self._interval]
        added = self.add_configurations(c.tolist() for c in found if self.prices.time[c].sum() > ceilings[c[0]])

        speeds = choice.cheapest(prices)
        if choice.levels is None:
            speeds = np.clip(speeds, workload.times / self.durations / _STEP, workload.times / self.durations * _STEP)
        gains = self._duals[self._share_rows : -1] - choice.costs(self.prices, speeds) / self._unit
        added += self.add_speeds(speeds, np.flatnonzero(gains > _TOLERANCE).tolist())
        return bound_at(workload, choice, prices, worths), added

    def layout(self) -> PreemptiveLayout:
        solved = list(self._configurations.items())[: self._solved_configurations]
        used = [(jobs, self._values[column] * self._unit) for jobs, column in solved if self._values[column] > 0]
        used.sort(key=lambda period: (min(self._interval[job] for job in period[0]), period[0]))
        return in_sequence(self._workload, used, self._choice.affordable(self.durations))


def generate_columns(
    workload: Workload, choice: SpeedChoice, start: PreemptiveLayout, centre: Prices, gap: float, effort: Effort
) -> tuple[PreemptiveLayout | None, float]:
    """The best layout and bound when they are within `gap`, or time is up. `centre` is the best prices known."""
    master = Master(workload, choice)
    jobs = range(len(workload.times))
    master.add_configurations([job] for job in jobs)
    master.add_configurations(start.configurations(workload))
    for durations in (workload.times, start.durations):
        for speeds in choice.around(workload.times / durations):
            master.add_speeds(speeds, jobs)

    bound = bound_at(workload, choice, centre)
    solved = False
    added = 1
    while added and not effort.over and master.solve(effort):
        solved = True
        added = 0
        # The LP's own prices swing widely. Those nearer to the best so far find better columns (Wentges).
        for weight in (0.2, 1.0):
            found, columns = master.extend(prices := centre.towards(master.prices, weight))
            added += columns
            if found > bound:
                bound = found
                centre = prices
        if master.value - bound <= gap:
            break
    return master.layout() if solved else None, bound
