import pytest

from simsched.cluster.islands import Islands, exchanged
from simsched.model import Host, Job, Piece, Scenario
from simsched.planning.families import generate
from simsched.planning.planner import Request, plan, plan_with
from simsched.planning.table import PLANNERS


def test_each_island_goes_on_from_the_better_of_its_own_plan_and_its_neighbours():
    scenario = Scenario(Host(1), [Job("a", 1)])
    plans = [[Piece("a", start, start + 1, (0,))] for start in (5, 0, 7, 3)]
    assert [pieces[0].start for pieces in exchanged(scenario, plans, 4)] == [3, 0, 0, 3]


@pytest.mark.timeout(900)  # the engine may have to be compiled
def test_an_evaluation_budget_gives_the_same_plan_on_any_number_of_workers(cluster):
    scenario = generate("bus-large", 1, jobs=14)

    def searched():
        return plan_with(PLANNERS["auto"], Islands(cluster.dask, "auto"), scenario, Request(evaluations=24_000, seed=5))

    on_two = searched()
    assert on_two.notes == ("8 islands searched for 2 rounds.",)
    assert on_two.lower_bound <= on_two.value < plan(scenario, "greedy").value
    assert 12_000 < on_two.evaluations <= 24_000
    cluster.kill("west")
    assert searched() == on_two
