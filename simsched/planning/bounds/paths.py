"""The relaxation's longest paths, as vectors."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from simsched.planning import precedence
from simsched.planning.bounds.relaxation import Relaxation, Vector

Heads = tuple[Vector, NDArray[np.int64]]

_AT_FULL_SPEED: WeakKeyDictionary[Relaxation, Heads] = WeakKeyDictionary()


def heads(relaxation: Relaxation, durations: Vector) -> Heads:
    """Each job's earliest start, and the predecessor that sets it (-1 where its release does)."""
    if not relaxation.ordered:
        return relaxation.release, np.full(len(durations), -1)
    if not np.array_equal(durations, relaxation.shortest):
        return _heads(relaxation, durations)
    if relaxation not in _AT_FULL_SPEED:
        _AT_FULL_SPEED[relaxation] = _heads(relaxation, durations)
    return _AT_FULL_SPEED[relaxation]


def _heads(relaxation: Relaxation, durations: Vector) -> Heads:
    starts, causes = precedence.heads(relaxation.scenario, durations.tolist())
    return np.array(starts), np.array(causes)


def tails(relaxation: Relaxation, durations: Vector, due: Vector) -> Vector:
    """The least by which the greatest lateness exceeds each job's end. With dues of 0, lateness is the makespan."""
    if not relaxation.ordered:
        return -due
    return np.array(precedence.tails(relaxation.scenario, durations.tolist(), (-due).tolist()))


def carried(relaxation: Relaxation, causes: NDArray[np.int64], weights: Vector) -> Vector:
    """Each job's weight plus that of all the jobs below it, in the forest where `causes` are the parents."""
    if not relaxation.ordered:
        return weights
    total = weights.tolist()
    parents = causes.tolist()
    for job in reversed(relaxation.scenario.topological_order):
        if parents[job] >= 0:
            total[parents[job]] += total[job]
    return np.array(total)
