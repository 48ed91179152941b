import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest

from simsched.planning.engine.problem import build_problem
from simsched.planning.evolution import permutations, selection
from simsched.planning.evolution.ea_settings import HEAVY_TAILED, SCRAMBLE, scramble_sizes
from support.scenarios import scenario_of

DRAWS = 6000


def order(*jobs):
    return np.array(jobs, dtype=np.uint32)


def work_for(jobs):
    return np.zeros((permutations.WORK_ROWS, jobs), dtype=np.int64)


def frequencies(draw, count):
    state = np.array([7], dtype=np.uint64)
    seen = Counter(draw(state) for _ in range(DRAWS))
    return pytest.approx([seen[value] / DRAWS for value in range(count)], abs=0.02)


def test_the_cutting_crossovers_on_a_worked_example():
    first, second = order(0, 1, 2, 3, 4, 5, 6), order(3, 6, 0, 5, 2, 1, 4)
    child, work = first.copy(), work_for(7)
    permutations.order_crossover(first, second, child, 2, 5, 5, work)
    assert child.tolist() == [0, 5, 2, 3, 4, 1, 6]  # OX: from position 5 the second has 1, 6, 0, 5 left
    permutations.order_crossover(first, second, child, 0, 3, 0, work)
    assert child.tolist() == [0, 1, 2, 3, 6, 5, 4]  # 1PX
    permutations.mapped_crossover(first, second, child, 2, 5, work)
    assert child.tolist() == [5, 6, 2, 3, 4, 1, 0]  # PMX: 3 → 5, and 4 → 2 → 0


@pytest.mark.parametrize("seed", range(12))
def test_the_cycles_give_exactly_the_orders_that_optimal_recombination_allows(seed):
    rng, state = random.Random(seed), np.array([1], dtype=np.uint64)
    first, second = (order(*rng.sample(range(7), 7)) for _ in "ab")
    allowed = {
        jobs for jobs in itertools.product(*zip(first.tolist(), second.tolist(), strict=True)) if len(set(jobs)) == 7
    }
    cycle_of, work, child, made = np.zeros(7, dtype=np.int64), work_for(7), first.copy(), []
    for bits in range(1 << permutations.find_cycles(first, second, cycle_of, work)):
        permutations.combine_cycles(first, second, child, cycle_of, bits, work, state)
        made.append(tuple(child.tolist()))
    assert sorted(made) == sorted(allowed)
    drawn = set()
    for _ in range(100):
        permutations.combine_cycles(first, second, child, cycle_of, -1, work, state)
        drawn.add(tuple(child.tolist()))
    assert drawn == allowed


@pytest.mark.parametrize(("mutate", "neighbours"), [(permutations.swap, 6), (permutations.shift, 9)])
def test_swap_and_shift_reach_their_whole_neighbourhood(mutate, neighbours):
    # Four jobs have 4 × 3 / 2 swaps and (4 - 1)² shifts.
    state, seen = np.array([3], dtype=np.uint64), set()
    for _ in range(300):
        mutate(jobs := order(0, 1, 2, 3), state)
        seen.add(tuple(jobs.tolist()))
    assert len(seen) == neighbours
    assert (0, 1, 2, 3) not in seen


def test_scramble_sizes_follow_a_power_law_or_poisson():
    assert np.diff(scramble_sizes(3, HEAVY_TAILED, 2.0)) == pytest.approx(np.array([36, 9, 4]) / 49)
    assert np.diff(scramble_sizes(3, SCRAMBLE, 2.0), prepend=0) == pytest.approx(
        np.array([1, 1, 1 / 2, 1 / 6]) / math.e
    )


def test_scrambling_three_of_four_jobs_is_uniform():
    def moved(state):
        permutations.scramble(jobs := order(0, 1, 2, 3), np.array([0, 0, 0, 1.0, 1.0]), work_for(4), state)
        return int(np.sum(jobs != order(0, 1, 2, 3)))

    assert frequencies(moved, 5) == [1 / 6, 0, 3 / 6, 2 / 6, 0]


@pytest.mark.parametrize("seed", range(20))
def test_an_order_is_corrected_by_taking_the_first_job_whose_predecessors_are_placed(seed):
    rng = random.Random(seed)
    jobs = [{"time": 1, "after": [chr(97 + other) for other in range(at) if rng.random() < 0.12]} for at in range(25)]
    scenario, left, expected = scenario_of(2, *jobs), rng.sample(range(25), 25), []
    problem, corrected = build_problem(scenario), order(*left)
    permutations.respect_precedence(corrected, problem.tasks, problem.links, work_for(25))
    while left:
        expected.append(next(job for job in left if set(scenario.predecessors[job]) <= set(expected)))
        left.remove(expected[-1])
    assert corrected.tolist() == expected


def test_selection_has_the_papers_chances():
    assert frequencies(lambda state: selection.by_rank(4, state), 4) == [0.4, 0.3, 0.2, 0.1]
    values = np.array([5.0, 1.0, 3.0])
    assert frequencies(lambda state: selection.tournament(values, 2, state), 3) == [1 / 9, 5 / 9, 3 / 9]


def test_an_operator_is_chosen_at_random_or_as_the_best_or_by_weight():
    weights = np.array([1.0, 3.0, 0.0])
    expected = [0.1 + 0.7 * 0.5 / 4, 0.1 + 0.7 * (0.5 + 0.5 * 3 / 4), 0.1]
    assert frequencies(lambda state: selection.learned_choice(weights, 0.3, 0.5, state), 3) == expected
