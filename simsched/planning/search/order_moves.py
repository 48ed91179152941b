"""Moves that change the order of the starts. Each keeps precedence, and returns the span of positions it changed."""

import numpy as np

from simsched.planning.engine.chance import below, uniform
from simsched.planning.engine.compiling import hot, inlined
from simsched.planning.engine.problem import Problem
from simsched.planning.search.chain import Chain


@inlined
def nearby(random: np.ndarray, position: int, count: int) -> int:
    """Another position, at a distance whose logarithm is uniform: mostly close, now and then far."""
    distance = max(int(np.exp(uniform(random) * np.log(count))), 1)
    other = position + distance if uniform(random) < 0.5 else position - distance
    if not 0 <= other < count:
        other = 2 * position - other
    return other if 0 <= other < count else (position + 1 + below(random, count - 1)) % count


@hot
def shift(problem: Problem, chain: Chain, source: int, target: int) -> tuple[int, int]:
    """Move a task to another position, dragging along the predecessors or successors that it would pass."""
    order = chain.current.order
    dragged = chain.dragged
    step = 1 if target > source else -1
    dragged[order[source]] = True
    stays = source
    for position in range(source + step, target + step, step):
        task = order[position]
        spec = problem.tasks[task]
        first, end = (spec.first_before, spec.first_after) if step > 0 else (spec.first_after, spec.end_after)
        for link in range(first, end):
            dragged[task] |= dragged[problem.links[link]]
        if not dragged[task]:
            order[stays] = task
            stays += step
    for position in range(source, target + step, step):
        task = chain.kept_order[position]
        if dragged[task]:
            dragged[task] = False
            order[stays] = task
            stays += step
    return min(source, target), max(source, target) + 1


@inlined
def swap(problem: Problem, chain: Chain, one: int, other: int) -> bool:
    """Exchange the tasks at two positions, if precedence allows it."""
    early = min(one, other)
    late = max(one, other)
    order = chain.current.order
    first = problem.tasks[order[early]]
    second = problem.tasks[order[late]]
    free = True
    for link in range(first.first_after, first.end_after):
        free &= chain.positions[problem.links[link]] > late
    for link in range(second.first_before, second.first_after):
        free &= chain.positions[problem.links[link]] < early
    if free:
        order[early], order[late] = order[late], order[early]
    return free


@hot
def exchange_blocks(problem: Problem, chain: Chain, first: int) -> tuple[int, int]:
    """Let a few tasks pass the next few together, so that jobs which fit beside each other stay so."""
    order = chain.current.order
    count = len(chain.current.order)
    middle = first + 1 + below(chain.random, 4)
    end = min(middle + 1 + below(chain.random, 4), count)
    if middle >= end:
        return first, first
    for position in range(middle, end):
        spec = problem.tasks[order[position]]
        for link in range(spec.first_before, spec.first_after):
            if first <= chain.positions[problem.links[link]] < middle:
                return first, first
    for position in range(first, end):
        passed = position + end - middle if position < middle else position + first - middle
        order[passed] = chain.kept_order[position]
    return first, end
