import pytest

from simsched.experiments.sweeps import Algorithm, Trial
from simsched.experiments.sweeps.tradeoff import front
from simsched.experiments.sweeps.trials import run_trial
from simsched.model import Host, InputError, NoPlanError, Power, Speeds
from support.scenarios import scenario_of


def points_of(host, points=3, least=None, most=None, **keys):
    """Of one job of 8 s, which at speed s takes 8 / s seconds and 8 s joules."""
    trial = Trial("one", scenario_of(host, {"time": 8}, **keys), Algorithm("greedy"))
    found = front(trial, lambda trials: [*map(run_trial, trials)], points, least, most)
    assert all(bound <= plan.makespan * (1 + 1e-6) for plan, bound in found)
    return [pytest.approx((plan.energy, plan.makespan), rel=1e-4) for plan, _ in found]


def test_the_front_runs_from_the_thriftiest_plan_to_the_fastest_whatever_the_scenarios_limits():
    assert points_of(Host(1, speeds=Speeds.between(0.25, 1)), energy_budget=3, deadline=1) == [(2, 32), (4, 16), (8, 8)]


def test_each_level_appears_once():
    assert points_of(Host(1, speeds=Speeds.of([0.5, 1])), points=7) == [(4, 16), (8, 8)]


def test_speeds_below_the_critical_one_are_not_on_the_front():
    # With 2 W idle the energy is 8 s + 16 / s, which still falls at s = 1.
    assert points_of(Host(1, speeds=Speeds.between(0.25, 1), power=Power(idle=2))) == [(24, 8)]


def test_unlimited_speeds_go_from_half_the_budget_to_twice():
    assert points_of(Host(1, speeds=Speeds.any()), energy_budget=8) == [(4, 16), (8, 8), (16, 4)]


def test_a_range_of_ones_own():
    host = Host(1, speeds=Speeds.between(0.25, 1))
    assert points_of(host, points=2, least=3.2, most=6.4) == [(3.2, 20), (6.4, 10)]
    with pytest.raises(NoPlanError):
        points_of(host, most=1)
    with pytest.raises(InputError):
        points_of(host, least=5, most=4)


@pytest.mark.parametrize("algorithm", ["list", "rigid"])
def test_an_algorithm_that_cannot_seek_the_least_energy_still_has_a_front(algorithm):
    trial = Trial("one", scenario_of(Host(1, speeds=Speeds.of([0.5, 1])), {"time": 8}), Algorithm(algorithm))
    found = front(trial, lambda trials: [*map(run_trial, trials)], 3)
    assert [(plan.algorithm, plan.energy, plan.makespan) for plan, _ in found] == [
        (algorithm, 4, 16),
        (algorithm, 8, 8),
    ]
