import random
from dataclasses import replace

import pytest

from simsched.model import Host, Power, Speeds
from simsched.model.validation import judge
from simsched.planning.choice import Choice
from simsched.planning.effort import Effort
from simsched.planning.rules import greedy
from simsched.planning.rules.loop import run_rule
from support.scenarios import random_scenario, scenario_of


def planned(scenario):
    pieces = greedy.plan(scenario, Effort()).pieces
    verdict = judge(scenario, pieces)
    assert verdict.valid, verdict
    return {piece.job: piece for piece in pieces}, verdict.figures


def test_each_core_takes_the_job_nearest_to_its_share_of_the_free_bus():
    # The first aim is 100 / 2, which picks 60. The second is 40 / 1, which picks 30 over 10 and 90.
    pieces, figures = planned(scenario_of(2, *({"time": 5, "bus": bus} for bus in (10, 90, 60, 30))))
    assert [pieces[name].start for name in "abcd"] == [5, 5, 0, 0]
    assert figures.makespan == 10


def test_with_no_bus_free_it_takes_the_lightest_job():
    jobs = [{"time": 9, "bus": 100}, *({"time": 1, "bus": bus, "release": 1} for bus in (40, 5, 20))]
    pieces, _ = planned(scenario_of(2, *jobs))
    assert sorted("bcd", key=lambda name: pieces[name].start) == ["c", "d", "b"]


def test_wide_jobs_compare_their_demand_per_core():
    pieces, _ = planned(scenario_of(2, {"time": 1, "bus": 60, "cores": 2}, {"time": 1, "bus": 96, "cores": 2}))
    assert pieces["b"].start == 0  # 48 a core is nearer to 50 than 30 is


def test_heavy_jobs_go_to_different_buses():
    _, figures = planned(scenario_of(Host(4, buses=2), {"time": 3, "bus": 100}, {"time": 3, "bus": 100}))
    assert figures.makespan == 3


class PlainRule:
    """The rule for one bus, by looking at every ready job."""

    def __init__(self, scenario):
        self.jobs, self.ready = scenario.jobs, []

    def add(self, job):
        self.ready.append(job)

    def take(self, state):
        aim = max(state.progress.traffic.spare(0), 0) / len(state.free)
        jobs = [(job, self.jobs[job]) for job in self.ready]
        fit = [
            (abs(own.bus / own.cores - aim), job)
            for job, own in jobs
            if own.cores <= len(state.free) and state.free_capacity.fits((own.memory,))
        ]
        if not fit:
            return None
        job = min(fit)[1]
        self.ready.remove(job)
        return job, tuple(state.free[: self.jobs[job].cores])


@pytest.mark.parametrize("seed", range(10))
def test_the_tree_search_decides_as_a_plain_scan_does(seed):
    rng = random.Random(seed)
    jobs = [
        {
            "id": f"j{at}",
            "time": rng.uniform(1, 9),
            "bus": rng.choice([0, 4, 12, 20, 36, 64, 90]),
            "cores": rng.choice([1, 1, 2, 4]),
            "memory": rng.choice([0, 1, 3, 6]),
            "release": rng.choice([0, rng.uniform(0, 40)]),
        }
        for at in range(rng.randint(1, 70))
    ]
    scenario = scenario_of(Host(6, memory=8), *jobs)
    choices = [Choice(job.shape(), 1.0) for job in scenario.jobs]
    expected = run_rule(scenario, choices, PlainRule(scenario))
    assert run_rule(scenario, choices, greedy.NearestDemand(scenario, choices)) == expected


def test_levels_spend_what_rounding_down_saves():
    # 30 J buy speed 0.75 for all; with levels, two of the four jobs at 1 (10 J each) and two at 0.5 (5 J each).
    host = Host(1, speeds=Speeds.of([0.5, 1]))
    pieces, figures = planned(scenario_of(host, *[{"time": 10}] * 4, energy_budget=30))
    assert sorted(piece.speed for piece in pieces.values()) == [0.5, 0.5, 1, 1]
    assert figures.makespan == 60


def test_idle_power_comes_out_of_the_budget():
    # 10 s + 10 / s = 25 has the roots 0.5 and 2, and the faster one is better.
    host = Host(1, speeds=Speeds.any(), power=Power(idle=1))
    _, figures = planned(scenario_of(host, {"time": 10}, energy_budget=25))
    assert figures.makespan == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize(("deadline", "energy"), [(100, 40), (2.5, 50)])
def test_for_energy_it_runs_at_the_critical_speed_unless_the_deadline_forbids(deadline, energy):
    # 10 s + 40 / s is least at s = 2; the tight deadline needs s = 4.
    host = Host(1, speeds=Speeds.any(), power=Power(idle=4))
    _, figures = planned(scenario_of(host, {"time": 10}, objective="energy", deadline=deadline))
    assert figures.energy == pytest.approx(energy)


def test_every_kind_of_scenario_gets_a_valid_plan():
    for seed in range(150):
        scenario = random_scenario(seed)
        roomy = {key: getattr(scenario, key) and 3 * getattr(scenario, key) for key in ("deadline", "energy_budget")}
        planned(replace(scenario, **roomy))
