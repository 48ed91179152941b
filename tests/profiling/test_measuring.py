import json
import logging
import os
import signal
import statistics
import subprocess
import sys
import time

import psutil
import pytest

import simsched
import simsched.api.profiling
from simsched.cli.main import main
from simsched.estimation.history.store import history_path
from simsched.estimation.learning.measuring import Bench
from simsched.hardware.affinity import usable_cpus
from simsched.home import home
from simsched.model import Host, Job, Power, Scenario, SimschedError
from simsched.profiling.blas import mkl_path
from simsched.profiling.checkup import Finding, check_machine
from simsched.profiling.kernel_workers import KernelWorkers
from simsched.profiling.machine_measuring import measure_machine
from simsched.profiling.power_measuring import PowerMeasurement
from simsched.profiling.processes import Launch, busy_note, time_process
from simsched.profiling.profile import Curve, Point
from simsched.profiling.profile_file import own_path, read_profile, write_profile
from simsched.profiling.streams import Thoroughness
from support import sysfs
from support.daemon import is_alive, until
from support.profiles import round_profile

BRIEF = Thoroughness(rounds=2, seconds=0.002, least_working_set=8 << 20, longest_pass=0.02, power_seconds=0.05)
CPUS = usable_cpus()[:2]
two_cpus = pytest.mark.skipif(len(CPUS) < 2, reason="needs two CPUs")
needs_mkl = pytest.mark.skipif(not mkl_path(), reason="the mkl extra is not installed")


@pytest.fixture(autouse=True)
def small_machine(tmp_path, monkeypatch):
    """Two CPUs at most, whatever the tests run on."""
    monkeypatch.chdir(tmp_path)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CPUS)
    yield sysfs.add_cpus(tmp_path / "root", {cpu: (0, 0, 0, cpu) for cpu in CPUS}, cache="2048K")
    os.sched_setaffinity(0, allowed)


