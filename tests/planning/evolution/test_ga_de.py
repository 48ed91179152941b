import itertools

import numpy as np
import pytest

from simsched.experiments.generators import generate
from simsched.planning.approximation.ranks import draft_for
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Effort
from simsched.planning.evolution import ga_de, ga_de_loop
from simsched.planning.planner import plan
from simsched.planning.retiming import standing
from support.scenarios import scenario_of

SIX = generate("convex-resource", 2, jobs=6, cores=2)


def test_both_variants_come_near_the_best_of_all_assignments():
    workload = Workload.of(SIX)
    drafts = (draft_for(SIX, workload, np.array(cores)) for cores in itertools.product(range(2), repeat=6))
    best = min(standing(SIX, draft.pieces) for draft in drafts)
    exact = plan(SIX, "ga-de", parameters={"energy": "optimal", "generations": 10})
    evolved = plan(SIX, "ga-de")
    assert exact.value == pytest.approx(best.value)
    assert best.value - 1e-6 <= evolved.value <= best.value + 0.01 * best.makespan
    assert (exact.evaluations, evolved.evaluations) == (100 * 11, 100 * 1001)


def test_the_operators_conserve_the_energy():
    settings = ga_de.settings_for(Workload.of(SIX), Effort(parameters={"transfer_rate": 1, "move_rate": 0}))
    shares = np.random.default_rng(1).dirichlet(np.ones(6), 4)
    cores = np.array([[0, 0, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1], [1, 1, 1, 0, 0, 0], [0] * 6])
    individuals = ga_de_loop.Individuals(cores, shares, np.zeros(4), np.ones(1, np.uint64))
    ga_de_loop.cross(settings, individuals, 0, 1, 2, 3)
    blend = 0.49 * shares[0] + 0.49 * shares[1] + 0.02 * shares[2]
    assert shares[3] == pytest.approx(blend)
    ga_de_loop.mutate(settings, individuals, 3, 0.7)
    assert shares[3] != pytest.approx(blend)
    assert shares[3].sum() == pytest.approx(1)
    assert cores[3, [0, 1, 4, 5]].tolist() == [0, 0, 1, 1]  # where the first two parents agree


def test_at_one_speed_it_only_assigns_the_jobs():
    scenario = scenario_of(2, *({"time": time, "due": 1} for time in (3, 3, 2, 2, 2)), objective="max_lateness")
    assert plan(scenario, "ga-de", evaluations=500).value == 5  # 3 + 3 and 2 + 2 + 2


def test_it_is_repeatable_and_goes_on_from_an_earlier_plan():
    earlier = plan(SIX, "ga-de", evaluations=2000, workers=1)
    assert plan(SIX, "ga-de", evaluations=2000, workers=3) == earlier
    assert plan(SIX, "ga-de", evaluations=1, start_from=earlier).value == pytest.approx(earlier.value)
