import json
from itertools import product

import pytest
import yaml
from click.testing import CliRunner

from simsched.cli.commands.generate import command
from simsched.experiments.generators import FAMILIES, draw, generate
from simsched.model import InputError
from simsched.planning.planner import plan

CHOICES = [
    (name, key, value)
    for name, family in FAMILIES.items()
    for key, setting in family.settings.items()
    for value in setting.values.split(" | ")
    if " | " in setting.values and name != "kernels"
]


@pytest.mark.parametrize(("family", "key", "value"), CHOICES)
@pytest.mark.parametrize("jobs", [1, 2, 7])
def test_every_choice_gives_a_scenario_that_can_be_planned(family, key, value, jobs):
    result = plan(generate(family, 3, jobs=jobs, **{key: value}), "list")
    assert len(result.pieces) == jobs


@pytest.mark.parametrize("family", FAMILIES)
def test_the_seed_decides_and_both_forms_say_the_same(family):
    def written(*flags):
        return CliRunner().invoke(command, [family, *flags], catch_exceptions=False).stdout

    assert yaml.safe_load(written("--seed", "5")) == json.loads(written("--seed", "5", "--json")) == draw(family, 5)
    assert written("--seed", "5") != written("--seed", "6")


def test_two_core_follows_its_paper():
    scenario = generate("two-core", 1, jobs=400, short=0.25, wide=0.75, dues="late", energy=1000)
    load = sum(job.time * (job.cores or 1) for job in scenario.jobs) / 2
    assert all(10 <= job.time <= 20 or 100 <= job.time <= 120 for job in scenario.jobs)
    assert all(0.45 * load - 1 < job.due < 0.9 * load + 1 for job in scenario.jobs)
    assert 70 < sum(job.time <= 20 for job in scenario.jobs) < 130
    assert 270 < sum(job.cores == 2 for job in scenario.jobs) < 330
    assert scenario.energy_budget == 1000


def test_orders():
    assert generate("bus-small", jobs=5, order="tree").predecessors == ((), (0,), (0,), (1,), (1,))
    assert generate("bus-small", jobs=5, order="fork-join").predecessors == ((), (0,), (0,), (0,), (1, 2, 3))


def test_setups_obey_the_triangle_inequality_unless_asked_not_to():
    def obeys(**settings):
        scenario = generate("setups", 1, kind="rigid", **settings)
        setup, triples = scenario.setup, product(scenario.jobs, repeat=3)
        return all(setup(0, a, c) <= setup(0, a, b) + setup(0, b, c) for a, b, c in triples)

    assert obeys() and not obeys(triangle=False)


def test_kernels_leave_host_and_times_to_the_profile():
    document = draw("kernels", 1, {"jobs": 40})
    assert "host" not in document and not any("time" in job for job in document["jobs"])
    assert {job["kernel"] for job in document["jobs"]} == {"copy", "asum", "axpy", "qr"}


@pytest.mark.parametrize(
    ("family", "settings", "words"),
    [
        ("two-cores", {}, "did you mean 'two-core'"),
        ("two-core", {"cores": 3}, "no setting 'cores'"),
        ("two-core", {"short": "nan"}, "short must be a number from 0 to 1"),
        ("moldable", {"jobs": "2.5"}, "jobs must be a whole number"),
        ("setups", {"preemptive": "maybe"}, "preemptive must be one of"),
    ],
)
def test_bad_settings_are_named(family, settings, words):
    with pytest.raises(InputError, match=words):
        draw(family, 0, settings)
