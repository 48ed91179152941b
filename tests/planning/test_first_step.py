"""The first step of `auto`, which lets a short batch start without waiting for the compiled search."""

import subprocess
import sys
from dataclasses import replace

import pytest

from simsched import Host, Job, Scenario, Speeds, plan
from simsched.planning import auto
from simsched.planning.bounds import plain_bound, quick_bound
from simsched.planning.effort import Effort
from simsched.planning.planner import is_slight, quick_plan


def batch(*times, **keys):
    return Scenario(Host(cores=2), [Job(f"j{at}", time=time, **keys) for at, time in enumerate(times)])


def test_reordering_puts_the_long_job_first():
    made = quick_plan(batch(10, 10, 20), jobs_wait=True)
    assert (made.algorithm, made.makespan, made.lower_bound, made.list_value) == ("auto", 20, 20, 30)


@pytest.mark.parametrize(("seconds", "searched"), [(20, False), (30, True)])
def test_a_search_is_left_out_only_where_the_gap_could_not_pay_for_it(seconds, searched):
    """Three equal jobs on two cores end half a job after the bound."""
    assert (quick_plan(batch(seconds, seconds, seconds), jobs_wait=True) is None) == searched


@pytest.mark.parametrize("algorithm", ["auto", "list"])
@pytest.mark.parametrize(
    "scenario", [batch(10, 10, 20), batch(20, 20, 20), batch(1, 1, 2, bus=30), batch(None, None, None, run="true")]
)
def test_the_step_alone_gives_the_plan_that_the_whole_planner_gives(scenario, algorithm):
    alone = quick_plan(scenario, algorithm, jobs_wait=True)
    whole = plan(scenario, algorithm, jobs_wait=True)
    assert replace(alone, lower_bound=whole.lower_bound) == whole
    assert alone.lower_bound <= whole.lower_bound


def test_a_first_step_that_meets_the_bound_ends_planning_whether_or_not_jobs_wait():
    scenario = batch(10, 10, 20)
    assert plan(scenario) == quick_plan(scenario, jobs_wait=True)


def test_where_no_job_waits_the_search_goes_on():
    """First fit leaves no core idle, so both jobs ask for the bus at once: one takes 2 s and the other ends at 3 s."""
    jobs = [Job("short", 1, bus=100), Job("long", 2, bus=100)]
    scenario = Scenario(Host(cores=2), [*jobs, Job("after", 2, after=("short",))])
    assert quick_plan(scenario, jobs_wait=True).makespan == pytest.approx(4)
    assert quick_plan(scenario) is None
    assert plan(scenario).makespan == pytest.approx(3)  # the short job alone, then the other two together


def test_other_algorithms_and_a_choice_of_speeds_are_left_to_the_planner():
    scenario = batch(10, 10, 20)
    assert quick_plan(scenario, "ea", jobs_wait=True) is None
    assert quick_plan(replace(scenario, host=Host(2, speeds=Speeds.of([0.5, 1]))), jobs_wait=True) is None
    assert quick_plan(replace(scenario, deadline=25), jobs_wait=True) is None


def test_a_new_plan_is_no_worse_than_the_one_it_starts_from():
    scenario = batch(3, 3, 2, 2, 2)
    hasty = auto.AutoTuning(most_reordering_seconds=0)  # it tries file order and longest first, which both take 7 s

    def makespan(start_from):
        draft = auto.first_step(scenario, Effort(start_from=start_from, gap_worth_a_search=12), hasty)
        return max(piece.end for piece in draft.pieces)

    assert makespan(None) == 7
    assert makespan(plan(scenario, evaluations=1000)) == 6  # 3 + 3 beside 2 + 2 + 2


@pytest.mark.parametrize(
    ("scenario", "bound"),
    [
        (batch(3, 3, 3), 4.5),  # 9 s of work on two cores
        (batch(3, 3, bus=80), 4.8),  # 6 s at 80% of the bus
        (Scenario(Host(4), [Job("a", 2), Job("b", 3, after=("a",))]), 5),
    ],
)
def test_the_plain_bound_is_the_work_the_traffic_or_the_longest_chain(scenario, bound):
    assert plain_bound(scenario) == pytest.approx(bound)
    assert plain_bound(scenario) <= quick_bound(scenario) + 1e-9


def test_a_large_batch_is_slight_only_without_a_bus():
    assert is_slight(batch(*[1] * 1000))
    assert not is_slight(batch(*[1] * 1000, bus=60))


def test_the_step_runs_on_a_thread_and_loads_no_numerical_library():
    code = """
import sys
from concurrent.futures import ThreadPoolExecutor
from simsched.model import Host, Job, Scenario
from simsched.planning.planner import is_slight, quick_plan

scenario = Scenario(Host(3), [Job(str(at), 1 + at % 7 / 10, bus=at * 7 % 60) for at in range(30)])
assert is_slight(scenario)
assert ThreadPoolExecutor().submit(quick_plan, scenario, jobs_wait=True).result().algorithm == "auto"
print({"numpy", "numba", "scipy", "highspy"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
