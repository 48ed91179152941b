"""The bin-packing bound of Gilmore and Gomory, by column generation.

Give each item a worth. If the cores, each filled as well as it can be, hold less than all the worth, the makespan is
longer. The linear program only suggests worths; a knapsack checks them, so its tolerances do not matter.
"""

import math

import numpy as np

from simsched.model.tolerances import NEGLIGIBLE, ROUNDING, SOLVER_TOLERANCE
from simsched.planning.bounds.best_bound import BestBound
from simsched.planning.bounds.packing import items
from simsched.planning.bounds.relaxation import Relaxation, Vector
from simsched.planning.highs import PRIMAL_SIMPLEX, quiet_highs

_MOST_CELLS = 20_000
_CELLS_WITHOUT_STEP = 3_000
_MOST_COLUMNS = 1500
_MOST_COLUMNS_UNTIMED = 400


def raise_by_patterns(relaxation: Relaxation, proven: BestBound) -> None:
    cores = relaxation.scenario.host.cores
    start = float(relaxation.release.min())
    seconds, copies = items(relaxation)
    exact = proven.step is not None and proven.bound / proven.step <= _MOST_CELLS
    cell = proven.step if proven.step and exact else (proven.bound - start) / _CELLS_WITHOUT_STEP
    rounded = np.floor(seconds / cell + (NEGLIGIBLE if exact else -ROUNDING)).astype(np.int64)
    sizes, kinds = np.unique(rounded[rounded > 0], return_inverse=True)
    if not len(sizes):
        return
    counts = np.bincount(kinds, copies[rounded > 0]).astype(np.int64)
    room = max(math.floor((proven.bound - start) / cell + NEGLIGIBLE), int(sizes[-1]))
    program = _Cover(counts)
    for pattern in _first_fit(sizes, counts, room):
        program.add(pattern)
    for _ in range(_MOST_COLUMNS if proven.timed else _MOST_COLUMNS_UNTIMED):
        bins, worths = program.solve()
        if bins <= cores + SOLVER_TOLERANCE or proven.over:
            return
        knapsack = _Knapsack(sizes, counts, worths, room + room // 8 + 1)
        needed = int(np.searchsorted(knapsack.best, worths @ counts / cores * (1 - ROUNDING)))
        if needed > room:
            room = needed
            proven.offer(start + room * cell)
        program.add(knapsack.pattern(min(room, len(knapsack.best) - 1)))


class _Cover:
    """The fewest bins, in fractions, whose patterns cover the items."""

    def __init__(self, counts: np.ndarray) -> None:
        self.highs = quiet_highs(simplex_strategy=PRIMAL_SIMPLEX)
        for count in counts.tolist():
            self.highs.addRow(count, math.inf, 0, np.zeros(0, np.int32), np.zeros(0))

    def add(self, pattern: Vector) -> None:
        rows = np.flatnonzero(pattern).astype(np.int32)
        self.highs.addCol(1.0, 0.0, math.inf, len(rows), rows, pattern[rows])

    def solve(self) -> tuple[float, Vector]:
        self.highs.run()
        return self.highs.getObjectiveValue(), np.maximum(self.highs.getSolution().row_dual, 0.0)


class _Knapsack:
    """`best[room]` is the most worth that fits in one bin, for each room up to the limit."""

    def __init__(self, sizes: np.ndarray, counts: np.ndarray, worths: Vector, limit: int) -> None:
        self.sizes = sizes
        self.best = np.zeros(limit + 1)
        self.bundles: list[tuple[int, int, np.ndarray]] = []  # kind, copies, and the rooms in which it is taken
        for kind in np.flatnonzero(worths).tolist():
            left = min(int(counts[kind]), limit // int(sizes[kind]))
            copies = 1
            while left:
                size = copies * int(sizes[kind])
                taken = self.best[:-size] + copies * worths[kind]
                self.bundles.append((kind, copies, taken > self.best[size:]))
                np.maximum(self.best[size:], taken, out=self.best[size:])
                left -= copies
                copies = min(2 * copies, left)

    def pattern(self, room: int) -> Vector:
        pattern = np.zeros(len(self.sizes))
        for kind, copies, taken in reversed(self.bundles):
            rest = room - copies * int(self.sizes[kind])
            if rest >= 0 and taken[rest]:
                pattern[kind] = pattern[kind] + copies
                room = rest
        return pattern


def _first_fit(sizes: np.ndarray, counts: np.ndarray, room: int) -> list[Vector]:
    """The patterns of first fit, largest first."""
    left = counts.tolist()
    patterns = []
    while any(left):
        pattern = np.zeros(len(sizes))
        free = room
        for kind, size in reversed(list(enumerate(sizes.tolist()))):
            pattern[kind] = taken = min(left[kind], free // size)
            free -= taken * size
        times = int(min(left[kind] // pattern[kind] for kind in np.flatnonzero(pattern)))
        left = [count - times * int(taken) for count, taken in zip(left, pattern, strict=True)]
        patterns.append(pattern)
    return patterns