@pytest.fixture
def cli(monkeypatch, capsys):
    """The program, in this process."""
    monkeypatch.setattr(logging.getLogger("simsched"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("simsched"), "propagate", True)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["simsched", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(arguments, ending.value.code, *capsys.readouterr())

    yield run
    logging.getLogger("simsched").setLevel(logging.NOTSET)


def fake_watts(monkeypatch, watts):
    """The counters show `watts(cpus, load)`, for the CPUs that really stream and their kernel and size."""
    busy, streaming = [], KernelWorkers.streaming

    def note_busy(workers, cpus, times):
        busy[:] = cpus, workers._loaded[workers.cpus[0]]
        return streaming(workers, cpus, times)

    monkeypatch.setattr(KernelWorkers, "streaming", note_busy)
    monkeypatch.setattr("simsched.profiling.power_measuring.mean_watts", lambda meter, seconds: watts(*busy))


@two_cpus
@pytest.mark.parametrize(("demand", "waiting"), [(80, 0.4), (30, None)])
def test_the_kernels_activities_and_a_waiting_cores_watts_reach_a_scenario(demand, waiting, monkeypatch):
    """Two copies that ask for 80% of a bus each work at a pace of 5/8. At 30% they never wait."""
    activities = {("axpy", 10**4): 1.2, ("axpy", 10**6): 1.5, ("asum", 10**6): 0.7}
    vector = Curve(0, 0, (Point(10**4, 1e-5, 0, 1, 0), Point(10**5, 1e-4, 0, 1, 0), Point(10**6, 2e-3, 0, 1, demand)))
    curves = {"axpy": vector, "asum": vector, "copy": vector, "qr": Curve(0, 0, (Point(50, 1e-4, 0, 1, 0),))}

    def watts(cpus, load):
        pace = min(1, 100 / demand / len(cpus)) if cpus and load[1] == 10**6 else 1
        return 20 + len(cpus) * 6 * activities.get(load, 1) * (0.4 + 0.6 * pace)

    fake_watts(monkeypatch, watts)
    with KernelWorkers(CPUS) as workers:
        power, curves, notes = PowerMeasurement(workers, (CPUS,), None, None, 0).fit(curves, cache_bytes=4 << 20)
    assert ("waiting core" in " ".join(notes)) == (waiting is None)
    write_profile(round_profile(buses=(CPUS,), kernels=curves, power=power), own_path())
    jobs = [{"kernel": "axpy", "size": 10**5}, {"kernel": "axpy", "size": 10**7}, {"kernel": "asum", "size": 10**6}]
    scenario = simsched.load({"jobs": [*jobs, {"kernel": "axpy", "size": 10**7, "activity": 1}]})
    assert scenario.host.power == Power(2, 6, 20, waiting)
    assert [job.activity for job in scenario.jobs] == pytest.approx([1.2, 1.5, 0.7, 1])


@two_cpus
def test_the_machine_is_measured_with_its_speeds_and_power(small_machine, monkeypatch):
    """The kernels are real. The watts follow the frequencies in the tree."""
    policies = sysfs.add_cpufreq(small_machine, [(cpu,) for cpu in CPUS], "intel_pstate")
    sysfs.add_rapl(small_machine)

    def core_watts(cpu):
        return 6 * (int((policies[CPUS.index(cpu)] / "scaling_max_freq").read_text()) / 3e6) ** 3

    fake_watts(monkeypatch, lambda cpus, load: 20 + sum(core_watts(cpu) for cpu in cpus))
    done = []
    profile = measure_machine(BRIEF, lambda stage, part: done.append(part), dvfs=True, root=small_machine)
    assert done == sorted(done)
    assert (profile.power.idle, profile.power.core, profile.power.alpha) == pytest.approx((20, 6, 3), rel=0.02)
    assert profile.speeds.min == 0.4
    assert (policies[0] / "scaling_min_freq").read_text() == "1200000\n"
    assert (profile.buses, profile.copies) == ((CPUS,), 2)
    for curve in profile.kernels.values():
        assert curve.startup > 0
        assert curve.points[-1].seconds > curve.points[0].seconds
        assert (curve.points[0].bus, curve.points[0].pressure, curve.points[0].sensitivity) == (0, 0, 0)
    assert profile.kernels["axpy"].points[-1].pressure == 1
    assert 0 < profile.kernels["asum"].points[-1].pressure <= 1
    # The frequencies in the tree slow no real core, so next to nothing of the time shrinks with them.
    assert statistics.median(point.stall for curve in profile.kernels.values() for point in curve.points) > 0.5
    assert profile.kernels["asum"].points[-1].size * 8 == 16 << 20  # eight times the cache
    write_profile(profile, own_path())
    assert read_profile(own_path()) == profile


def test_one_core_without_mkl_and_with_dead_counters_says_so(small_machine, monkeypatch):
    monkeypatch.setenv("SIMSCHED_BLAS", "scipy")
    os.sched_setaffinity(0, CPUS[:1])
    sysfs.add_rapl(small_machine)
    profile = measure_machine(Thoroughness(1, 0.001, 1 << 20, 0.01, 0.01), lambda *_: None, root=small_machine)
    assert "SciPy" in profile.library
    assert profile.power is None
    for words in "MKL was not used", "no bus demand was measured", "counters stand still":
        assert words in " ".join(profile.notes)


def test_dvfs_is_refused_before_any_measuring_where_it_cannot_work(small_machine):
    with pytest.raises(SimschedError, match="frequencies cannot be set"):
        measure_machine(BRIEF, lambda *_: pytest.fail("it began"), dvfs=True, root=small_machine)


@two_cpus
def test_a_measured_job_has_a_batch_s_variables_and_one_round_is_not_called_noise(tmp_path):
    job = Job("j", 1, run="echo $SIMSCHED_JOB $SIMSCHED_BATCH $SIMSCHED_ATTEMPT > seen")
    with Bench(1, thoroughness=BRIEF) as bench:
        (found,) = bench.measure(Scenario(Host(2), [job]), [job])
    assert (tmp_path / "seen").read_text() == "j 0 1\n"
    assert found.doubt.startswith("one round gives only a time")


@two_cpus
def test_a_command_runs_as_often_as_announced_pinned_and_told_its_width(tmp_path):
    line = "cores=-; echo ${cores}{cores} $OMP_NUM_THREADS $(nproc) $OWN >> runs; sleep 0.05"
    job = Job("j", 1, run=line, max_cores=2, env={"OWN": "x"})
    with Bench(2, scaling=True, thoroughness=BRIEF) as bench:
        announced, (found,) = bench.runs(job), bench.measure(Scenario(Host(2), [job]), [job])
    runs = (tmp_path / "runs").read_text().splitlines()
    assert (announced, set(runs)) == (len(runs), {"-1 1 1 x", "-2 2 2 x"})
    known = simsched.load({"jobs": [{"run": line, "env": {"OWN": "x"}, "cores": 2}]}).jobs[0]
    assert known.time == pytest.approx(found.time(2))
    assert known.time > 0.05


@two_cpus
def test_a_command_runs_five_times_by_default_however_noisy_it_is(tmp_path):
    job = Job("j", 1, run="echo >> runs; [ $(($(wc -l < runs) % 3)) != 0 ] || sleep 0.1")
    with Bench(None, thoroughness=BRIEF) as bench:
        announced = bench.runs(job)
        (found,) = bench.measure(Scenario(Host(2), [job]), [job])
    assert (announced, len((tmp_path / "runs").read_text())) == (5, 5)
    assert not found.sensitivity


def test_independent_jobs_take_turns_and_a_dependent_waits_for_all_their_runs(tmp_path):
    """`c` may well delete what `a` reads. It waits for `a` through a job that is not measured."""
    os.sched_setaffinity(0, CPUS[:1])
    jobs = [Job(name, 1, run=f"printf {name} >> order", after=["link"] * (name == "c")) for name in "abc"]
    scenario = Scenario(Host(1), [*jobs, Job("link", 1, after=["a"])])
    with Bench(2, thoroughness=BRIEF) as bench:
        assert len([*bench.measure(scenario, bench.distinct(scenario))]) == 3
    assert (tmp_path / "order").read_text() == "abababccc"


def test_peak_memory_is_that_of_the_whole_tree_and_not_the_measurer_s():
    hold = "import sys, os, time; data = b'x' * (60 << 20); os.mkdir(sys.argv[1])\n"
    hold += "while len(os.listdir()) < 3: time.sleep(0.01)\ntime.sleep(1)"
    both = Launch(["sh", "-c", '"$0" -c "$1" a & "$0" -c "$1" b; wait', sys.executable, hold])
    assert 120 < time_process(both, CPUS, watch_memory=True).memory < 200
    assert time_process(Launch(["sleep", "0.05"]), CPUS, watch_memory=True).memory < 10


@pytest.mark.parametrize("watch", [False, True])
def test_a_timeout_ends_the_command(watch):
    with pytest.raises(SimschedError, match="timeout"):
        time_process(Launch(["sleep", "200"], timeout=0.05), CPUS, watch_memory=watch)


def test_a_busy_machine_is_told_by_its_usual_load():
    assert busy_note([0, 0.1, 1.9]) is None
    assert "1.0 CPUs" in busy_note([0, 1, 1])


def test_a_scenario_s_jobs_are_measured_once_each_in_order_past_a_failure(cli, tmp_path):
    jobs = [
        {"id": "use", "run": "cat made >> used", "after": ["make"]},
        {"id": "make", "run": "echo 1 > made"},
        {"id": "again", "run": "echo 1 > made"},
        {"id": "bad", "run": "echo broken >&2; exit 3"},
        {"id": "later", "run": "touch never", "after": ["bad"]},
        {"id": "planned only", "time": 1},
    ]
    (tmp_path / "batch.json").write_text(json.dumps({"jobs": jobs}))
    done = cli("profile", "batch.json", "--rounds", "1", "--json", "--html", "jobs.html")
    result = json.loads(done.stdout)
    assert done.returncode == 1
    assert "will run" in done.stderr.splitlines()[0]
    assert [job["id"] for job in result["jobs"]] == ["make", "use"]
    assert [job["bus"] for job in result["jobs"]] == [None, None]  # one round cannot tell
    assert {job["id"]: job["cause"] for job in result["failed"]} == {
        "bad": "it exited with status 3: broken",
        "later": "it waits for 'bad', which did not run",
    }
    assert not (tmp_path / "never").exists()
    assert (tmp_path / "jobs.html").exists()
    assert [job.id for job in simsched.load("batch.json").jobs if job.guessed] == ["bad", "later"]


def mkl_program(tmp_path):
    """It takes the sum of so many numbers, so many times, and notes whether it was logged."""
    (tmp_path / "w.py").write_text(
        "import ctypes, os, sys\n"
        "size, calls = map(int, sys.argv[1:])\n"
        f"mkl, numbers = ctypes.CDLL({mkl_path()!r}), (ctypes.c_double * size)()\n"
        "for _ in range(calls): mkl.cblas_dasum(size, numbers, 1)\n"
        "print(os.environ.get('MKL_VERBOSE'), file=open('logged', 'a'))\n"
    )
    return [sys.executable, "-S", "w.py"]


@needs_mkl
def test_a_program_with_many_calls_is_logged_only_in_its_untimed_run(tmp_path):
    write_profile(round_profile(), own_path())
    found = simsched.api.profiling.profile([*mkl_program(tmp_path), "4", "5000"], cores=len(CPUS))
    assert (tmp_path / "logged").read_text().split() == ["1", "None", "None"]
    assert [(routine.name, routine.calls, routine.flops) for routine in found.routines] == [("dasum", 5000, 20_000)]
    assert "a batch of them finishes soonest as" in str(found)


@needs_mkl
def test_each_size_is_measured_drawn_and_listed(cli, tmp_path):
    write_profile(round_profile(), own_path())
    flags = ["--cores", str(len(CPUS)), "--rounds", "1", "--json", "--html", "sizes.html", "--host", "epyc-rome-32"]
    done = cli("profile", *flags, "--", *mkl_program(tmp_path), "{}", "2", ":::", "400", "800")
    jobs = json.loads(done.stdout)["jobs"]
    assert [(job["size"], job["routines"][0]["flops"]) for job in jobs] == [(400, 800), (800, 1600)]
    assert (jobs[0]["roof"]["gflops"], jobs[0]["split"]["host"]) == (40, "epyc-rome-32")
    page = (tmp_path / "sizes.html").read_text()
    assert all(words in page for words in ["Roofline", "Time against size", *jobs[0]["notes"][:1]])
    listed = json.loads(cli("profile", "--show", "--json").stdout)["commands"]
    assert [entry["command"] for entry in listed] == [job["id"] for job in jobs]
    assert "w.py 800 2" in cli("profile", "--show").stdout
    assert (home() / "measured.json").stat().st_mode & 0o077 == 0
    history_path().unlink()
    assert "w.py" not in cli("profile", "--show").stdout


def test_arguments_stay_text_and_the_figures_wait_for_details(cli, tmp_path):
    write_profile(round_profile(), own_path())
    words = ["profile", "--cores", str(len(CPUS)), "--rounds", "1"]
    done = cli(*words, "--", "sh", "-c", "echo {} >> seen", ":::", "a; touch b", "[red]\x1b[2J")
    assert set((tmp_path / "seen").read_text().splitlines()) == {"a; touch b", "[red]\x1b[2J"}
    assert "\x1b" not in done.stdout
    assert "sens." not in done.stdout
    assert "sens." in cli(*words, "--details", "--", "true").stdout


def test_an_interrupt_while_a_command_starts_ends_that_command(monkeypatch):
    start = subprocess.Popen
    started = []

    def start_and_interrupt(*arguments, **options):
        started.append(start(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return started[0]

    monkeypatch.setattr(subprocess, "Popen", start_and_interrupt)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            time_process(Launch(["sleep", "20"]), CPUS)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert started[0].poll() == -signal.SIGKILL


def test_ending_the_measurer_ends_the_command_and_the_streams(tmp_path):
    line = "if [ -e warm ]; then echo $$ > pid; sleep 200; fi; touch warm"
    with subprocess.Popen([sys.executable, "-m", "simsched", "profile", "--", "sh", "-c", line]) as measurer:
        until(lambda: (tmp_path / "pid").exists(), seconds=120)
        family = [child.pid for child in psutil.Process(measurer.pid).children(recursive=True)]
        measurer.terminate()
    assert measurer.returncode == 128 + signal.SIGTERM
    until(lambda: not any(map(is_alive, family)), seconds=120)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["--"], 2, "a command must follow"),
        (["batch.yaml", "--", "true"], 2, "not both"),
        (["--", "solve", "{}", ":::"], 2, "sizes after it"),
        (["--host", "epyc-rom-32", "--", "touch", "ran"], 2, "neither a file nor a shipped host"),
        (["--scaling"], 2, "is for measuring jobs"),
        (["-o", "missing/profile.json"], 2, "no such folder"),
        (["--show"], 1, "no profile yet"),
        (["--", "./missing", "--json"], 1, "cannot start: ./missing"),
    ],
)
def test_misuse_gets_a_message(cli, arguments, status, words):
    done = cli("profile", *arguments)
    assert (done.returncode, done.stdout) == (status, "")
    assert words in done.stderr


def test_a_stored_profile_is_shown_and_drawn_with_its_text_as_text(cli, tmp_path):
    write_profile(round_profile(library="[red]\x1b[2J</script>"), own_path())
    done = cli("profile", "--show", "--html", "profile.html")
    assert r"[red]\x1b[2J" in done.stdout
    assert "1.60×" in done.stdout
    assert "2J</script>" not in (tmp_path / "profile.html").read_text()


def test_doctor_names_what_is_missing_and_what_to_do(cli, small_machine):
    def findings():
        return {finding.name: finding for finding in check_machine(small_machine)}

    bare = findings()
    assert all(not bare[name].ok and bare[name].advice for name in ("cpufreq", "rapl", "profile"))
    sysfs.add_cpufreq(small_machine, [CPUS])
    sysfs.add_rapl(small_machine)
    write_profile(round_profile(library=bare["mkl"].found), own_path())
    full = findings()
    assert full["cpufreq"].ok and full["rapl"].ok
    assert "days old" in full["profile"].found
    write_profile(round_profile(library=bare["mkl"].found, measured=time.strftime("%Y-%m-%d")), own_path())
    assert {check["name"]: check["ok"] for check in json.loads(cli("doctor", "--json").stdout)["checks"]}["profile"]


def test_doctor_names_unreadable_files_and_grants_access_to_this_user(small_machine, monkeypatch):
    monkeypatch.setattr("simsched.profiling.checkup._kernels", lambda _: Finding("mkl", True, ""))
    damaged = small_machine / "sys/devices/system/node/node0/cpulist"
    sysfs.write(damaged.parent, cpulist="0-x")
    [policy] = sysfs.add_cpufreq(small_machine, [CPUS])
    (policy / "scaling_setspeed").unlink()
    sysfs.add_rapl(small_machine)["intel-rapl:0"].unlink()
    findings = {finding.name: finding for finding in check_machine(small_machine)}
    assert not findings["topology"].ok and f"cannot read {damaged}" in findings["topology"].found
    assert all(f"sudo chown {os.geteuid()} /sys/" in findings[name].advice for name in ("cpufreq", "rapl"))
