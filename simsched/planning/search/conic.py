"""A sparse conic program, row by row, for Clarabel."""

import math

import numpy as np

from simsched.model.tolerances import LAST_DIGITS, ROUNDING
from simsched.planning import clock

Terms = dict[int, float]  # coefficients, by variable


class ConicProgram:
    def __init__(self) -> None:
        self._count = 0
        self._cost: Terms = {}
        self._equal: list[tuple[Terms, float]] = []
        self._at_most: list[tuple[Terms, float]] = []
        self._cones: list[tuple[tuple[int, int, int], float]] = []

    def variables(self, count: int) -> range:
        self._count += count
        return range(self._count - count, self._count)

    def equal(self, terms: Terms, value: float) -> None:
        self._equal.append((terms, value))

    def at_most(self, terms: Terms, value: float) -> None:
        self._at_most.append((terms, value))

    def power_cone(self, first: int, second: int, bounded: int, exponent: float) -> None:
        """first ** exponent * second ** (1 - exponent) >= |bounded|"""
        self._cones.append(((first, second, bounded), exponent))

    def minimise(self, terms: Terms) -> None:
        self._cost = terms

    def solve(self, seconds: float = math.inf) -> np.ndarray | None:
        with clock.starting_up():
            import clarabel
            from scipy.sparse import csc_matrix

        rows = [*self._equal, *self._at_most, *(({member: -1.0}, 0.0) for cone, _ in self._cones for member in cone)]
        entries = [
            (row, *term) for row, (terms, _) in enumerate(rows) for term in terms.items() if abs(term[1]) > LAST_DIGITS
        ]
        at_row, at_column, values = zip(*entries, strict=True)
        matrix = csc_matrix((np.array(values, dtype=float), (at_row, at_column)), shape=(len(rows), self._count))
        cost = np.zeros(self._count)
        cost[list(self._cost)] = list(self._cost.values())
        cones = [clarabel.ZeroConeT(len(self._equal)), clarabel.NonnegativeConeT(len(self._at_most))]
        cones += [clarabel.PowerConeT(exponent) for _, exponent in self._cones]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.time_limit = seconds
        settings.max_threads = 1
        settings.max_iter = 80
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ROUNDING
        limits = np.array([value for _, value in rows], dtype=float)
        result = clarabel.DefaultSolver(csc_matrix((self._count,) * 2), cost, matrix, limits, cones, settings).solve()
        usable = str(result.status) in ("Solved", "AlmostSolved", "InsufficientProgress", "MaxIterations")
        return np.array(result.x) if usable and np.isfinite(result.x).all() else None
