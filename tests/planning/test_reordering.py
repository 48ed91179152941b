from simsched.model.validation import judge
from simsched.planning.rules.reordering import reorder
from support.loose_plans import unlimited_scenario
from support.rig import list_plan
from support.scenarios import scenario_of


def test_it_pairs_heavy_jobs_with_light_ones():
    scenario = scenario_of(2, *({"time": 2, "bus": bus} for bus in (90, 90, 5, 5)))
    assert list_plan(scenario).makespan == 2 * 90 / 50 + 2
    assert max(piece.end for piece in reorder(scenario, 100, enough=4)) == 4


def test_its_plans_are_valid_and_no_worse_than_file_order():
    for seed in range(60):
        scenario = unlimited_scenario(seed)
        verdict = judge(scenario, reorder(scenario, 0.003, enough=0))
        assert verdict.valid
        assert verdict.figures.makespan <= list_plan(scenario).makespan * (1 + 1e-9)
