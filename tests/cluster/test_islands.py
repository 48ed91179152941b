import threading

import pytest

from simsched.cluster.connection import LostError
from simsched.cluster.islands.dask_runner import DaskIslandRunner
from simsched.cluster.islands.search import Islands
from simsched.experiments.generators import generate
from simsched.model import Host, Job, Piece, Scenario
from simsched.planning.effort import Draft, Effort
from simsched.planning.planner import PlanRequest, plan, plan_with
from simsched.planning.table import PLANNERS
from support.cluster import HOSTS

ONE_JOB = Scenario(Host(1), [Job("a", 1)])


class Scripted:
    """Three islands, whose plans in each round start the one job at these times. Then the cluster is lost."""

    def __init__(self, *starts):
        self.starts, self.rounds = list(starts), []

    def size(self):
        return 3

    def run(self, rounds, effort, progress):
        self.rounds.append(rounds)
        if not self.starts:
            raise LostError
        return [Draft([Piece("a", start, start + 1, (0,))]) for start in self.starts.pop(0)], rounds[0].seconds


def searched_on(cluster, scenario, **request):
    return plan_with(
        PLANNERS["auto"], Islands(DaskIslandRunner(cluster.dask), "auto"), scenario, PlanRequest(**request)
    )


def test_every_island_goes_on_from_the_best_plan_ever_colder_and_within_the_time():
    runner = Scripted((9, 7, 8), (7, 7, 5), (6, 6, 6), (4, 5, 5), (4, 4, 4), (4, 3, 4))
    draft = Islands(runner, "auto")(ONE_JOB, Effort.within(1000))
    assert (draft.pieces[0].start, draft.notes) == (3, ("3 islands searched for 6 rounds.",))
    first, *later = runner.rounds
    assert [(own.leads, own.heat) for own in first] == [(True, None), (False, None), (False, None)]
    assert [{own.start_from[0].start for own in rounds} for rounds in later] == [{7}, {5}, {5}, {4}, {4}]
    assert [rounds[0].heat for rounds in later] == pytest.approx([0.6, 0.475, 0.35, 0.225, 0.1])
    assert sum(rounds[0].seconds for rounds in runner.rounds) == pytest.approx(1000, rel=0.01)
    assert len({own.seed for rounds in runner.rounds for own in rounds}) == 18


def test_a_lost_cluster_does_not_take_the_best_plan_with_it(caplog):
    assert Islands(Scripted((9, 7, 8)), "auto")(ONE_JOB, Effort.within(1000)).pieces[0].start == 7
    assert "scheduler was lost; this is the best plan so far" in caplog.text
    with pytest.raises(LostError):
        Islands(Scripted(), "auto")(ONE_JOB, Effort.within(1000))


@pytest.mark.timeout(900)  # the engine may have to be compiled
def test_an_evaluation_budget_gives_the_same_plan_on_any_number_of_workers(cluster):
    scenario = generate("bus-large", 1, jobs=14)
    on_two = searched_on(cluster, scenario, evaluations=16_000, seed=5)
    assert on_two.notes == ("8 islands searched for 2 rounds.",)
    assert on_two.lower_bound <= on_two.value < plan(scenario, "greedy").value
    assert 8000 < on_two.evaluations <= 16_000
    # A limit that had passed before the first round made the progress divide by zero.
    assert searched_on(cluster, scenario, time_limit=1e-9).notes == ("2 islands searched for 1 round.",)
    cluster.kill("west")
    assert searched_on(cluster, scenario, evaluations=16_000, seed=5) == on_two


def test_ctrl_c_ends_a_search_that_has_no_worker_left(cluster):
    """It waited for ever."""
    runner, interrupted = DaskIslandRunner(cluster.dask), threading.Event()
    for name in HOSTS:
        cluster.kill(name)
    interrupted.set()
    with pytest.raises(LostError, match="has lost its last worker"):
        Islands(runner, "auto")(ONE_JOB, Effort(evaluations=100, interrupted=interrupted))
