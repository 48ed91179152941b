import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsched.model import Host, Job, Piece, Power, Speeds
from simsched.model.bus import paces, water_level
from simsched.model.figures import figures, paced_seconds
from simsched.model.load import bus_demands, load_of
from simsched.model.progress import Progress
from support.scenarios import scenario_of


def load(host, cores, bus, time=10):
    job = Job("a", time, bus=bus, cores=len(cores))
    return load_of(host, job, job.shape(), 1.0, cores)


def test_small_demands_are_served_and_the_rest_split_equally():
    assert water_level([20, 60, 80]) == 40  # (100 - 20) / 2
    assert water_level([20, 30, 50]) == math.inf


@given(st.lists(st.floats(0.1, 300), min_size=1, max_size=12))
def test_a_bus_hands_out_what_is_asked_or_all_it_has(demands):
    level = water_level(sorted(demands))
    assert sum(min(demand, level) for demand in demands) == pytest.approx(min(sum(demands), 100))


def test_a_piece_on_two_buses_goes_at_the_pace_of_the_busier():
    host = Host(4, buses=2)
    wide = load(host, (1, 2), bus=120)
    stream = load(host, (0,), bus=100)
    assert wide.demands == ((0, 60), (1, 60))
    assert paces([wide, stream]) == pytest.approx([50 / 60, 50 / 100])


@pytest.mark.parametrize(("rule", "demand"), [("proportional", 45), ("constant", 90)])
def test_a_moldable_job_asks_for_the_bus_per_core(rule, demand):
    shape = Job("a", 12, bus=30, max_cores=4).shape(width=3)
    assert shape.time == 4
    assert bus_demands(Host(4, bus_demand=rule), shape, (0, 1, 2), 0.5) == ((0, demand),)


def test_pieces_are_repaced_when_one_ends():
    progress, ends = Progress(), {}
    for key, demand in enumerate([20, 60, 80]):
        progress.add(key, load(Host(3), (key,), demand))
    while progress:
        ends |= dict.fromkeys(progress.advance(progress.next_end()), progress.now)
    # 40 each until 10, then 50 each: the second has 200 left, and the third 400, the last 200 of it at 80.
    assert ends == pytest.approx({0: 10, 1: 14, 2: 16.5})


def test_a_stopped_piece_says_what_it_has_left():
    progress = Progress()
    progress.add(0, load(Host(2), (0,), 100))
    progress.add(1, load(Host(2), (1,), 100))
    progress.advance(8)
    assert progress.stop(0) == pytest.approx(6)  # 8 s at half pace
    assert progress.next_end() == pytest.approx(14)


def test_waiting_for_the_bus_costs_idle_energy_only():
    host = Host(2, power=Power(alpha=3, core=5, idle=2), speeds=Speeds.of([2]), bus_demand="constant")
    scenario = scenario_of(host, {"time": 10, "bus": 100}, {"time": 10, "bus": 100})
    pieces = [Piece("a", 0, 10, (0,), 2), Piece("b", 0, 10, (1,), 2)]
    assert figures(scenario, pieces).energy == pytest.approx(2 * 5 * 2**3 * 5 + 2 * 10)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("makespan", 9),
        ("total_completion", 2 * 2 + 3 * 5 + 9),
        ("max_lateness", 4),
        ("total_lateness", 2 * -4 + 3 * 4),
        ("total_tardiness", 3 * 4),
        ("energy", 9),
    ],
)
def test_objectives(objective, value):
    jobs = {"time": 2, "due": 6, "weight": 2}, {"time": 3, "due": 1, "weight": 3}, {"time": 4}
    pieces = [Piece("a", 0, 2, (0,)), Piece("b", 2, 5, (0,)), Piece("c", 5, 9, (0,))]
    assert figures(scenario_of(1, *jobs, objective=objective), pieces).value == value


@pytest.mark.parametrize("seed", range(40))
def test_paces_integrate_the_same_for_few_pieces_and_for_many(seed, monkeypatch):
    rng = random.Random(seed)
    jobs = [{"time": 1, "cores": rng.choice([1, 2]), "bus": rng.choice([0, 20, 70, 130])} for _ in range(12)]
    scenario, pieces = scenario_of(Host(4, buses=2), *jobs), []
    for job in scenario.jobs:
        start = rng.randrange(6) / 2
        pieces.append(Piece(job.id, start, start + rng.randrange(6) / 2, tuple(rng.sample(range(4), job.cores))))
    few = paced_seconds(scenario, pieces)
    monkeypatch.setattr("simsched.model.figures.FEW_PIECES", 0)
    assert few == pytest.approx(paced_seconds(scenario, pieces))
    assert sum(few) < sum(piece.end - piece.start for piece in pieces)
