"""A sparse linear program whose lower bound is derived from its duals, so that no tolerance can make it false."""

import math
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from simsched.model.tolerances import FINE_ROUNDING
from simsched.planning.bounds.relaxation import Vector
from simsched.planning.highs import quiet_highs

Indices = NDArray[np.int64]


class DualSolution(NamedTuple):
    bound: float
    prices: Vector  # by row; none is negative
    reduced_costs: Vector  # by column


class LinearProgram:
    """Minimises over columns that lie between 0 and a finite limit, subject to rows that say "at least"."""

    def __init__(self) -> None:
        self._costs = np.zeros(0)
        self._limits = np.zeros(0)
        self._least = np.zeros(0)
        self._entries: list[tuple[np.ndarray, ...]] = []

    def columns(self, count: int, limit: float, cost: ArrayLike = 0.0) -> Indices:
        self._costs = np.append(self._costs, np.broadcast_to(cost, count))
        self._limits = np.append(self._limits, np.full(count, limit))
        return np.arange(len(self._costs) - count, len(self._costs))

    def rows(self, count: int, least: ArrayLike = 0.0) -> Indices:
        self._least = np.append(self._least, np.broadcast_to(least, count))
        return np.arange(len(self._least) - count, len(self._least))

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """The three are broadcast together. No place may be given twice."""
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values)))

    def solve(self, seconds: float) -> DualSolution | None:
        rows, columns, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        order = np.flatnonzero(values)
        order = order[np.argsort(rows[order], kind="stable")]
        rows, columns, values = rows[order], columns[order], values[order].astype(float)
        width = len(self._costs)
        height = len(self._least)
        highs = quiet_highs(time_limit=seconds, solver="ipm", run_crossover="off")
        sizes = (width, height, len(values), int(highspy.MatrixFormat.kRowwise), 1, 0.0)
        limits = (np.zeros(width), self._limits, self._least, np.full(height, math.inf))
        starts = np.searchsorted(rows, np.arange(height))
        highs.passModel(*sizes, self._costs, *limits, starts, columns, values, np.zeros(width, np.int32))
        highs.run()
        prices = np.maximum(highs.getSolution().row_dual, 0.0)
        if len(prices) != height or not np.isfinite(prices).all():
            return None
        # Whatever the prices are, no solution costs less than this (Neumaier and Shcherbina).
        reduced = self._costs - np.bincount(columns, values * prices[rows], width)
        terms = np.concatenate([prices * self._least, np.minimum(reduced, 0.0) * self._limits])
        return DualSolution(float(terms.sum() - FINE_ROUNDING * np.abs(terms).sum()), prices, reduced)
