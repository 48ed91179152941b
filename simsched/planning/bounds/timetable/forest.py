"""The cheapest timetable at given prices, by dynamic programming over a forest of precedences.

A job takes a window of whole cells. It pays for the resources that it keeps throughout the window, and for one paced
resource only in the cheapest cells of it: a job that the bus slows keeps its cores but moves its traffic later.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simsched.planning.bounds.relaxation import Vector
from simsched.planning.engine.compiling import hot

Counts = NDArray[np.int64]


class Forest(NamedTuple):
    """By job. Boundaries between cells are numbered from 0 to the number of cells."""

    upwards: Counts  # the jobs, each before its parent
    parent: Counts  # -1 for a root
    first: Counts  # the earliest boundary to start at
    last: Counts  # the latest to end at
    least_paced: Counts
    least_window: Counts
    rate: Vector  # its share of the paced resource
    overtime: Vector  # the cost of each cell by which it ends past the grid; infinite where it may not
    by_window: NDArray[np.bool_]  # overtime lengthens its window, not its paced cells


class Costs(NamedTuple):
    """By job, and by boundary or count of cells. The last count stands for all greater ones."""

    start: Vector
    end: Vector
    paced: Vector  # convex within the grid
    window: Vector
    prices: Vector  # of the paced resource, by cell
    ranking: Counts  # the cells by ascending price


class Work(NamedTuple):
    below: Vector  # [job, boundary]: the cost of its subtree, if it starts there or later
    after: Vector  # [job, boundary]: the cost of ending there, with its children's subtrees
    later: Vector  # the least of `after` from there on
    late: Vector  # [job, count]: the cost of having so many cells within the grid, and the best number past it
    late_count: Counts  # that count in all
    cheapest: Vector  # [length, count]: the price of the cheapest cells in a window from the present start
    sorted_prices: Vector
    moves: Counts  # [job, boundary]: the best start, end, paced cells within the grid, and whether it runs past it
    other: Counts  # by job: the cheapest count of the length, paced or window, that overtime does not change


class Timetable(NamedTuple):
    """By job, except for `use`."""

    start: Counts
    end: Counts
    paced: Counts
    window: Counts
    use: Vector  # of the paced resource, by cell


def allocate(jobs: int, cells: int) -> tuple[Work, Timetable]:
    below, after, later, late = np.zeros((4, jobs, cells + 2))
    start, end, paced, window, other = np.zeros((5, jobs), np.int64)
    counts = np.zeros((jobs, cells + 2), np.int64)
    moves = np.zeros((jobs, cells + 2, 4), np.int64)
    work = Work(below, after, later, late, counts, np.zeros((cells + 1, cells + 1)), np.zeros(cells), moves, other)
    return work, Timetable(start, end, paced, window, np.zeros(cells))


@hot
def solve(forest: Forest, costs: Costs, work: Work, table: Timetable) -> float:
    """Fill in the cheapest timetable, and return its cost."""
    cells = len(costs.prices)
    for job in forest.upwards:
        work.below[job, cells + 1] = work.later[job, cells + 1] = np.inf
        for boundary in range(cells + 1):
            work.after[job, boundary] = costs.end[job, boundary]
        if forest.overtime[job] < np.inf:
            _price_overtime(forest, costs, work, job)
    for start in range(cells, -1, -1):
        _price_windows(costs.prices, start, work.sorted_prices, work.cheapest)
        _place_all(forest, costs, work, start)
    total = 0.0
    for job in forest.upwards:
        if forest.parent[job] < 0:
            total += work.below[job, 0]
    if total < np.inf:
        _trace(forest, costs, work, table)
    return total


@hot
def _price_overtime(forest: Forest, costs: Costs, work: Work, job: int) -> None:
    """Past the grid nothing has a price, so only the job's own count and the delay to its subtree matter."""
    moved, other = (costs.window, costs.paced) if forest.by_window[job] else (costs.paced, costs.window)
    best = np.inf
    best_count = 0
    cheapest = moved.shape[1] - 1
    for count in range(moved.shape[1] - 1, -1, -1):
        best += forest.overtime[job]
        if moved[job, count] <= best:
            best = moved[job, count]
            best_count = count
        if other[job, count] <= other[job, cheapest]:
            cheapest = count
        if count <= len(costs.prices):
            work.late[job, count] = best
            work.late_count[job, count] = best_count
    work.other[job] = cheapest


@hot
def _price_windows(prices: Vector, start: int, ascending: Vector, cheapest: Vector) -> None:
    for length in range(1, len(prices) - start + 1):
        price = prices[start + length - 1]
        at = length - 1
        while at and ascending[at - 1] > price:
            ascending[at] = ascending[at - 1]
            at -= 1
        ascending[at] = price
        for count in range(at + 1):
            cheapest[length, count] = cheapest[length - 1, count]
        for count in range(at + 1, length + 1):
            cheapest[length, count] = cheapest[length - 1, count - 1] + price


