from dataclasses import replace

import pytest

from simsched.model import Host, InputError, Piece, Plan, Power
from simsched.model.validation import judge
from simsched.planning.planner import plan
from simsched.planning.retiming import retime
from simsched.simulation.replay import simulate
from support.loose_plans import assert_same_pieces, loose_plan, unlimited_scenario, with_times, wrong_factors
from support.scenarios import scenario_of


def given(*pieces):
    return Plan("given", "makespan", 0, 0, 0, tuple(Piece(*piece) for piece in pieces))


def assert_sound(scenario, replay):
    verdict = judge(scenario, replay.pieces)
    assert verdict.faults == []
    close = {"rel": 1e-8, "abs": 1e-8 * replay.makespan}
    assert (replay.value, replay.makespan, replay.energy) == pytest.approx(verdict.figures, **close)
    assert sum(replay.job_energy.values()) + replay.idle_energy == pytest.approx(replay.energy)
    assert replay.power.integral == pytest.approx(replay.energy)
    for series in (replay.power, *replay.bus_use):
        assert list(series.times) == sorted(set(series.times))
        assert (series.times[0], series.times[-1]) == (0, replay.makespan)


def test_simulator_retiming_and_validation_agree_also_with_changed_times():
    for seed in range(250):
        scenario = unlimited_scenario(seed)
        planned = loose_plan(scenario, seed)
        replay = simulate(scenario, planned)
        assert_sound(scenario, replay)
        assert_same_pieces(replay.pieces, planned.pieces)

        changed = with_times(scenario, wrong_factors(scenario, seed))
        replay = simulate(changed, planned)
        assert_sound(changed, replay)
        assert_same_pieces(replay.pieces, retime(changed, planned.pieces, keep_starts=True))


def test_a_job_speeds_up_when_its_rival_for_the_bus_ends():
    host = Host(2, power=Power(core=10, idle=3))
    scenario = scenario_of(host, {"time": 1, "bus": 100}, {"time": 3, "bus": 80})
    replay = simulate(scenario, given(("a", 0, 1, (0,)), ("b", 0, 1, (1,))))
    # Each gets 50. a runs at 1/2 and ends at 2; b has then done 2 * 50/80 = 1.25 s, and needs 1.75 more.
    assert [piece.end for piece in replay.pieces] == [2, 3.75]
    assert list(replay.bus_use[0]) == [(0, 100), (2, 80), (3.75, 0)]
    assert list(replay.power) == [(0, 3 + 5 + 6.25), (2, 3 + 10), (3.75, 0)]
    assert replay.job_energy == {"a": 10, "b": 30}
    assert replay.idle_energy == 3 * 3.75


def test_a_start_means_not_before():
    replay = simulate(scenario_of(1, {"time": 1}, {"time": 1}), given(("a", 2, 9, (0,)), ("b", 9, 10, (0,))))
    assert [(piece.start, piece.end) for piece in replay.pieces] == [(2, 3), (9, 10)]
    assert list(replay.power) == [(0, 0), (2, 1), (3, 0), (9, 1), (10, 0)]


def test_a_job_too_short_for_the_clock_still_runs():
    scenario = scenario_of(1, {"time": 1e9}, {"time": 1e-9}, {"time": 1})
    replay = simulate(scenario, given(("a", 0, 1, (0,)), ("b", 1, 2, (0,)), ("c", 2, 3, (0,))))
    assert all(piece.end > piece.start for piece in replay.pieces)
    assert replay.makespan == pytest.approx(1e9 + 1, abs=1e-3)


def test_the_bound_is_for_the_scenario_replayed():
    scenario = scenario_of(2, {"time": 8}, {"time": 1})
    planned = plan(scenario, "list")
    assert planned.lower_bound == pytest.approx(8)
    slower = simulate(with_times(scenario, [2, 1]), planned)
    faster = simulate(with_times(scenario, [0.5, 1]), planned)
    assert (slower.lower_bound, faster.lower_bound) == pytest.approx((16, 4))


def test_a_replay_past_its_limits_says_so():
    scenario = scenario_of(1, {"time": 4}, deadline=5, energy_budget=5)
    replay = simulate(with_times(scenario, [2]), plan(scenario, "list"))
    assert len(replay.breaches) == 2
    assert "8 s, is past the deadline of 5 s" in replay.notes[1]
    assert replay.lower_bound is None


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        ([("a", 0, 1, (0,))], "'b' never runs"),
        ([("a", 0, 1, (0,)), ("b", 1, 2, (0,)), ("z", 2, 3, (0,))], "'z' is not in the scenario"),
        ([("a", 0, 1, (0,)), ("b", 1, 2, (2,))], "not distinct cores"),
        ([("a", 0, 1, (0,)), ("b", 1, 2, (0,), 0.5)], "speed 0.5"),
        ([("a", 1, 2, (0,)), ("b", 0, 1, (0,))], "'b' is planned before the end of 'a'"),
    ],
)
def test_a_plan_for_another_scenario_is_refused(pieces, cause):
    with pytest.raises(InputError, match=cause):
        simulate(scenario_of(2, {"time": 1}, {"time": 1, "after": ["a"]}), given(*pieces))


def test_an_order_that_can_never_get_its_memory_is_refused():
    scenario = scenario_of(Host(1, memory=10), {"time": 2, "memory": 6}, {"time": 1, "memory": 6}, preemptive=True)
    interleaved = given(("a", 0, 1, (0,)), ("b", 1, 2, (0,)), ("a", 2, 3, (0,)))
    with pytest.raises(InputError, match="'b' never gets its memory"):
        simulate(scenario, interleaved)
    assert simulate(replace(scenario, host=Host(1, memory=12)), interleaved).makespan == 3
