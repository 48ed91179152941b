"""The mean-busy-time bound under an energy budget, for jobs of equal weight: an assignment of jobs to positions.

On the one machine that mixes cores and bus, a job delays itself by half its load and each later job by all of it.
At a price of time, its cost in each position, at its best speed there, does not depend on the other jobs.

A job's own length counts half. But a cut job may run slowly first and fast at the end, which brings the mean time of
its traffic nearer to its end than that. So each part of its work picks its own speed, and its length counts for a part
by the share of the work done before it. The cost is concave in that share, so trapezoids stay below its mean.

A job with a serial part also picks its width for each position, since a wider one is shorter but delays others more.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from simsched.model.scaling import width_gain
from simsched.model.tolerances import FINE_ROUNDING
from simsched.planning.bounds.best_bound import BestBound
from simsched.planning.bounds.pricing import BoundRow, within_budget
from simsched.planning.bounds.relaxation import BUS, CORES, LEEWAY, Relaxation, Vector

_PRICES = 5
_MIXES = 6
_MOST_WIDTH_CELLS = 1_500_000  # jobs squared times widths
_LEAST_PRICE = 1e-60
_TRAPEZOIDS = ((-0.5, 1 / 16), (-0.375, 1 / 4), (0.0, 7 / 16), (0.5, 1 / 4))  # a share less a half, and its weight


def raise_by_assignment(relaxation: Relaxation, budget: float, proven: BestBound) -> None:
    weight = relaxation.weight[0]
    offset = weight * (relaxation.release.min() - relaxation.due).sum()

    def attempt(bus: float) -> float:
        ends = _least_ends(relaxation, budget, bus, proven)
        proven.offer(offset + weight * ends)
        return ends

    found = {0.0: attempt(0.0)}
    if relaxation.loads(1.0)[BUS].any():
        found[1.0] = attempt(1.0)
        for _ in range(_MIXES):  # halve the wider side of the best mix
            best = max(found, key=found.__getitem__)
            mixes = sorted(found)
            beside = mixes[max(mixes.index(best) - 1, 0) : mixes.index(best) + 2]
            middle = (best + max(beside, key=lambda mix: abs(mix - best))) / 2
            found[middle] = attempt(middle)


def _least_ends(relaxation: Relaxation, budget: float, bus: float, proven: BestBound) -> float:
    """Each price gives a bound and an order. The next price is the one at which that order spends the budget."""
    waiting = np.arange(len(relaxation.energy)) + 0.5
    load = (1 - bus) * relaxation.scaled[CORES] + bus * relaxation.scaled[BUS]
    seconds = np.outer(load, waiting) + relaxation.length[:, None] / 2
    fixed = np.outer(bus * relaxation.fixed[BUS], waiting)
    variants = [
        (np.outer((1 - bus) * on_cores + bus * relaxation.scaled[BUS], waiting) + length[:, None] / 2, energy)
        for on_cores, length, energy in _by_width(relaxation)
    ]
    uneven = (relaxation.length * (relaxation.cut & (bus * relaxation.fixed[BUS] > 0)))[:, None]
    jobs = np.arange(len(waiting))
    positions = np.argsort(np.argsort(-load))
    best = -math.inf
    points = _TRAPEZOIDS if uneven.any() else ((0.0, 1.0),)
    for _ in range(_PRICES):
        if proven.over:
            break
        price = within_budget(relaxation, BoundRow(0.0, seconds[jobs, positions]), budget).price
        if price < _LEAST_PRICE:  # even the lowest speeds break the budget
            break
        by_width = [
            sum(weight * _cheapest(relaxation, delays + shift * uneven, energy, price) for shift, weight in points)
            for delays, energy in variants
        ]
        costs = fixed + np.array(by_width).min(axis=0)
        chosen = linear_sum_assignment(costs)[1]
        total = costs[jobs, chosen].sum()
        best = max(best, total * (1 - FINE_ROUNDING) - (budget * LEEWAY / price if price < math.inf else 0.0))
        if (chosen == positions).all():
            break
        positions = chosen
    return best


def _by_width(relaxation: Relaxation) -> Iterator[tuple[Vector, Vector, Vector]]:
    """The jobs' loads on the cores, lengths and energies at each width. Other jobs always have their least of each."""
    scenario = relaxation.scenario
    cores = scenario.host.cores
    choosing = [(at, job) for at, job in enumerate(scenario.jobs) if job.serial and not job.malleable]
    widest = max((job.widest(cores) for _, job in choosing), default=1)
    if widest * len(scenario.jobs) ** 2 > _MOST_WIDTH_CELLS:
        choosing = []
    for most in range(1, widest + 1 if choosing else 2):
        on_cores, length, energy = (
            each.copy() for each in (relaxation.scaled[CORES], relaxation.length, relaxation.energy)
        )
        for at, job in choosing:
            width = min(most, job.widest(cores))
            length[at] = max(length[at], job.shape(width=width).time)
            on_cores[at] = max(on_cores[at], length[at] * width / cores)
            energy[at] *= width / width_gain(job.serial, width)
        yield on_cores, length, energy


def _cheapest(relaxation: Relaxation, seconds: Vector, energy: Vector, price: float) -> Vector:
    """By job and position: the least of `seconds * slowness`, plus the job's energy in seconds."""
    energy = energy[:, None]
    curves = relaxation.curves
    if price == math.inf:  # energy costs nothing
        return seconds * relaxation.fastest[:, None]
    speeds = curves.best_speeds(seconds * price / energy)
    return seconds * curves.slowness(speeds) + energy * curves.energy(speeds) / price
