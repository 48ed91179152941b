from dataclasses import replace

import pytest

from simsched.model.validation import judge
from simsched.simulation.dispatched import dispatch
from support.loose_plans import assert_same_pieces, loose_plan, unlimited_scenario, with_times, wrong_factors


def test_with_exact_estimates_dispatch_reproduces_the_plan():
    for seed in range(400):
        scenario = unlimited_scenario(seed)
        planned = loose_plan(scenario, seed)
        run = dispatch(scenario, planned, [1.0] * len(scenario.jobs))
        assert_same_pieces(run.pieces, planned.pieces)
        assert run.energy == pytest.approx(planned.energy)


@pytest.mark.parametrize("guessed", [False, True])
def test_with_wrong_estimates_dispatch_breaks_no_rule(guessed):
    for seed in range(400):
        scenario = unlimited_scenario(seed)
        scenario = replace(scenario, jobs=tuple(replace(job, guessed=guessed) for job in scenario.jobs))
        factors = wrong_factors(scenario, seed)
        run = dispatch(scenario, loose_plan(scenario, seed), factors, lambda rest: loose_plan(rest, 0))
        verdict = judge(with_times(scenario, factors), run.pieces)
        assert verdict.faults == [], seed
        assert (run.value, run.makespan, run.energy) == pytest.approx(verdict.figures, abs=1e-9 * run.makespan)