@hot
def _place_all(forest: Forest, costs: Costs, work: Work, start: int) -> None:
    """For each job, the better of starting here and starting later."""
    cells = len(costs.prices)
    cheapest = work.cheapest
    paced = costs.paced
    window = costs.window
    after = work.after
    later = work.later
    moves = work.moves
    for job in forest.upwards:
        later[job, start] = min(after[job, start], later[job, start + 1])
        best = work.below[job, start + 1] - costs.start[job, start]
        best_end = -1
        best_count = 0
        past = 0
        rate = forest.rate[job]
        count = forest.least_paced[job]
        room = forest.last[job] - start
        if start >= forest.first[job] and room >= forest.least_window[job]:
            most = _best_count(paced, cheapest, job, rate, room, count)
            least = paced[job, most] + rate * cheapest[room, most] + window[job, room]
            for length in range(forest.least_window[job], room + 1):
                if least + later[job, start + length] >= best:
                    break
                count = _best_count(paced, cheapest, job, rate, length, count)
                cost = paced[job, count] + rate * cheapest[length, count] + window[job, length]
                cost += after[job, start + length]
                if cost < best:
                    best = cost
                    best_end = start + length
                    best_count = count
        if start >= forest.first[job] and forest.overtime[job] < np.inf:
            cost, count = _past_the_grid(forest, costs, work, job, cells - start)
            if cost + after[job, cells] < best:
                best = cost + after[job, cells]
                best_end = cells
                best_count = count
                past = 1
        if best_end < 0:
            work.below[job, start] = work.below[job, start + 1]
            for column in range(4):
                moves[job, start, column] = moves[job, start + 1, column]
        else:
            work.below[job, start] = best + costs.start[job, start]
            moves[job, start, 0] = start
            moves[job, start, 1] = best_end
            moves[job, start, 2] = best_count
            moves[job, start, 3] = past
        if forest.parent[job] >= 0:
            after[forest.parent[job], start] += work.below[job, start]


@hot
def _best_count(paced: Vector, cheapest: Vector, job: int, rate: float, length: int, count: int) -> int:
    """The cost is convex in the count, and a longer window never makes a smaller count better."""
    while count < length:
        price = cheapest[length, count + 1] - cheapest[length, count]
        if paced[job, count + 1] - paced[job, count] + rate * price >= 0:
            break
        count += 1
    return count


@hot
def _past_the_grid(forest: Forest, costs: Costs, work: Work, job: int, length: int) -> tuple[float, int]:
    if forest.by_window[job]:
        return work.late[job, length] + costs.paced[job, work.other[job]], 0
    best = np.inf
    best_count = 0
    for count in range(length + 1):
        cost = work.late[job, count] + forest.rate[job] * work.cheapest[length, count]
        if cost < best:
            best = cost
            best_count = count
    return best + costs.window[job, work.other[job]], best_count


@hot
def _trace(forest: Forest, costs: Costs, work: Work, table: Timetable) -> None:
    for cell in range(len(table.use)):
        table.use[cell] = 0.0
    for at in range(len(forest.upwards) - 1, -1, -1):
        job = forest.upwards[at]
        ready = table.end[forest.parent[job]] if forest.parent[job] >= 0 else 0
        start = work.moves[job, ready, 0]
        end = work.moves[job, ready, 1]
        count = work.moves[job, ready, 2]
        table.start[job] = start
        table.end[job] = end
        table.paced[job] = count
        table.window[job] = end - start
        if work.moves[job, ready, 3] and forest.by_window[job]:
            table.paced[job] = work.other[job]
            table.window[job] = work.late_count[job, end - start]
        elif work.moves[job, ready, 3]:
            table.paced[job] = work.late_count[job, count]
            table.window[job] = work.other[job]
        if count and forest.rate[job]:
            _spread(costs.prices, costs.ranking, start, end, count, forest.rate[job], table.use)


@hot
def _spread(prices: Vector, ranking: Counts, start: int, end: int, count: int, rate: float, use: Vector) -> None:
    """Use the cheapest cells of the window, and those that tie for the last place evenly."""
    highest_price = -np.inf
    taken = 0
    cheaper = 0
    ties = 0
    for cell in ranking:
        if start <= cell < end:
            if prices[cell] > highest_price:
                if taken >= count:
                    break
                highest_price = prices[cell]
                cheaper = taken
                ties = 0
            taken = taken + 1
            ties = ties + 1
    for cell in range(start, end):
        if prices[cell] <= highest_price:
            use[cell] += rate if prices[cell] < highest_price else rate * (count - cheaper) / ties
