"""The compiled twin of `model.claims.FreeCapacity`. Its vectors cover only the resources that have a limit.

The first entry of each vector is kept in the task's or the moment's record, and only the others in arrays. Most
scenarios limit one resource at most, and a loop over one entry costs several percent of an evaluation.
"""

import numpy as np

from simsched.planning.engine.compiling import inlined
from simsched.planning.engine.problem import Problem
from simsched.planning.engine.state import State


@inlined
def claims_fit(problem: Problem, state: State, task: int) -> bool:
    if problem.tasks[task].first_claim > state.moments[0].first_free:
        return False
    for resource in range(1, len(problem.capacities)):
        if problem.claims[task, resource] > state.free_capacity[0, resource]:
            return False
    return True


@inlined
def take_claims(problem: Problem, state: State, task: int) -> None:
    state.moments[0].first_free -= problem.tasks[task].first_claim
    for resource in range(1, len(problem.capacities)):
        state.free_capacity[0, resource] -= problem.claims[task, resource]


@inlined
def give_back_claims(problem: Problem, state: State, task: np.uint32) -> None:
    """A job's last part gives back what its first part took."""
    ended = problem.tasks[task]
    state.moments[0].first_free += ended.first_freed
    for resource in range(1, len(problem.capacities)):
        if task == ended.last_part:
            state.free_capacity[0, resource] += problem.claims[ended.first_part, resource]
