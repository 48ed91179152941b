"""A job's seconds as a count of cells.

Round all times of a plan up or down to the grid by one random threshold. Each length becomes one of the two nearest
counts, with the right mean; precedence still holds; and at prices that are constant in each cell the mean cost does
not rise. So a cost by count is sound if the lines between its values stay below the true cost.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simsched.model.tolerances import FINE_ROUNDING
from simsched.planning.bounds.relaxation import Relaxation, Vector

MOST_CELLS = 256


class JobLength(NamedTuple):
    """A length that every plan gives each job."""

    least: Vector  # seconds
    span: Vector  # seconds for each unit of slowness, for the jobs whose energy this length carries; else 0


class CellCosts(NamedTuple):
    """By job and count, but for `least`."""

    least: np.ndarray
    shortfall: Vector  # its mean is at most 0 in every plan
    joules: Vector
    barred: Vector  # infinite below the least count


def cell_costs(relaxation: Relaxation, length: JobLength, cell: float, cells: int) -> CellCosts:
    """The jobs' lengths on a grid with cells of so many seconds, for counts up to twice the number of cells."""
    speeds = relaxation.speeds
    exponent = relaxation.scenario.host.power.alpha - 1
    counts = np.arange(2 * cells + 1)
    needed = length.least[:, None] / cell
    least = np.floor(needed * (1 - FINE_ROUNDING))
    shortfall = needed - np.minimum(counts, least + 1)
    joules = np.zeros_like(shortfall)
    if length.span.any() and relaxation.curves.stall is not None:
        joules = _stalled_joules(relaxation, length.span / cell, counts)
    elif length.span.any():
        spans = length.span[:, None] / cell
        curve = below_power(exponent)[: len(counts)]
        if speeds.min:  # more time than the slowest speed needs saves nothing
            curve = np.maximum(curve, curve[np.minimum(np.ceil(spans / speeds.min), counts[-1]).astype(int)])
        joules = relaxation.energy[:, None] * spans**exponent * curve
        joules[:, -1] = np.minimum(joules[:, -1], relaxation.energy * speeds.min**exponent)
    return CellCosts(least[:, 0].astype(np.int64), shortfall, joules, np.where(counts < least, np.inf, 0.0))


def _stalled_joules(relaxation: Relaxation, spans: Vector, counts: np.ndarray) -> Vector:
    """Each count gets the lower of two tangents of the energy, those for the cells on its two sides."""
    curves = relaxation.curves
    assert curves.stall is not None
    carries = spans > 0
    cells = np.where(carries, spans, 1.0)[:, None]
    # A tangent touches in the middle of its cell or, where the curve is steep, nearer to the cell's end.
    room = np.maximum(counts - curves.stall[:, None] * cells, 0.0)
    touching = np.maximum(counts + 1 - room / (room + curves.alpha + 1) / 2, curves.stall[:, None] * cells + 0.5)
    energy = curves.tangents(touching / cells, counts / cells)
    energy[:, 1:] = np.minimum(energy[:, 1:], curves.tangents(touching / cells, (counts + 1) / cells)[:, :-1])
    energy[:, -1] = np.minimum(energy[:, -1], curves.energy(np.full(len(spans), curves.speeds.min)))
    return (relaxation.energy * carries)[:, None] * energy


@lru_cache(maxsize=8)
def below_power(exponent: float) -> Vector:
    """Values at 0, 1, 2, … such that the line between each two is a tangent of `count ** -exponent`."""

    def tangent(touches: float, at: int) -> float:
        return float(touches**-exponent * (1 + exponent * (1 - at / touches)))

    values = [tangent(2 * MOST_CELLS - 0.5, 2 * MOST_CELLS)]
    for count in range(2 * MOST_CELLS, 0, -1):
        low, high = max(count - 2.0, 1e-3), float(count)
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if tangent(middle, count) >= values[-1] else (middle, high)
        values.append(tangent(high, count - 1))
    return np.array(values[::-1])
