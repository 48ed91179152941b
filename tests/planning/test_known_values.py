"""Scenarios small enough to solve by hand."""

import pytest

from simsched import Host, Mode, Power, Speeds, plan
from support.scenarios import scenario_of


def jobs(key, *values, **common):
    return [{key: value, **common} for value in values]


FAIR_SHARE = scenario_of(3, *jobs("bus", 20, 60, 80, time=10))
TWO_BUSES = scenario_of(Host(4, buses=2), *jobs("bus", 100, 100, 0, 0, time=10))
IDLE_CORE = scenario_of(2, *jobs("bus", 100, 100, time=10), objective="total_completion")
LEVELS = Host(2, speeds=Speeds.of([0.5, 1]))

LIST = [
    (FAIR_SHARE, 16.5),
    (TWO_BUSES, 20),  # both streams land on the first bus
    (IDLE_CORE, 20 + 20),
    # The wide job does not fit beside the first, so the third passes it: 4, then 1.
    (scenario_of(2, {"time": 4}, {"time": 1, "cores": 2}, {"time": 3}), 5),
    # The second does not fit in memory, so the third passes it: 4, then 2.
    (scenario_of(Host(2, memory=8), *({"time": t, "memory": m} for t, m in [(4, 5), (2, 5), (3, 3)])), 6),
    (scenario_of(1, {"time": 1}, {"time": 1}, setups={"a": {"b": 5}}), 7),
    (scenario_of(LEVELS, {"time": 6}, energy_budget=4), 12),  # full speed would take 6 J
    (scenario_of(Host(1, speeds=Speeds.any()), {"time": 6}, energy_budget=4), 9),  # at speed 4/6
    (scenario_of(Host(1, speeds=Speeds.between(0.5, 3)), {"time": 6}, deadline=4), 4),
]
AUTO = [
    (FAIR_SHARE, 16),  # the bus has 1600 to carry, and is full only if the second job starts at 2.5
    (TWO_BUSES, 10),
    (IDLE_CORE, 10 + 20),
    (scenario_of(LEVELS, *jobs("bus", 100, 100, time=10), objective="energy", deadline=20), 2 * 0.25 * 20),
    (scenario_of(LEVELS, *jobs("time", 6, 4, 2), energy_budget=9), 10),  # 8 | 6 + 4
    (scenario_of(2, *jobs("time", 2, 2, 2), preemptive=True), 3),
    (scenario_of(2, {"time": 10}, {"time": 2, "cores": 2, "release": 1}, {"time": 8, "after": ("b",)}), 13),
    (scenario_of(4, {"modes": (Mode(4, 4), Mode(6, 2))}, {"modes": (Mode(3, 4), Mode(5, 2))}), 6),
    # 100 s^2 + 25 / s is least at s = 0.5.
    (
        scenario_of(Host(1, speeds=Speeds.between(0.2, 1), power=Power(3, 10, 2.5)), {"time": 10}, objective="energy"),
        75,
    ),
    # The long job gives way to the short one at its release: they end at 11 and 3.
    (scenario_of(1, {"time": 10}, {"time": 1, "release": 2}, objective="total_completion", preemptive=True), 14),
    # Longest first gives 7; 3 + 3 | 2 + 2 + 2 gives 6.
    (scenario_of(2, *jobs("time", 3, 3, 2, 2, 2)), 6),
]


@pytest.mark.parametrize(("scenario", "value"), LIST)
def test_list(scenario, value):
    assert plan(scenario, "list").value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(("scenario", "value"), AUTO)
def test_auto(scenario, value):
    assert plan(scenario, evaluations=50_000).value == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(("scenario", "value"), AUTO)
def test_the_search_gets_there_without_the_exact_models(scenario, value):
    from simsched.planning.auto import plan_heuristically
    from simsched.planning.effort import Effort
    from simsched.planning.planner import finished

    draft = plan_heuristically(scenario, Effort(evaluations=400_000))
    assert finished(scenario, "auto", draft).value == pytest.approx(value, rel=1e-5)


def test_a_perfect_packing_is_found_and_ends_the_search():
    triples = [
        (first, second, 1000 - first - second)
        for first, second in zip(range(251, 371, 6), range(389, 249, -7), strict=True)
    ]
    times = sorted(time for triple in triples for time in triple)
    result = plan(
        scenario_of(20, *({"id": f"job{at}", "time": time} for at, time in enumerate(times))), evaluations=10**8
    )
    assert (result.value, result.optimal) == (1000, True)
    assert result.evaluations < 10**7


def test_each_bus_gets_an_equal_mix():
    """Each bus can run one stream beside one light job throughout: 6 x (1 + 2 + ... + 6) over 3 buses."""
    mix = [
        {"id": f"{demand}-{time}-{copy}", "time": time, "bus": demand}
        for demand in (90, 10)
        for time in range(1, 7)
        for copy in range(6)
    ]
    scenario = scenario_of(Host(6, buses=3), *mix)
    assert plan(scenario, "list").value > 50
    assert plan(scenario, evaluations=200_000).value == pytest.approx(42)
