"""Worked examples, extreme units, and what happens outside a theorem's assumptions."""

import random
from dataclasses import replace

import pytest

from simsched.experiments.generators import generate
from simsched.model import Host, InputError, Job, Power, Scenario, Speeds
from simsched.planning import clock
from simsched.planning.approximation.layout import PreemptiveLayout, Slice
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.planner import finished, plan
from simsched.planning.table import PLANNERS
from support.scenarios import scenario_of

LATENESS = ("two-core-lateness", "wide-lateness", "preemptive-lateness", "rank-greedy")
NAMES = ("rigid", "moldable", "malleable", *LATENESS)


def own_class(name, seed=1, times=(1,), jobs=9):
    """A scenario that meets the assumptions of this algorithm. Its jobs' times are of the given magnitudes."""
    rng, cores = random.Random(seed), 2 if name == "two-core-lateness" else 4
    key = "max_cores" if name in ("moldable", "malleable") else "cores"
    widest = 1 if name == "rank-greedy" else 2 if name == "rigid" else cores
    made = [
        Job(
            f"j{at}",
            rng.choice(times) * rng.uniform(1, 5),
            due=rng.choice(times) * rng.uniform(0, 12),
            malleable=name == "malleable",
            after=[f"j{rng.randrange(at)}"] if at and seed % 2 and name in ("rigid", "moldable") else (),
            **{key: rng.randint(1, widest)},
        )
        for at in range(jobs)
    ]
    return Scenario(
        Host(cores, speeds=Speeds.any(), power=Power(rng.choice([1.5, 2, 3]))),
        made,
        "max_lateness" if name in LATENESS else "makespan",
        energy_budget=0.9 * sum(job.time * (job.cores or 1) for job in made),
        preemptive=name == "preemptive-lateness",
    )


def test_the_two_core_papers_example():
    columns = (3, 2, 5, 4, 4, 2, 4, 7, 6), (10, 3, 7, 6, 5, 8, 9, 13, 12), (2, 1, 2, 1, 1, 1, 1, 2, 1)
    jobs = [{"time": time, "due": due, "cores": cores} for time, due, cores in zip(*columns, strict=True)]
    scenario = scenario_of(2, *jobs, objective="max_lateness")
    draft = PLANNERS["two-core-lateness"].run(scenario, Effort())
    assert (finished(scenario, "", draft).value, draft.lower_bound) == (18, 13)
    assert draft.guarantee == "at most 2 × optimal + 13 s"


@pytest.mark.parametrize(("placement", "start"), [("fill", 0), ("append", 5)])
def test_a_short_job_may_fill_the_gap_before_a_wide_one(placement, start):
    jobs = {"time": 4, "due": 1}, {"time": 1, "due": 2, "cores": 2}, {"time": 4, "due": 3}
    scenario = scenario_of(2, *jobs, objective="max_lateness")
    draft = PLANNERS["two-core-lateness"].run(scenario, Effort(parameters={"placement": placement}))
    assert [piece.start for piece in draft.pieces] == [0, 4, start]


@pytest.mark.parametrize("seed", range(10))
def test_gaps_within_gaps_stay_valid(seed):
    scenario = generate("convex-resource", seed, jobs=300, cores=3 + seed, widths="any")
    assert plan(scenario, "wide-lateness").guarantee


@pytest.mark.parametrize("name", ["two-core-lateness", "wide-lateness", "rank-greedy"])
def test_a_job_with_a_far_due_date_runs_slower_than_the_even_speed(name):
    jobs = {"time": 10, "due": 1}, {"time": 10, "due": 100}
    result = plan(scenario_of(Host(1, speeds=Speeds.any()), *jobs, objective="max_lateness", energy_budget=20), name)
    assert result.value == pytest.approx(100 / (20 - 100 / 99) - 1)  # b takes 99 s and 100/99 J; a has the rest
    assert result.guarantee == "optimal"


def test_malleable_jobs_that_all_fit_end_together():
    jobs = [{"time": time, "max_cores": most, "malleable": True} for time, most in ((8, 2), (3, 1), (5, 3))]
    scenario = scenario_of(Host(8, speeds=Speeds.any(), power=Power(3)), *jobs, energy_budget=20)
    assert plan(scenario, "malleable").value == pytest.approx(((8**3 / 2**2 + 3**3 + 5**3 / 3**2) / 20) ** 0.5)


@pytest.mark.parametrize("name", ["malleable", "preemptive-lateness"])
def test_wrap_around_at_fixed_speeds(name):
    assert plan(scenario_of(2, *[{"time": 2}] * 3, preemptive=True), name).value == pytest.approx(3)  # 6 s on 2 cores


