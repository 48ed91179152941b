"""The engine takes widths and claims from the model, so a change there needs none here."""

import math
import random
import sys
from dataclasses import replace

import pytest

from simsched import simulate
from simsched.model import Host, Job, Plan, claims
from simsched.model.load import load_of
from simsched.model.validation import judge
from simsched.planning.choice import Choice
from simsched.planning.engine.candidate import new_candidate
from simsched.planning.engine.decoder import decode
from simsched.planning.engine.pieces import to_pieces
from simsched.planning.engine.problem import build_problem
from simsched.planning.engine.state import new_state
from simsched.planning.retiming import retime
from simsched.planning.rules.first_fit import first_fit
from support.scenarios import random_scenario, scenario_of

LICENCES = 3


def test_moldable_jobs_share_their_widths():
    scenario = scenario_of(64, *({"id": f"j{at}", "time": 1 + at, "max_cores": 1 + at} for at in range(100)))
    assert len(build_problem(scenario).widths) == 64


def test_the_engine_follows_another_law_of_scaling(monkeypatch):
    linear = Job.shape

    def by_amdahl(job, mode=None, width=1):
        serial = job.weight / 10
        gain = 1 / (serial + (1 - serial) / width)
        return linear(job, mode, width)._replace(time=job.time / gain, demand=job.bus * gain, gain=gain)

    monkeypatch.setattr(Job, "shape", by_amdahl)
    jobs = [{"time": 5 + at, "bus": 20, "max_cores": 2 + at, "weight": at % 3} for at in range(6)]
    scenario = scenario_of(6, *jobs)
    shapes = [1, 0, 3, 2, 5, 4]
    candidate = new_candidate(build_problem(scenario), range(6), 0.5, shapes)
    for job, index, gene in zip(scenario.jobs, shapes, candidate.genes, strict=True):
        load = load_of(scenario.host, job, job.shapes(6)[index], 0.5, range(index + 1))
        expected = [len(load.cores), load.seconds, load.demands[0][1], load.joules]
        assert [gene[key] for key in ("width", "seconds", "demand", "joules")] == pytest.approx(expected)


@pytest.fixture
def licences(monkeypatch):
    """A second resource, of which each job claims as many as it has `retries`."""
    memory_only = claims.resources
    replacements = {
        claims.resources: lambda host: (*memory_only(host), claims.Resource("licence", "seats", LICENCES)),
        claims.claims_of: lambda host, job: (job.memory, job.retries),
    }
    for name, module in list(sys.modules.items()):
        for original, replacement in replacements.items():
            if name.startswith("simsched.") and vars(module).get(original.__name__) is original:
                monkeypatch.setattr(module, original.__name__, replacement)


def most_licences_held(scenario, pieces):
    middles = [(piece.start + piece.end) / 2 for piece in pieces]
    return max(sum(scenario.job(p.job).retries for p in pieces if p.start < time < p.end) for time in middles)


@pytest.mark.usefixtures("licences")
def test_a_second_resource_is_kept_by_the_engine_the_list_rule_and_the_replays():
    for seed in range(60):
        rng = random.Random(seed)
        drawn = random_scenario(seed, most_jobs=20)
        scenario = replace(drawn, jobs=[replace(job, retries=rng.randint(0, LICENCES)) for job in drawn.jobs])
        problem = build_problem(scenario)
        candidate = new_candidate(problem, scenario.topological_order)
        state = new_state(problem)
        value = decode(problem, state, candidate, 0, math.inf, 0, True)
        assert decode(problem, state, candidate, len(scenario.jobs) - 1, math.inf, 0, False) == pytest.approx(value)
        decoded = to_pieces(scenario, problem, candidate)
        listed = first_fit(scenario, [Choice(job.shape(), 1.0) for job in scenario.jobs])
        at_once = [piece._replace(start=piece.start * 1e-6) for piece in decoded]
        replayed = simulate(scenario, Plan("given", scenario.objective, 0, 0, 0, tuple(at_once))).pieces
        for pieces in (decoded, listed, retime(scenario, decoded), replayed):
            assert not judge(scenario, pieces).faults, seed
            assert most_licences_held(scenario, pieces) <= LICENCES, seed


@pytest.mark.usefixtures("licences")
def test_validation_knows_a_second_resource():
    free = scenario_of(Host(2), {"time": 1}, {"time": 1})
    pieces = first_fit(free, [Choice(job.shape(), 1.0) for job in free.jobs])
    scenario = replace(free, jobs=[replace(job, retries=2) for job in free.jobs])
    assert judge(scenario, pieces).faults == ["the jobs hold 4 seats at once, and the host has 3"]
    with pytest.raises(ValueError, match="it needs 4 seats of licence, but the host has 3"):
        scenario_of(2, {"time": 1, "retries": 4})
