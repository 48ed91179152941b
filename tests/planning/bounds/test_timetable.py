"""The parts of the time-indexed bound, each against its definition."""

from itertools import product

import numpy as np
import pytest

from simsched.planning.bounds.timetable.forest import Costs, Forest, allocate, solve
from simsched.planning.bounds.timetable.lengths import below_power


@pytest.mark.parametrize("exponent", [0.01, 0.5, 1, 2, 9])
def test_the_energy_by_count_is_convex_and_just_below_the_curve(exponent):
    values = below_power(exponent)
    points = np.linspace(0.001, len(values) - 1, 200_000)
    ratio = np.interp(points, np.arange(len(values)), values) / points**-exponent
    assert ratio.max() <= 1 + 1e-12 and ratio[points > 100].min() > 0.99
    assert (np.diff(values) < 0).all() and (np.diff(values, 2) >= 0).all()


def random_forest(seed, jobs=3, cells=5):
    rng = np.random.default_rng(seed)
    counts, least = np.arange(2 * cells + 1), rng.integers(0, 2, jobs)
    longer = least + rng.integers(0, 2, jobs)
    paced = np.where(counts < least[:, None], np.inf, rng.uniform(0, 9, (jobs, 1)) / (counts + 1))
    window = np.where(counts < longer[:, None], np.inf, rng.uniform(0, 3, (jobs, 1)) / (counts + 1))
    prices = rng.integers(0, 4, cells) * 1.0
    costs = Costs(*rng.uniform(-2, 2, (2, jobs, cells + 1)), paced, window, prices, np.argsort(prices))
    parent = np.array([rng.integers(-1, job) if job else -1 for job in range(jobs)])
    first, last = rng.integers(0, 2, jobs), np.full(jobs, cells)
    overtime = rng.uniform(0, 1, jobs) if seed % 2 else np.full(jobs, np.inf)
    upwards, rate = np.arange(jobs)[::-1].copy(), rng.uniform(0, 1, jobs)
    return Forest(upwards, parent, first, last, least, longer, rate, overtime, rng.random(jobs) < 0.5), costs


def window_cost(forest, costs, job, start, end):
    """Over every count of paced cells in the window and, at the grid's end, every count of cells past it."""
    cells, length = len(costs.prices), end - start
    traffic = forest.rate[job] * np.append(0, np.cumsum(np.sort(costs.prices[start:end])))
    paced, window = costs.paced[job], costs.window[job]
    best = (traffic + paced[: length + 1]).min() + window[length]
    for extra in range(2 * cells + 1) if end == cells and forest.overtime[job] < np.inf else ():
        if forest.by_window[job]:
            own = window[min(length + extra, 2 * cells)] + paced.min()
        else:
            own = (traffic + paced[np.minimum(np.arange(length + 1) + extra, 2 * cells)]).min() + window.min()
        best = min(best, own + extra * forest.overtime[job])
    return best + costs.start[job, start] + costs.end[job, end]


@pytest.mark.parametrize("seed", range(30))
def test_the_dynamic_program_finds_the_cheapest_timetable(seed):
    forest, costs = random_forest(seed)
    jobs, cells = len(forest.parent), len(costs.prices)
    windows = [
        [
            (s, e, window_cost(forest, costs, job, s, e))
            for s in range(forest.first[job], cells + 1)
            for e in range(s, cells + 1)
        ]
        for job in range(jobs)
    ]
    arcs = [(parent, job) for job, parent in enumerate(forest.parent.tolist()) if parent >= 0]
    ordered = (own for own in product(*windows) if all(own[parent][1] <= own[job][0] for parent, job in arcs))
    cheapest = min(sum(cost for *_, cost in own) for own in ordered)
    work, table = allocate(jobs, cells)
    assert solve(forest, costs, work, table) == pytest.approx(cheapest)
    if cheapest < np.inf:
        traced = sum(window_cost(forest, costs, job, table.start[job], table.end[job]) for job in range(jobs))
        assert traced == pytest.approx(cheapest)
    if cheapest < np.inf and not seed % 2:
        assert table.use.sum() == pytest.approx(forest.rate @ table.paced)