def test_a_long_moldable_job_gets_just_enough_cores():
    scenario = scenario_of(4, {"time": 12, "max_cores": 4}, {"time": 2}, {"time": 2})
    result = plan(scenario, "moldable")
    assert result.value == 6  # the bound is 16 / 4, and 12 / (1.6 × 4) rounds up to two cores
    assert result.guarantee == "at most 1.6 × optimal"


def test_a_job_without_a_due_date_goes_last():
    jobs = {"time": 9}, {"time": 2, "due": 5}
    assert plan(scenario_of(1, *jobs, objective="max_lateness"), "wide-lateness").value == -3


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("times", [(0.01,), (36000,), (0.01, 36000)])
@pytest.mark.parametrize("seed", range(4))
def test_any_unit_of_time_works(name, times, seed):
    scenario = own_class(name, seed, times)
    result = plan(scenario, name, time_limit=60)
    assert result.energy <= scenario.energy_budget * (1 + 1e-9)
    assert result.guarantee or name == "rank-greedy"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("cause", ["bus demands", "idle power", "limited speeds"])
def test_outside_the_assumptions_the_plan_is_valid_and_says_why(name, cause):
    scenario = own_class(name)
    if cause == "bus demands":
        scenario = replace(scenario, jobs=[replace(job, bus=60) for job in scenario.jobs])
    elif cause == "idle power":
        scenario = replace(scenario, host=replace(scenario.host, power=Power(idle=0.1)))
    else:
        scenario = replace(scenario, host=replace(scenario.host, speeds=Speeds.of([0.3, 0.7, 1.2])))
    result = plan(scenario, name, time_limit=60)
    if (name, cause) == ("preemptive-lateness", "limited speeds"):
        assert result.guarantee == "optimal"
    else:
        assert result.guarantee is None and cause in result.notes[0]


def test_a_budget_that_pays_for_the_top_speed_keeps_the_guarantee():
    scenario = own_class("rigid", seed=2)
    scenario = replace(scenario, host=Host(4, speeds=Speeds.of([0.2, 0.5])))
    result = plan(scenario, "rigid")
    assert result.guarantee == "at most 1.75 × optimal" and {piece.speed for piece in result.pieces} == {0.5}


def test_precedence_and_a_job_as_wide_as_the_host_have_no_ratio():
    result = plan(scenario_of(2, {"time": 1, "cores": 2}, {"time": 1, "after": ["a"]}), "rigid")
    assert result.guarantee is None and "as wide as the host" in result.notes[0]


@pytest.mark.parametrize("name", NAMES)
def test_with_no_time_left_the_plan_is_still_valid(name):
    scenario = own_class(name, jobs=80)
    draft = PLANNERS[name].run(scenario, Effort(deadline=clock.now()))
    assert finished(scenario, name, draft).value >= draft.lower_bound - 1e-9


def test_slices_that_overlap_by_rounding_make_no_configuration():
    """Such a set once entered the LP, which then ran more jobs than there are cores."""
    workload = Workload.of(scenario_of(1, {"time": 1}, {"time": 1}))
    layout = PreemptiveLayout.of(workload, [Slice(0, 0, 1 + 1e-15, (0,)), Slice(1, 1, 2, (0,))], workload.times)
    assert list(layout.configurations(workload)) == [{0}, {1}]


def test_a_thousand_preemptive_jobs_are_solved():
    scenario = generate("convex-resource", 1, jobs=1000, cores=5, widths="one-or-all", preemptive=True)
    assert plan(scenario, "preemptive-lateness", time_limit=200).guarantee == "optimal"


@pytest.mark.parametrize(
    ("name", "scenario", "parameters", "words"),
    [
        ("malleable", own_class("moldable", seed=2), {}, "not malleable"),
        ("moldable", own_class("rigid"), {}, "jobs on several cores"),
        ("two-core-lateness", own_class("wide-lateness"), {}, "more than two cores"),
        ("preemptive-lateness", own_class("wide-lateness"), {}, "preemptive: true"),
        ("preemptive-lateness", own_class("preemptive-lateness"), {"method": "wrap-around"}, "one core or on all"),
        ("rank-greedy", own_class("rank-greedy"), {"energy": "equl"}, "did you mean 'equal'"),
        ("rank-greedy", own_class("rank-greedy"), {"speed": "1"}, "no parameter 'speed'"),
    ],
)
def test_refusals_name_the_cause(name, scenario, parameters, words):
    with pytest.raises(InputError, match=words):
        plan(scenario, name, parameters=parameters)
