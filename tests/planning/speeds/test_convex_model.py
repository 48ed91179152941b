import itertools
import random

import cvxpy
import numpy as np
import pytest

from simsched.model import Host, Power, Speeds
from simsched.planning.speeds.blind import BlindSpeeds
from support.scenarios import scenario_of


def paper_scenario(seed, jobs, objective, ordered, widest):
    rng = random.Random(seed)
    host = Host(rng.choice([3, 6, 20]), speeds=Speeds.any(), power=Power(rng.choice([1.5, 2, 3]), core=2))
    made = [
        {
            "id": f"j{at}",
            "time": rng.uniform(0.2, 4) ** 2,
            "cores": rng.randint(1, widest),
            "after": [f"j{other}" for other in range(at) if ordered and rng.random() < 0.2],
        }
        for at in range(jobs)
    ]
    return scenario_of(host, *made, objective=objective, energy_budget=rng.uniform(10, 30) * jobs)


def solved(scenario, objective_of):
    times, widths = (np.array([getattr(job, key) for job in scenario.jobs]) for key in ("time", "cores"))
    durations, power = cvxpy.Variable(len(times), pos=True), scenario.host.power
    objective, rows = objective_of(durations, widths)
    energy = power.core * (widths * times**power.alpha) @ cvxpy.power(durations, 1 - power.alpha)
    return cvxpy.Problem(cvxpy.Minimize(objective), [*rows, energy <= scenario.energy_budget]).solve(cvxpy.CLARABEL)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_makespan_model_agrees_with_a_convex_solver(seed, ordered):
    scenario = paper_scenario(seed, 12, "makespan", ordered, widest=3)

    def makespan(durations, widths):
        ends, least = cvxpy.Variable(12), cvxpy.Variable()
        chains = [ends[a] + durations[b] <= ends[b] for b, own in enumerate(scenario.predecessors) for a in own]
        return least, [*chains, ends >= durations, ends <= least, widths @ durations <= scenario.host.cores * least]

    optimum, speeds = solved(scenario, makespan), BlindSpeeds(scenario)
    chosen = np.array([choice.speed for choice in speeds.choices()])
    assert optimum * (1 - 1e-3) <= speeds.model.bound() <= optimum * (1 + 1e-5)
    assert optimum * (1 - 1e-5) <= speeds.model.makespan(chosen) <= optimum * (1 + 1e-3)
    energy = 2 * (speeds.model.times * speeds.model.widths) @ chosen ** (scenario.host.power.alpha - 1)
    assert energy == pytest.approx(scenario.energy_budget)


@pytest.mark.parametrize(("seed", "widest"), [(0, 1), (1, 1), (2, 3), (3, 3)])
def test_the_completion_bound_is_the_least_over_all_orders(seed, widest):
    scenario = paper_scenario(seed, 3, "total_completion", False, widest)

    def in_order(order):
        def total(durations, widths):
            squeezed = cvxpy.multiply(widths, durations)[order] / scenario.host.cores
            return cvxpy.sum(cvxpy.cumsum(squeezed) - squeezed / 2 + durations[order] / 2), []

        return solved(scenario, total)

    least, bound = min(in_order(list(o)) for o in itertools.permutations(range(3))), BlindSpeeds(scenario).model.bound()
    assert bound == pytest.approx(least, rel=1e-5) if widest == 1 else 0.3 * least < bound <= least * (1 + 1e-5)


def test_there_is_no_bound_outside_the_papers_class():
    host = Host(2, speeds=Speeds.any())
    assert BlindSpeeds(scenario_of(host, {"time": 4, "max_cores": 2}, energy_budget=9)).model.bound() is None
