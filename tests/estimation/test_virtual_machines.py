"""On a virtual machine, a forecast allows for a bus that does not stay as it was measured."""

import json

import pytest

import simsched
from simsched.estimation.ranges import makespan_range, range_sentence
from simsched.formats.scenarios.scenario_document import to_document
from simsched.hardware.affinity import usable_cpus
from simsched.hardware.identity import is_virtual
from simsched.profiling.layout import this_layout
from simsched.profiling.profile import Curve, Point
from simsched.profiling.profile_file import own_path, write_profile
from simsched.profiling.programs.roof import Roof, keep_roof
from simsched.report.host_comparison import HostOutcome, comparison_notes
from support.daemon import needs_two_cpus
from support.estimates import measure
from support.profiles import round_profile

pytestmark = needs_two_cpus
STREAMS = {"kernel": "axpy", "size": 10**6, "repeat": 50_000, "each": "1..8"}


def store_profile(slowdown, virtual=True):
    """Two copies of a vector kernel slow each other by this factor. At 1 the profile finds no demand at all."""
    point = Point(10**6, 2e-3, 0, slowdown, 50 * slowdown if slowdown > 1 else 0, pressure=1.0)
    kernels = round_profile().kernels | {"axpy": Curve(0, 0, (point,))}
    write_profile(round_profile(kernels=kernels, virtual=virtual, buses=(usable_cpus()[:2],)), own_path())


def forecast(*jobs, **options):
    scenario = simsched.load({"host": {"cores": 2}, "jobs": list(jobs)}, **options)
    plan = simsched.plan(scenario, "list")
    return scenario, plan, makespan_range(scenario, plan)


@pytest.mark.parametrize("measured", [1.0, 1.5, 2.0])
def test_the_range_holds_a_batch_whether_or_not_its_cores_share_the_bus(measured):
    store_profile(measured)
    scenario, plan, (low, high) = forecast(STREAMS)
    assert plan.makespan == pytest.approx(400 * measured)
    assert 350 < low < 400 and 800 < high < 1000
    assert "virtual machine" in range_sentence(scenario, plan)
    assert "traffic is known" not in range_sentence(scenario, plan)
    stored = simsched.load(json.loads(json.dumps(to_document(scenario))))
    assert makespan_range(stored, plan) == (low, high)


@pytest.mark.parametrize("order", [1, -1])
def test_a_comparison_says_so_once_wherever_the_virtual_host_stands(order):
    store_profile(1.5)
    hosts = {"here": {}, "here too": {}, "there": {"host": "icelake-72"}}
    outcomes = [HostOutcome(name, *forecast(STREAMS, **options)[:2]) for name, options in hosts.items()]
    assert sum("virtual machine" in note for note in comparison_notes(outcomes[::order])) == 1


def test_a_real_machine_is_taken_as_it_was_measured():
    store_profile(1.5, virtual=False)
    scenario, plan, (low, high) = forecast(STREAMS)
    assert 540 < low < 600 < high < 700
    assert "virtual" not in range_sentence(scenario, plan)


@pytest.mark.parametrize(
    ("job", "options"),
    [
        ({"kernel": "qr", "size": 1000, "repeat": 100, "each": "1..8"}, {}),
        (STREAMS | {"bus": 75}, {}),
        (STREAMS, {"cores": 1}),
        (STREAMS, {"host": "icelake-72"}),
    ],
)
def test_nothing_is_added_without_traffic_or_neighbours_or_for_a_stated_bus_or_another_host(job, options):
    store_profile(1.5, virtual=False)
    *_, usual = forecast(job, **options)
    store_profile(1.5)
    assert forecast(job, **options)[2] == usual


def test_a_measured_command_is_as_uncertain_without_a_profile_of_the_machine():
    keep_roof(Roof(12, 16, 50, virtual=True), max(map(len, this_layout().chosen())))
    measure("stream 5", 100, 500, demand=75)
    scenario, plan, (low, high) = forecast({"run": "stream 5", "each": "1..8"})
    assert low < 400 < plan.makespan < 800 < high
    assert "virtual machine" in range_sentence(scenario, plan)


@pytest.mark.parametrize(("flags", "expected"), [("fpu hypervisor avx2", True), ("fpu avx2", False)])
def test_the_processor_tells_of_a_hypervisor(tmp_path, flags, expected):
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/cpuinfo").write_text(f"processor\t: 0\nflags\t\t: {flags}\n")
    assert is_virtual(tmp_path) is expected
