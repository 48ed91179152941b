import math
import pickle

import pytest

from simsched.model import FieldError, Host, Job, Mode, Power, Speeds
from support.scenarios import scenario_of

ANY = Host(2, speeds=Speeds.any())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Job("a", -1), "job 'a': time must be above 0"),
        (lambda: Job("a", math.nan), "time must be a finite number"),
        (lambda: Job("a", 1, bus=math.inf), "bus must be a finite number"),
        (lambda: Job("a", True), "time must be a number"),
        (lambda: Job("a"), "it has no time"),
        (lambda: Job("a", 1, cores=1.5), "cores must be a whole number"),
        (lambda: Job("a", 1, cores=2, max_cores=3), "give max_cores or cores, not both"),
        (lambda: Job("a", 1, malleable=True), "malleable needs max_cores"),
        (lambda: Job("a", 1, pin=(0, 0)), "pin must list distinct cores"),
        (lambda: Job("a", 1, kernel="axpi", size=9), "did you mean 'axpy'"),
        (lambda: Job("a", modes=(Mode(cores=2),)), "mode 0 has no time"),
        (lambda: Host(4, buses=((0, 1), (1, 2, 3))), "core 1 is listed twice"),
        (lambda: Host(4, buses=((0, 1), (3,))), "core 2 is on no bus"),
        (lambda: Power(alpha=1), "alpha must be above 1"),
        (lambda: Speeds.between(1, 0.5), "above the max speed"),
        (lambda: scenario_of(2), "no jobs"),
        (lambda: scenario_of(2, {"time": 1, "cores": 3}), "it needs 3 cores, but the host has 2"),
        (lambda: scenario_of(2, {"modes": (Mode(1, pin=(2,)),)}), "pinned to core 2"),
        (lambda: scenario_of(Host(1, memory=5), {"time": 1, "memory": 6}), "needs 6 MB"),
        (lambda: scenario_of(2, Job("a", 1), Job("a", 2)), "the same id"),
        (lambda: scenario_of(2, Job("fetch", 1), Job("b", 1, after=("fecth",))), "did you mean 'fetch'"),
        (lambda: scenario_of(2, Job("a", 1), setups={"a": {"b": -1}}), "from 'a' to 'b' must be 0 or more"),
        (lambda: scenario_of(2, Job("a", 1), core_setups={2: {}}), "names core 2"),
        (lambda: scenario_of(ANY, Job("a", 1), deadline=5), "needs an energy_budget"),
        (lambda: scenario_of(ANY, Job("a", 1), objective="energy"), "needs a deadline or idle power"),
    ],
)
def test_bad_data_is_named(build, message):
    with pytest.raises(FieldError, match=message):
        build()


def test_a_cycle_is_spelt_out_without_the_jobs_that_only_wait_for_it():
    jobs = Job("late", 1, after=("a",)), Job("a", 1, after=("b",)), Job("b", 1, after=("a",))
    with pytest.raises(FieldError, match=r"cycle: a after b after a$") as caught:
        scenario_of(1, *jobs)
    assert pickle.loads(pickle.dumps(caught.value)).path == ("jobs", 1, "after")


def test_a_mode_takes_what_it_leaves_out_from_its_job():
    job = Job("a", 7, bus=20, cores=2, modes=(Mode(3, cores=4), Mode(bus=0), Mode(5, pin=(3,))))
    assert [shape[:4] for shape in job.shapes(4)] == [(3, 4, 20, None), (7, 2, 0, None), (5, 1, 20, (3,))]


def test_a_core_table_replaces_the_common_one():
    a, b = Job("a", 1, family="x"), Job("b", 1)
    scenario = scenario_of(2, a, b, setups={"x": {"b": 4, "x": 9}}, core_setups={1: {"b": {"x": 2}}})
    assert [scenario.setup(core, *pair) for core in (0, 1) for pair in ((a, b), (b, a), (a, a))] == [4, 0, 0, 0, 2, 0]
