"""Planning with pressure, sensitivity, stall and serial."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from simsched.model import Host, InputError, Job, Power, Scenario, Speeds
from simsched.model.validation import judge
from simsched.planning.bounds import lower_bound, quick_bound, suggested_speeds
from simsched.planning.bounds.speed_curves import SpeedCurves
from simsched.planning.choice import Choice
from simsched.planning.effort import Effort
from simsched.planning.features import Feature, features
from simsched.planning.planner import plan, quick_plan
from simsched.planning.rules.first_fit import first_fit
from simsched.planning.rules.keeping_apart import kept_apart
from simsched.planning.search.polish import polish
from support.enumeration import best_timeline
from support.scenarios import scenario_of

STREAM = {"time": 8, "pressure": 1}
SORT = {"time": 8, "sensitivity": 0.25}


def streams_and_sorts(host, pairs):
    return Scenario(host, tuple(Job(f"j{at}", **(SORT if at % 2 else STREAM)) for at in range(2 * pairs)))


def test_auto_puts_like_beside_like():
    scenario = streams_and_sorts(Host(2), 2)
    # In file order the first sort takes 10 s. The second does 4.8 s of its work by 16 s, and ends 3.2 s later.
    assert plan(scenario, "list").value == pytest.approx(19.2)
    best = plan(scenario, evaluations=500, workers=1)
    assert (best.value, best.optimal) == (pytest.approx(16), True)


@pytest.mark.parametrize("host", [Host(4), Host(8, buses=2)])
def test_the_first_step_keeps_sensitive_jobs_from_pressing_ones(host):
    scenario = streams_and_sorts(host, 40)
    assert quick_plan(scenario, jobs_wait=True).value == pytest.approx(80 * 8 / host.cores)


def test_jobs_that_both_press_and_suffer_are_spread_out():
    heavy = {"time": 5, "pressure": 1, "sensitivity": 0.5}
    scenario = scenario_of(2, *[heavy] * 6, *[{"time": 5}] * 6)
    pieces = next(kept_apart(scenario, [Choice(job.shape(), 1.0) for job in scenario.jobs]))
    assert max(piece.end for piece in pieces) == pytest.approx(30)


def test_a_core_stays_idle_where_two_jobs_would_more_than_double_each_other():
    scenario = scenario_of(2, *[{"time": 3, "pressure": 1, "sensitivity": 2}] * 18)
    found = plan(scenario, evaluations=60_000, workers=1)
    assert found.value <= 1.05 * 18 * 3  # side by side they would take 81 s
    assert found.lower_bound >= 0.97 * 18 * 3


def test_only_what_scales_is_widened():
    scenario = scenario_of(4, {"time": 30, "max_cores": 4}, {"time": 10, "max_cores": 4, "serial": 0.9})
    found = plan(scenario, evaluations=500, workers=1)
    assert {piece.job: len(piece.cores) for piece in found.pieces} == {"a": 3, "b": 1}
    assert found.value == pytest.approx(10)


def test_the_stalled_job_is_slowed_first():
    # At half speed b takes 4.5 + 0.5 / 0.5 = 5.5 s at 1 W, where a would take 10 s.
    host = Host(1, speeds=Speeds.of([0.5, 1]), power=Power(2, 4))
    scenario = scenario_of(host, {"time": 5}, {"time": 5, "stall": 0.9}, energy_budget=30)
    found = plan(scenario, evaluations=500, workers=1)
    assert {piece.job: piece.speed for piece in found.pieces} == {"a": 1, "b": 0.5}
    assert (found.value, found.energy) == pytest.approx((10.5, 25.5))


def test_the_bound_the_suggested_speeds_and_the_polish_reach_the_optimum_with_stall():
    # At speed 1 one more second saves a 1 J. For b it saves s² + 2s³, which is 1 too at s = 0.657298.
    speed = 0.657298106
    seconds = 0.5 + 0.5 / speed
    jobs = {"time": 1}, {"time": 1, "stall": 0.5}
    scenario = scenario_of(Host(1, speeds=Speeds.any()), *jobs, energy_budget=1 + speed**2 * seconds)
    assert quick_bound(scenario) == pytest.approx(1 + seconds)
    assert suggested_speeds(scenario) == pytest.approx([1, speed], rel=1e-4)
    polished = polish(scenario, first_fit(scenario, [Choice(job.shape(), 0.4) for job in scenario.jobs]))
    verdict = judge(scenario, polished)
    assert verdict.valid and verdict.figures.value == pytest.approx(1 + seconds, rel=1e-5)


def test_the_bound_sees_what_width_wastes():
    # On two cores a job takes 10 + 40 / 2 s. The work alone would allow 25 s.
    scenario = scenario_of(4, *[{"time": 50, "max_cores": 4, "serial": 0.2}] * 2)
    assert lower_bound(scenario, Effort()) == pytest.approx(30)


def test_the_bound_on_a_sum_sees_it_too():
    # Two cores save such a job only a twentieth, so the best is two at a time: 2 × (10 + 20 + 30) s.
    scenario = scenario_of(2, *[{"time": 10, "max_cores": 2, "serial": 0.9}] * 6, objective="total_completion")
    assert quick_bound(scenario) < 119 < lower_bound(scenario, Effort()) <= 120


@pytest.mark.parametrize(
    ("objective", "optimum"), [("makespan", 10 * 1.3), ("total_completion", 4 * 1.3 * sum(range(1, 11)))]
)
def test_the_bound_sees_pressure_that_no_plan_avoids(objective, optimum):
    """Four at a time, each is 30% longer."""
    jobs = tuple(Job(f"j{at}", 1, pressure=1, sensitivity=0.1) for at in range(40))
    assert 0.97 * optimum <= lower_bound(Scenario(Host(4), jobs, objective), Effort()) <= optimum


@pytest.mark.parametrize("speeds", [Speeds.any(), Speeds.between(0.4, 1.2), Speeds.of([0.3, 0.6, 1, 1.4])])
@pytest.mark.parametrize("alpha", [1.2, 3])
def test_speed_curves_agree_with_trying_many_speeds(speeds, alpha):
    stall = np.array([0, 1e-9, 0.3, 0.99])
    curves = SpeedCurves(speeds, alpha, stall)
    tried = np.tile(speeds.levels or np.clip(np.geomspace(1e-4, 1e4, 4001), speeds.min, speeds.max), (4, 1))
    slowness, energy = curves.slowness(tried), curves.energy(tried)
    for worth in (1e-3, 0.4, 5, 300):
        best = curves.best_speeds(np.full(4, worth))
        least = (worth * slowness + energy).min(axis=1)
        assert (worth * curves.slowness(best) + curves.energy(best) <= least * (1 + 1e-12)).all()
    for exponent in (alpha - 1, 2 * alpha):
        assert (curves.power_law(exponent)[:, None] * slowness**-exponent <= energy * (1 + 1e-9)).all()
    for touching in (0.2, 1, 9):
        assert (curves.tangents(np.full(tried.shape, touching), slowness) <= energy * (1 + 1e-9)).all()


@pytest.mark.parametrize("seed", range(6))
def test_mip_finds_the_enumerated_optimum(seed):
    rng = random.Random(seed)
    jobs = [
        {"time": rng.randint(2, 9), "pressure": rng.choice([0.5, 2]), "sensitivity": rng.choice([0.2, 1]), "stall": 0.3}
        for _ in range(2)
    ]
    jobs[0] |= {"max_cores": 2, "serial": 0.4}
    objective = ("makespan", "total_completion")[seed % 2]
    scenario = scenario_of(Host(2, speeds=Speeds.of([0.5, 1])), *jobs, objective=objective, preemptive=seed > 3)
    scenario = replace(scenario, energy_budget=0.8 * sum(job.time for job in scenario.jobs))
    optimum = best_timeline(scenario)
    found = plan(scenario, "mip")
    assert math.isfinite(optimum) and found.optimal and found.value == pytest.approx(optimum, rel=1e-6)
    assert lower_bound(scenario, Effort()) <= optimum * (1 + 1e-8)


def test_a_papers_algorithm_is_retimed_for_pressure_and_declines_stall_and_serial():
    retimed = plan(streams_and_sorts(Host(2), 1), "rigid")
    assert retimed.value == pytest.approx(8 + 1.6) and retimed.guarantee is None and "pressure" in retimed.notes[0]
    with pytest.raises(InputError, match=r"cannot handle .*\(serial\); these can: auto"):
        plan(scenario_of(2, {"time": 1, "max_cores": 2, "serial": 0.1}), "moldable")
    with pytest.raises(InputError, match=r"cannot handle .*\(stall\); these can: auto"):
        plan(scenario_of(Host(2, speeds=Speeds.any()), {"time": 1, "stall": 0.1}, energy_budget=1), "rigid")


def test_keys_that_can_have_no_effect_are_no_features():
    alone = {"time": 1, "pressure": 1, "sensitivity": 1, "stall": 0.5, "max_cores": 1, "serial": 0.5}
    assert features(scenario_of(2, alone, {"time": 1})).isdisjoint({Feature.PRESSURE, Feature.STALL, Feature.SERIAL})
