"""Which batches start without waiting for the compiled search."""

import pytest

from simsched import Host, Job, Scenario, plan
from simsched.client.messages import Planning
from simsched_daemon.quick_plan import quick_plan


def batch(*times):
    return Scenario(Host(cores=2), [Job(f"j{n}", time=time) for n, time in enumerate(times)])


def test_reordering_puts_the_long_job_first():
    made = quick_plan(batch(10, 10, 20), Planning("auto"), urgent=True)
    assert (made.makespan, made.list_value) == (20, 30)


@pytest.mark.parametrize(("seconds", "searched"), [(20, False), (30, True)])
def test_a_search_is_left_out_only_where_the_gap_could_not_pay_for_it(seconds, searched):
    """Three equal jobs on two cores end half a job after the bound."""
    assert (quick_plan(batch(seconds, seconds, seconds), Planning("auto"), urgent=True) is None) == searched


@pytest.mark.parametrize(
    ("planning", "urgent"), [(Planning("auto", time_limit=1), True), (Planning("ea"), True), (Planning("auto"), False)]
)
def test_the_planner_is_used_when_asked_for_or_when_no_core_waits(planning, urgent):
    assert quick_plan(batch(10, 10, 20), planning, urgent) is None


def test_a_new_plan_is_no_worse_than_the_one_it_starts_from(monkeypatch):
    monkeypatch.setattr("simsched_daemon.quick_plan.LONGEST_REORDERING", 0)  # file order and longest first: both 7
    scenario = batch(3, 3, 2, 2, 2)
    best = plan(scenario, evaluations=1000)
    assert quick_plan(scenario, Planning("auto"), urgent=True).makespan == 7
    assert quick_plan(scenario, Planning("auto"), urgent=True, start_from=best).makespan == 6  # 3 + 3 beside 2 + 2 + 2
