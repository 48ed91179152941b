"""The limits, niceness and CPUs that a job gets, and the figures of what it used."""

import json
import os
import sys

import msgspec
import psutil
import pytest

from simsched.hardware.limits import own_limits, own_niceness
from simsched_daemon.supervisor.messages import AnyOrder, EndOrder, PinOrder, StartOrder, WatchOrder, line

BURN = "$PYTHON -S -c 'import time\nwhile time.process_time() < 0.2: pass'"


@pytest.mark.parametrize("word", ["cafe", "café", "caf\udce9"])
def test_orders_keep_the_first_versions_form_and_any_text(word):
    order = StartOrder(1, (0, 1), 0.0, [word], "/", {}, 0o22, "log", [0], None, None)
    document = json.loads(line(order))
    assert set(document) == {"do", *StartOrder.__struct_fields__[:11]}
    assert document["do"] == "start"
    assert msgspec.convert(document | {"of a later release": 1}, AnyOrder) == order


@pytest.mark.parametrize(
    ("changed", "lower_by"),
    [({}, 0), ({"nofile": (77, own_limits()["nofile"][1])}, 0), ({"nofile": (20, 30), "cpu": (99, 99)}, 0), ({}, 3)],
)
def test_a_job_gets_its_limits_and_the_next_does_not(supervisor, changed, lower_by):
    show = "ulimit -Sn; ulimit -Hn; ulimit -t; nice"
    before = supervisor.output(supervisor.run(show))
    limits = own_limits() | changed
    nice = min(own_niceness() + lower_by, 19)
    expected = [*limits["nofile"], limits["cpu"][0], nice]
    shown = supervisor.output(supervisor.run(show, limits=limits, nice=nice)).decode()
    assert shown.replace("unlimited", "-1").split() == [str(number) for number in expected]
    assert supervisor.output(supervisor.run(show)) == before


def test_a_job_with_other_limits_starts_like_any_other(supervisor):
    (supervisor.folder / "bare").write_text("echo no first line")
    (supervisor.folder / "orphaned").write_text("#!/no/such/interpreter")
    for name in ("bare", "orphaned"):
        (supervisor.folder / name).chmod(0o755)
    for limits in ({}, {"cpu": (99, 99)}):
        status = supervisor.output(supervisor.run(["cat", "/proc/self/status"], limits=limits)).decode()
        fields = dict(row.split(":\t") for row in status.splitlines() if ":\t" in row)
        # After a fork, glibc lets nobody reset the two signals that it keeps for itself, which `make` leaves ignored.
        of_glibc = 0b11 << 31 if limits else 0
        assert int(fields["SigBlk"], 16) == int(fields["SigIgn"], 16) & ~of_glibc == 0
        assert fields["NSsid"] == fields["NSpid"]
        assert supervisor.output(supervisor.run(["ls", "/proc/self/fd"], limits=limits)) == b"0\n1\n2\n3\n"
        assert supervisor.output(supervisor.run(["./bare"], limits=limits)) == b"no first line\n"
        assert supervisor.run(["no-such-program"], limits=limits)["status"] == 127
        assert "the interpreter that it names" in supervisor.run(["./orphaned"], limits=limits)["reason"]


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")
def test_a_running_job_can_be_moved(supervisor):
    first, second, *_ = sorted(os.sched_getaffinity(0))
    launch = supervisor.start("setsid sleep 300 & (sleep 300 &); : > ready; wait", cpus=[first])
    supervisor.wait_for_files("ready")
    supervisor.send(PinOrder(launch, [second]))
    supervisor.run("true")
    members = psutil.Process(supervisor.process.pid).children(recursive=True)
    assert [member.cpu_affinity() for member in members] == [[second]] * 3


def test_cpu_and_delay_are_the_whole_trees(supervisor):
    assert supervisor.greeting["revision"] == 3
    supervisor.send(WatchOrder(True))
    line = f"{BURN} | {BURN}; ({BURN} &); until [ -e go ]; do sleep 0.1; done"
    launch = supervisor.start(line, cpus=[min(os.sched_getaffinity(0))])
    supervisor.until(lambda: supervisor.usage and supervisor.usage[-1].cpu_seconds > 0.55)
    (supervisor.folder / "go").touch()
    record = supervisor.wait(launch)
    assert 0.6 <= record["cpu"] < 0.6 + record["spans"][0][1] / 2
    assert record["delay"] > 0.05  # the two stages shared one CPU
    reported = [sample.cpu_seconds for sample in supervisor.usage]
    assert reported == sorted(reported)


def test_the_stages_of_a_pipeline_add_up_in_the_peak(supervisor):
    (supervisor.folder / "hold.py").write_text(
        "import os, time\ndata = b'x' * (50 << 20)\nwhile not os.path.exists('go'): time.sleep(0.02)"
    )
    supervisor.send(WatchOrder(True))
    launch = supervisor.start(f"{sys.executable} -S hold.py | {sys.executable} -S hold.py")
    supervisor.until(lambda: supervisor.usage and supervisor.usage[-1].resident_mb > 100)
    (supervisor.folder / "go").touch()
    assert 100 < supervisor.wait(launch)["peak"] < 160


FORKING = """if True:
    import os, sys, time
    data = b"x" * (60 << 20)
    for number in range(8):
        if not os.fork():
            own = b"y" * (int(sys.argv[1]) << 20)
            open(f"forked{number}", "w")
            break
    else:
        if sys.argv[2] == "leaves":
            os._exit(0)
    time.sleep(300)
"""


@pytest.mark.parametrize(("own", "parent"), [(0, "stays"), (0, "leaves"), (20, "stays")])
def test_memory_that_forked_workers_share_counts_once(supervisor, own, parent):
    supervisor.send(WatchOrder(True))
    launch = supervisor.start([sys.executable, "-S", "-c", FORKING, str(own), parent])
    supervisor.wait_for_files(*(f"forked{number}" for number in range(8)))
    seen = len(supervisor.usage)
    held = 60 + 8 * own
    supervisor.until(lambda: len(supervisor.usage) > seen + 1 and supervisor.usage[-1].resident_mb > held)
    supervisor.send(EndOrder(launch, "enough"))
    assert held < supervisor.wait(launch)["peak"] < held + 60
