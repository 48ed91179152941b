"""Each formulation, started from no plan and no bound, against trying everything."""

import math
import random
from dataclasses import replace

import pytest

from simsched.model import OBJECTIVES, Host, Job, Mode, Power, Scenario, Speeds
from simsched.model.validation import judge
from simsched.planning.effort import Effort
from simsched.planning.exact import reach, sequences, stages
from simsched.planning.exact.incumbent import Incumbent
from simsched.planning.exact.settings import MipSettings
from simsched.planning.exact.solving import ModelRun
from support.enumeration import best_order, best_timeline
from support.scenarios import scenario_of


def solved(scenario, name, **settings):
    _, catalogue = reach.fitting(scenario, (name,))
    best = Incumbent(scenario)
    if name in reach.MODELS:
        ModelRun(name, catalogue, MipSettings(**settings)).solve(best, Effort())
    else:
        {"sequences": sequences, "stages": stages}[name].search(catalogue, best, Effort())
    return best


def assert_proves(scenario, optimum, *names):
    for name in names:
        best = solved(scenario, name)
        assert (best.value, best.bound) == pytest.approx((optimum, optimum), rel=2e-6, abs=2e-5), name
        assert best.settled, name
        assert optimum == math.inf or judge(scenario, best.pieces).valid, name


def placement(rng, kind, cores):
    width = rng.randint(1, cores)
    if kind == "modes":
        modes = [Mode(rng.randint(1, 9), **placement(rng, rng.choice(["pinned", "rigid"]), cores)) for _ in "ab"]
        return {"modes": tuple(modes)}
    return {
        "single": {},
        "rigid": {"cores": width},
        "pinned": {"pin": tuple(rng.sample(range(cores), width))},
        "moldable": {"max_cores": width},
        "malleable": {"max_cores": width, "malleable": True},
    }[kind]


def tiny(seed, count, cores, kinds, uses=(), **keys):
    """Setups, if it `uses` them, are drawn freely, so most tables break the triangle inequality."""
    rng, jobs = random.Random(f"{seed} {kinds} {uses}"), []
    for name in "abcde"[:count]:
        draws = {
            "bus": rng.choice([20, 45, 70, 100, 120]),
            "release": rng.choice([0, 0, 2, 5.5]),
            "after": tuple(job.id for job in jobs if rng.random() < 0.2),
            "weight": rng.choice([0, 1, 2, 5]),
            "memory": rng.choice([300, 500, 700]),
        }
        own = {key: draws[key] for key in draws if key in uses} | placement(rng, rng.choice(kinds), cores)
        time = rng.randint(1, 9) + seed % 2 * rng.random()
        jobs.append(Job(name, time, due=rng.randint(0, 12), family=rng.choice("wxyz"), **own))
    if "setups" in uses:
        tables = [{a: {b: rng.choice([0, 1, 2, 7]) for b in "wxyz"} for a in "wxyz"} for _ in "ab"]
        keys |= {"setups": tables[0], "core_setups": {0: tables[1]} if rng.random() < 0.5 else {}}
    host = Host(cores, 1 + ("buses" in uses), power=Power(2, 1, 0.5), memory=1000 if "memory" in uses else None)
    if "speeds" in uses:
        host = replace(host, speeds=Speeds.of([0.6, 1]), bus_demand=rng.choice(["constant", "proportional"]))
        work = sum(job.shape().time * job.shape().width for job in jobs)
        keys |= {"energy_budget": work * rng.uniform(1.1, 1.6), "deadline": work * rng.uniform(0.9, 1.5)}
    return Scenario(host, tuple(jobs), OBJECTIVES[seed % 6], **keys)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "count", "cores"), [("pinned", 4, 3), ("rigid", 4, 2), ("modes", 3, 2), ("moldable", 3, 2)]
)
def test_uncut_jobs_with_setups(kind, count, cores, seed):
    scenario = tiny(seed, count, cores, [kind], ["setups"])
    assert_proves(scenario, best_order(scenario), "sequences", "event-points")


@pytest.mark.parametrize("seed", range(6))
def test_uncut_jobs_with_speeds_limits_releases_and_precedence(seed):
    scenario = tiny(seed, 3, 2, ["single", "rigid", "pinned"], ["setups", "speeds", "release", "after", "weight"])
    assert_proves(scenario, best_order(scenario), "sequences", "event-points", "configurations")


