"""Choosing parents, and choosing operators by how well they have done."""

import numpy as np

from simsched.planning.engine.chance import below, uniform
from simsched.planning.engine.compiling import hot


@hot
def tournament(values: np.ndarray, size: int, random: np.ndarray) -> int:
    """The position of the least value among so many drawn at random."""
    winner = below(random, len(values))
    for _ in range(size - 1):
        rival = below(random, len(values))
        if values[rival] < values[winner]:
            winner = rival
    return winner


@hot
def by_rank(count: int, random: np.ndarray) -> int:
    """A position in a ranking: the first is `count` times as likely as the last."""
    ticket = below(random, count * (count + 1) // 2)
    return count - 1 - int((np.sqrt(8.0 * ticket + 1.0) - 1.0) / 2.0)


@hot
def by_weight(weights: np.ndarray, random: np.ndarray) -> int:
    """A position, with a chance in proportion to its weight; evenly if all are 0."""
    total = 0.0
    for weight in weights:
        total += weight
    ticket = uniform(random) * total
    for position in range(len(weights)):
        ticket -= weights[position]
        if ticket < 0:
            return position
    return below(random, len(weights))


@hot
def learned_choice(weights: np.ndarray, epsilon: float, delta: float, random: np.ndarray) -> int:
    """Any operator with chance epsilon. Otherwise the best with chance delta, and else one by weight."""
    if uniform(random) < epsilon:
        return below(random, len(weights))
    if uniform(random) >= delta:
        return by_weight(weights, random)
    best = 0
    for position in range(len(weights)):
        if weights[position] > weights[best]:
            best = position
    return best
