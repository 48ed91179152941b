"""The paper's two ways from an order to a schedule, made of the engine's steps.

Both hand out cores strictly in order. In the second, a job that would overload the bus may first get a fake job: its
cores stay idle for a random while, and the jobs behind it go on to the other cores.
"""

from typing import Any

import numpy as np

from simsched.model import Piece, Scenario
from simsched.planning.engine.bus import end_next, next_end, would_crowd
from simsched.planning.engine.candidate import Candidate
from simsched.planning.engine.chance import uniform
from simsched.planning.engine.compiling import hot, inlined
from simsched.planning.engine.decoder import conclude
from simsched.planning.engine.pieces import recorded_pieces, recording_state
from simsched.planning.engine.placing import earliest_start, start
from simsched.planning.engine.problem import Problem
from simsched.planning.engine.state import END, State, copy_moment


@hot
def schedule(problem: Problem, state: State, candidate: Candidate, fake_chance: float, work: np.ndarray) -> float:
    """Return the value, with the other figures in `state.run`. A chance of 0 is the first decoder.

    `work[0]` gets the jobs in the order of their starts. A gene's delay holds the end of its fake job.
    """
    order = candidate.order
    genes = candidate.genes
    moment = state.moments[0]
    begun = work[0]
    held = work[1]
    copy_moment(problem, state, 1, 0)
    position = holding = held_cores = recorded = int(np.int64(0))  # a literal would compile the steps twice
    task: Any
    while True:
        wake = np.inf
        chosen = -1
        task = np.uint32(0)
        for slot in range(0 if moment.half_ended else holding + (position < len(order))):
            task = np.uint32(held[slot]) if slot < holding else order[position]
            if slot < holding and genes[task].delay > moment.now:
                wake = min(wake, genes[task].delay)
            elif slot < holding or genes[task].width <= moment.free - held_cores:
                ready = earliest_start(problem, state, genes[task], task)
                if ready <= moment.now:
                    chosen = slot
                    break
                wake = min(wake, ready)
        gene = genes[task]
        crowds = chosen == holding and would_crowd(state, gene)
        fakes = crowds and fake_chance > 0 and uniform(state.random) < fake_chance
        if chosen >= 0 and not fakes:
            start(problem, state, gene, task, recorded)
            begun[position - holding] = task
            recorded += gene.width
            if chosen == holding:
                position += 1
            else:
                holding -= 1
                held_cores -= gene.width
                held[chosen] = held[holding]
            continue
        end, bus = next_end(problem, state)
        if fakes:
            gene.delay = moment.now + uniform(state.random) * (_last_end(problem, state) - moment.now)
            held[holding] = task
            state.unfinished[task] = True
            position += 1
            holding += 1
            held_cores += gene.width
        elif end <= wake and end < np.inf:
            end_next(problem, state, genes, bus)
        elif wake < np.inf:
            moment.now = wake
        else:
            break
    return conclude(problem, state, candidate)


@inlined
def _last_end(problem: Problem, state: State) -> float:
    """Of the running jobs, at their present paces."""
    last = state.moments[0].now
    for bus in range(state.buses.shape[1]):
        first = np.int64(problem.bus_starts[bus])
        for column in range(first, first + state.buses[0, bus].entries):
            last = max(last, state.table[0, END, column])
    return float(last)


def scheduled_pieces(
    scenario: Scenario, problem: Problem, candidate: Candidate, fake_chance: float, random: np.ndarray
) -> list[Piece]:
    """The schedule that the candidate gets when the fake jobs are drawn from this random state."""
    state = recording_state(problem, candidate)._replace(random=random.copy())
    work = np.zeros((2, len(candidate.order)), dtype=np.int64)
    schedule(problem, state, candidate, fake_chance, work)
    return recorded_pieces(scenario, problem, candidate._replace(order=work[0]), state)
