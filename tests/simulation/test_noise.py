import math
from statistics import NormalDist

import pytest

from simsched.model import InputError
from simsched.simulation.noise import forecast
from support.rig import list_plan
from support.scenarios import scenario_of


def test_one_job_follows_the_log_normal_law():
    scenario = scenario_of(1, {"time": 10, "due": 12}, deadline=11, energy_budget=13)
    found = forecast(scenario, list_plan(scenario), 0.2, 4000)
    sigma = math.sqrt(math.log(1.04))
    law = NormalDist(math.log(10) - sigma**2 / 2, sigma)
    assert found.makespan["mean"] == pytest.approx(10, rel=0.02)
    for percent in (5, 50, 95):
        assert found.makespan[f"p{percent}"] == pytest.approx(math.exp(law.inv_cdf(percent / 100)), rel=0.03)
    chances = (found.deadline_missed, found.due_missed["a"], found.budget_missed)
    assert chances == pytest.approx([1 - law.cdf(math.log(limit)) for limit in (11, 12, 13)], abs=0.025)
    assert found.any_due_missed == found.due_missed["a"]


def test_without_noise_every_run_is_the_plan_and_a_limit_that_is_just_met_is_not_missed():
    scenario = scenario_of(2, {"time": 0.1}, {"time": 0.2, "after": ["a"], "due": 0.3}, deadline=0.3)
    found = forecast(scenario, list_plan(scenario), 0, 1)
    assert list(found.makespan.values()) == pytest.approx([0.3] * 10)
    assert (found.deadline_missed, found.any_due_missed, found.budget_missed) == (0, 0, None)


def test_a_seed_gives_one_forecast():
    scenario = scenario_of(2, *[{"time": 1}] * 5)
    first, again, other = (forecast(scenario, list_plan(scenario), runs=5, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.makespan != other.makespan


@pytest.mark.parametrize("noise", [-0.1, 20, math.nan, math.inf])
def test_noise_that_is_no_fraction_is_refused(noise):
    scenario = scenario_of(1, {"time": 1})
    with pytest.raises(InputError, match="noise"):
        forecast(scenario, list_plan(scenario), noise)
