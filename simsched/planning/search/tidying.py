"""Removing the waits that annealing leaves behind where they do no harm, and no good."""

import math

import numpy as np

from simsched.planning.engine.candidate import Candidate
from simsched.planning.engine.decoder import decode
from simsched.planning.engine.problem import Problem
from simsched.planning.engine.state import new_state

_MOST_TASKS = 200  # each wait costs one evaluation


def without_needless_waits(problem: Problem, candidate: Candidate) -> Candidate:
    if len(candidate.order) > _MOST_TASKS:
        return candidate
    state = new_state(problem)
    tidy = candidate.copy()

    def figures() -> tuple[float, float]:
        return decode(problem, state, tidy, 0, math.inf, 0, False), float(state.run[0]["makespan"])

    value, makespan = figures()
    for key, prompt in (("delay", 0.0), ("gate", math.inf)):
        waits = tidy.genes[key]
        for task in np.flatnonzero(waits != prompt):
            wait = waits[task]
            waits[task] = prompt
            tried = figures()
            if tried[0] <= value and tried[1] <= makespan:
                value, makespan = tried
            else:
                waits[task] = wait
    return tidy
