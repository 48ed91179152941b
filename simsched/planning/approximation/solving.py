"""Running a convex program through cvxpy and Clarabel, within the time that is left."""

import warnings
from typing import Any

import numpy as np

from simsched.planning import clock
from simsched.planning.effort import Effort

_MOST_ENTRIES = 400_000  # variables and rows; this many take about 400 MB
_SECONDS_PER_ENTRY = 5e-5
_TOLERANCE = 1e-10
_TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), _TOLERANCE)


def cvxpy() -> Any:
    with clock.starting_up():
        import cvxpy
    return cvxpy


def affordable(effort: Effort, entries: int) -> bool:
    """Whether a model with so many variables and rows is likely to be solved in time."""
    return entries <= _MOST_ENTRIES and 0.02 + entries * _SECONDS_PER_ENTRY < effort.seconds_left


def solve(problem: Any, effort: Effort) -> bool:
    """Whether the variables and duals now hold usable values. They may be inexact: callers repair and certify them."""
    cp = cvxpy()
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            problem.solve(cp.CLARABEL, time_limit=0.8 * effort.seconds_left, accept_unknown=True, **_TOLERANCES)
    except cp.SolverError:
        return False
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        return False
    return all(np.isfinite(variable.value).all() for variable in problem.variables())
