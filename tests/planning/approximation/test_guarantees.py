"""Each guarantee and each bound, against an optimum that is found without the planners."""

import random
from dataclasses import replace

import numpy as np
import pytest

from simsched.model import Host, Job, Power, Scenario, Speeds
from simsched.planning.approximation import preemptive
from simsched.planning.effort import Effort
from simsched.planning.planner import finished
from simsched.planning.search import reassigning
from simsched.planning.special_searches import REASSIGNING
from simsched.planning.table import planner_for
from support.optima import best_for_chains, cut_optimum, cut_optimum_at_any_speed, uncut_optimum

SEEDS = range(12)
GOLDEN = (3 + 5**0.5) / 2


def drawn(seed, cores, key, widths, *, dues=False, order=False, count=4, **keys):
    """Every third seed has fixed speeds."""
    rng = random.Random(seed)
    jobs = [
        Job(
            f"j{at}",
            rng.choice([1, 1, 5]) * rng.uniform(1, 6),
            due=rng.uniform(0, 20) if dues else None,
            after=[f"j{before}" for before in range(at) if order and (rng.random() < 0.3 or before == at - 3)],
            **{key: rng.choice(widths)},
            **keys,
        )
        for at in range(count)
    ]
    objective = "max_lateness" if dues else "makespan"
    if seed % 3 == 0:
        return Scenario(Host(cores), jobs, objective)
    host = Host(cores, speeds=Speeds.any(), power=Power(rng.choice([1.5, 2, 3]), rng.choice([1, 2])))
    return Scenario(host, jobs, objective, energy_budget=rng.uniform(40, 120))


def planned(scenario, name, **parameters):
    """With the algorithm's own bound, which `plan` would mix with others."""
    draft = planner_for(name, scenario).run(scenario, Effort(parameters=parameters))
    return replace(finished(scenario, name, draft), lower_bound=draft.lower_bound)


def check(scenario, name, optimum, ratio, dues=0, **parameters):
    result = planned(scenario, name, **parameters)
    room, latest = 2e-6 * result.makespan, max(job.due or 0 for job in scenario.jobs)
    assert result.guarantee
    assert result.lower_bound - room <= optimum <= result.value + room
    assert result.value <= ratio * result.lower_bound + dues * latest + room
    assert result.energy <= (scenario.energy_budget or np.inf)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "cores", "key", "widths", "order", "ratio"),
    [
        ("rigid", 4, "cores", [1, 2, 3, 4], False, 2 - 1 / 4),
        ("rigid", 4, "cores", [1, 2], True, 3),  # q = 1/2
        ("rigid", 3, "max_cores", [1, 1, 2], False, 2 - 1 / 3),
        ("moldable", 3, "max_cores", [1, 1, 2, 3], False, 2 - 2 / 4),
        ("moldable", 3, "max_cores", [1, 2, 3], True, GOLDEN),
    ],
)
def test_makespan(seed, name, cores, key, widths, order, ratio):
    scenario = drawn(seed, cores, key, widths, order=order)
    check(scenario, name, uncut_optimum(scenario), ratio)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "cores"), [("two-core-lateness", 1), ("two-core-lateness", 2), ("wide-lateness", 3)])
def test_lateness(seed, name, cores):
    scenario = drawn(seed, cores, "cores", range(1, cores + 1), dues=True)
    optimum = uncut_optimum(scenario)
    check(scenario, name, optimum, cores, cores - 1)
    assert preemptive.lower_bound(scenario, Effort()) <= optimum + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_malleable_is_optimal(seed):
    scenario = drawn(seed, 5, "max_cores", [1, 1, 2, 4], malleable=True)
    optimum = cut_optimum_at_any_speed(scenario) if scenario.energy_budget else cut_optimum(scenario, [1])
    check(scenario, "malleable", optimum, 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dues", [True, False])
@pytest.mark.parametrize(("method", "widths"), [("configurations", [1, 2, 3, 4]), ("wrap-around", [1, 1, 1, 4])])
def test_preemptive_is_optimal(seed, dues, method, widths):
    scenario = replace(drawn(seed, 4, "cores", widths, dues=dues, count=7), preemptive=True)
    optimum = cut_optimum_at_any_speed(scenario) if scenario.energy_budget else cut_optimum(scenario, [1])
    check(scenario, "preemptive-lateness", optimum, 1, method=method)


@pytest.mark.parametrize("seed", SEEDS)
def test_preemptive_is_optimal_on_speed_levels(seed):
    scenario, levels = drawn(seed, 3, "cores", [1, 2, 3], dues=seed % 2), [0.4, 0.9, 1.5]
    work = sum(job.time * job.cores for job in scenario.jobs)
    scenario = replace(scenario, host=Host(3, speeds=Speeds.of(levels)), energy_budget=0.8 * work, preemptive=True)
    check(scenario, "preemptive-lateness", cut_optimum(scenario, levels), 1)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_rank_greedy_has_the_best_speeds_for_its_cores(seed):
    scenario = drawn(seed, 3, "cores", [1], dues=True, count=14)
    result = planned(scenario, "rank-greedy")
    queues = [[scenario.index[piece.job] for piece in result.pieces if piece.cores == (core,)] for core in range(3)]
    chains = [queue[: last + 1] for queue in queues for last in range(len(queue))]
    best = best_for_chains(scenario, np.array([job.time for job in scenario.jobs]), np.ones(14), chains)
    assert result.value == pytest.approx(best, abs=1e-6 * result.makespan)
    assert all(planned(scenario, "rank-greedy", energy=rule).value > best for rule in ("equal", "proportional"))


@pytest.mark.parametrize("seed", range(40))
def test_the_makespan_ratios_hold_against_the_bound_at_larger_sizes(seed):
    cores = 2 + seed % 9
    for name, ratio in (("rigid", 2 - 1 / cores), ("moldable", 2 - 2 / (cores + 1))):
        result = planned(drawn(seed, cores, "max_cores", range(1, cores + 1), count=2 + seed), name)
        assert result.guarantee and result.value <= ratio * result.lower_bound * (1 + 1e-9)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_both_preemptive_methods_agree_at_larger_sizes(seed):
    scenario = replace(drawn(seed, 8, "cores", [1] * 9 + [8], dues=True, count=40), preemptive=True)
    first, second = (planned(scenario, "preemptive-lateness", method=m) for m in ("configurations", "wrap-around"))
    assert first.guarantee == second.guarantee == "optimal"
    assert first.value == pytest.approx(second.value, abs=1e-6 * first.makespan)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8, 10, 11])
def test_reassigning_finds_the_optimum(seed):
    scenario = drawn(seed, 2, "cores", [1], dues=True)
    assert REASSIGNING.accepts(scenario)
    result = finished(scenario, "auto", reassigning.plan(scenario, Effort(evaluations=500)))
    assert result.value == pytest.approx(uncut_optimum(scenario), abs=1e-6 * result.makespan)