@pytest.mark.parametrize("seed", range(6))
def test_uncut_jobs_with_memory(seed):
    scenario = tiny(seed, 4, 2, ["single", "rigid", "pinned"], ["memory", "release", "weight", "after"])
    assert_proves(scenario, best_order(scenario), "sequences", "stages")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("count", "cores", "kinds", "uses"),
    [
        (3, 3, ["pinned"], ["bus", "buses", "release", "weight"]),
        (3, 2, ["single", "pinned"], ["bus", "after", "release"]),
        (2, 2, ["single", "modes", "moldable"], ["bus", "speeds"]),
        (3, 2, ["malleable", "pinned"], ["bus", "memory", "weight"]),
    ],
)
def test_the_bus(count, cores, kinds, uses, seed):
    scenario = tiny(seed, count, cores, kinds, uses)
    assert_proves(scenario, best_timeline(scenario), "stages", "configurations")


@pytest.mark.parametrize("seed", range(6))
def test_the_bus_with_setups(seed):
    scenario = tiny(seed, 3, 2, ["single", "pinned"], ["bus", "setups"])
    assert_proves(scenario, best_timeline(scenario), "configurations")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("uses", [["release", "memory", "after"], ["bus", "speeds"]])
def test_preemption(uses, seed):
    scenario = tiny(seed, 3, 2, ["single", "rigid", "pinned", "moldable"], uses, preemptive=True)
    assert_proves(scenario, best_timeline(scenario), "stages", "configurations")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["pinned", "rigid", "modes", "moldable", "malleable"])
def test_cut_jobs_at_event_points(kind, seed):
    scenario = tiny(seed, 2, 2, [kind], preemptive=True)
    assert_proves(scenario, best_timeline(scenario), "event-points")


@pytest.mark.parametrize("seed", range(4))
def test_on_one_core_cuts_gain_nothing_if_setups_obey_the_triangle(seed):
    rng = random.Random(seed)
    uncut = tiny(seed, 4, 1, ["single"], setups={a: {b: rng.randint(2, 4) for b in "wxyz"} for a in "wxyz"})
    assert_proves(replace(uncut, preemptive=True), best_order(uncut), "event-points")


def test_a_cut_pays_for_its_setups():
    # Uncut, two jobs share a core: 6 + 1 + 6. With one cut each core has one setup: (18 + 2) / 2.
    setups = {a: dict.fromkeys("abc", 1) for a in "abc"}
    scenario = scenario_of(2, *[{"time": 6}] * 3, setups=setups, preemptive=True)
    assert_proves(scenario, 10, "event-points")


def test_a_cut_job_does_not_overlap_itself():
    # The printed rigid model runs it on both cores at once, and ends at 5.
    assert solved(scenario_of(2, {"time": 10}, preemptive=True), "event-points", event_points=3).value == 10


def test_setups_longer_than_all_the_work_fit_the_big_m():
    setups = {"a": {"b": 500}, "b": {"a": 400}}
    assert_proves(scenario_of(1, {"time": 1}, {"time": 2}, setups=setups), 403, "event-points", "configurations")


def test_too_few_event_points_prove_nothing():
    # With one point each core runs one piece, and a must be narrow: 8. With two it is wide: 4 + 1.
    best = solved(scenario_of(2, {"time": 8, "max_cores": 2}, {"time": 1}), "event-points", event_points=1)
    assert (best.value, best.bound) == (8, -math.inf)


def test_setups_that_break_the_triangle_prove_nothing_for_cut_jobs():
    # Uncut, z spares only one of the two setups between a, b and c. Cut in two, it spares both.
    setups = {a: dict.fromkeys("abc", 9) for a in "abc"}
    scenario = scenario_of(1, *[{"time": 1}] * 3, {"id": "z", "time": 1}, setups=setups, preemptive=True)
    best = solved(scenario, "event-points")
    assert (best.value, best.bound) == (pytest.approx(4), -math.inf)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_searches_agree_on_more_jobs_than_can_be_enumerated(seed):
    scenario = tiny(seed, 5, 3, ["single", "rigid", "pinned", "moldable"], ["release", "after", "weight"])
    assert_proves(scenario, solved(scenario, "sequences").value, "stages")
