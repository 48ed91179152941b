"""Refuting trial values of the makespan or the greatest lateness, by narrowing each job's time window.

Jobs are at full speed here. Where each job takes just its least time, the ends of each window are also tried, and cut
off where they fail.
"""

import math

import numpy as np

from simsched.model.contention import bus_matters
from simsched.model.tolerances import ROUNDING
from simsched.planning.bounds.best_bound import BestBound
from simsched.planning.bounds.intervals import follow_arcs, weigh_intervals
from simsched.planning.bounds.paths import heads, tails
from simsched.planning.bounds.relaxation import Relaxation, Vector

_MOST_WORK = 4e8  # jobs times intervals, over all trials
_MOST_WORK_UNTIMED = 5e7
_CALL_WORK = 15_000  # what Python takes around one resource's pass
_MOST_PASS_WORK = 1e7
_MOST_JOBS_TO_SHAVE = 50
# As fractions of the plan's length:
_FIRST_STRIDE = 1e-3
_LEAST_STRIDE = 1e-5
_LEAST_SHAVING_GAIN = 1e-3
_LEAST_NARROWING_GAIN = 1e-4


def raise_by_windows(relaxation: Relaxation, proven: BestBound) -> None:
    windows = _Windows(relaxation, proven)
    rigid = relaxation.speeds.fixed and (relaxation.plain & ~relaxation.cut).all()
    may_shave = rigid and len(windows.seconds) <= _MOST_JOBS_TO_SHAVE and not bus_matters(relaxation.scenario)
    _refute_trials(windows, proven, shave=False)
    if may_shave:
        _refute_trials(windows, proven, shave=True)


def _refute_trials(windows: "_Windows", proven: BestBound, *, shave: bool) -> None:
    # Strides double while trials fail, and halve after one has survived.
    least = proven.step or _LEAST_STRIDE * windows.scale
    stride = proven.step or _FIRST_STRIDE * windows.scale
    ceiling = proven.upper
    while not windows.spent and ceiling - proven.bound > least * 0.99:
        stride = min(stride, (ceiling - proven.bound) / 2)
        trial = proven.bound + (stride // proven.step * proven.step - proven.step if proven.step else stride)
        trial = max(trial, proven.bound)
        if windows.refute(trial, shave):
            proven.offer(trial + (proven.step or 0.0))
            stride *= 2
        elif ceiling == math.inf and not proven.step and stride == _FIRST_STRIDE * windows.scale:
            break
        else:
            ceiling = trial


class _Windows:
    def __init__(self, relaxation: Relaxation, proven: BestBound) -> None:
        scenario = relaxation.scenario
        self.proven = proven
        after = tails(relaxation, relaxation.shortest, relaxation.due)
        jobs = np.flatnonzero(np.isfinite(after))
        self.heads = heads(relaxation, relaxation.shortest)[0][jobs]
        self.tails = after[jobs]
        self.seconds = relaxation.shortest[jobs]
        resources = zip(relaxation.kept[:, jobs], relaxation.lightest[:, jobs], strict=True)
        self.resources = [(kept.copy(), loads.copy()) for kept, loads in resources if loads.any()]
        position = {job: at for at, job in enumerate(jobs.tolist())}
        order = (job for job in scenario.topological_order if job in position)
        arcs = [(position[before], position[job]) for job in order for before in scenario.predecessors[job]]
        self.arcs = np.array(arcs, np.int64).reshape(-1, 2)
        self.scale = float(proven.bound - self.tails.min())
        self.rounding = ROUNDING * (self.scale + abs(proven.bound))
        self.work = _MOST_WORK if proven.timed else _MOST_WORK_UNTIMED

    @property
    def spent(self) -> bool:
        return self.work <= 0 or self.proven.over

    def refute(self, value: float, shave: bool) -> bool:
        """Whether it is proven that no plan is as good as this."""
        opens, closes = self.heads.copy(), value - self.tails
        if not self._narrow(opens, closes):
            return True
        while shave and not self.spent:
            before = (closes - opens).sum()
            for job in np.argsort(-self.seconds).tolist():
                for early in (True, False):
                    if self._shave(opens, closes, job, early) and not self._narrow(opens, closes):
                        return True
            shave = before - (closes - opens).sum() > _LEAST_SHAVING_GAIN * self.scale
        return False

    def _shave(self, opens: Vector, closes: Vector, job: int, early: bool) -> bool:
        """Cut off one end of the window, if the job cannot run there."""
        slack = closes[job] - opens[job] - self.seconds[job]
        if slack <= self.rounding:
            return False
        for share in (0.5, 0.125, 0.0):
            if self.spent or not (share or self.proven.step):
                break
            part = slack * share
            trial = (opens.copy(), closes.copy())
            if early:
                trial[1][job] = limit = opens[job] + self.seconds[job] + part
            else:
                trial[0][job] = limit = closes[job] - self.seconds[job] - part
            if not self._narrow(*trial):
                self._cut(opens, closes, job, early, limit)
                return True
        return False

    def _cut(self, opens: Vector, closes: Vector, job: int, early: bool, limit: float) -> None:
        beyond = 3 * self.rounding if self.proven.step else 0.0  # the limit itself is ruled out too
        if early:
            opens[job] = limit - self.seconds[job] + beyond
        else:
            closes[job] = limit + self.seconds[job] - beyond

    def _narrow(self, opens: Vector, closes: Vector) -> bool:
        """False if no plan fits in these windows."""
        step = self.proven.step or 0.0
        seconds = self.seconds
        while follow_arcs(opens, closes, seconds, self.arcs, step, self.rounding):
            before = (closes - opens).sum()
            lefts, rights = self._thinned(opens, closes - seconds), self._thinned(closes, opens + seconds)
            for kept, loads in self.resources:
                if self.spent:
                    return True
                self.work -= len(lefts) * len(rights) * len(seconds) / 2 + _CALL_WORK
                if not weigh_intervals(opens, closes, seconds, kept, loads, lefts, rights, self.rounding):
                    return False
            if before - (closes - opens).sum() <= min(_LEAST_NARROWING_GAIN * self.scale, 0.0 if step else math.inf):
                return True
        return False

    def _thinned(self, *times: Vector) -> Vector:
        points = np.unique(np.concatenate(times))
        most = int(math.sqrt(_MOST_PASS_WORK / len(self.seconds)))
        return points if len(points) <= most else points[np.linspace(0, len(points) - 1, most).astype(int)]
