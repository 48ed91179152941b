"""A job's output reaches its log whole, and cannot fill the disk."""

import subprocess
from pathlib import Path

import pytest

from support.supervisor import SupervisorProcess

UNTIL_GO = "until [ -e go ]; do sleep 0.01; done"


def under(settings):
    return ["sh", "-c", f'{settings}; exec "$@"', "sh"]


@pytest.fixture
def small_disk(tmp_path):
    """Starts a supervisor whose logs are on a disk of 16 MB, in a mount namespace of its own."""
    (tmp_path / "logs").mkdir()
    mount = "mount -t tmpfs -o size=16m none logs"
    if subprocess.run(["unshare", "-Urm", *under(f"{mount} || exit"), "true"], cwd=tmp_path).returncode:
        pytest.skip("needs user namespaces")
    return lambda settings=":": SupervisorProcess(tmp_path, ["unshare", "-Urm", *under(f"{mount}; {settings}")])


def log_on_small_disk(supervisor, launch):
    return Path(f"/proc/{supervisor.process.pid}/root{supervisor.logs}/{launch}.log").read_bytes()


def test_output_shows_while_the_job_runs_and_survives_reopening(supervisor):
    launch = supervisor.start(f"printf a; {UNTIL_GO}; echo b > /dev/stdout; echo c > /dev/stderr")
    supervisor.until(lambda: supervisor.output(launch) == b"a")
    (supervisor.folder / "go").touch()
    assert supervisor.output(supervisor.wait(launch)) == b"ab\nc\n"


def test_errors_can_be_kept_apart_and_each_attempt_then_starts_afresh(supervisor):
    first = supervisor.run("echo out; echo err >&2", apart=True)
    assert (supervisor.output(first), supervisor.output(first, "err")) == (b"out\n", b"err\n")
    files = {"log": f"{supervisor.logs}/{first['launch']}.log", "errors": f"{supervisor.logs}/{first['launch']}.err"}
    supervisor.run(["no-such-program"], **files)
    assert supervisor.output(first) == b""
    assert supervisor.output(first, "err").startswith(b"simsched: cannot run 'no-such-program'")


def test_output_outlives_a_killed_supervisor(supervisor):
    launch = supervisor.start(f"touch ready; {UNTIL_GO}; echo first; touch wrote; seq 100000")
    supervisor.wait_for_files("ready")
    supervisor.kill()
    (supervisor.folder / "go").touch()
    while not supervisor.files("wrote"):
        subprocess.run(["sleep", "0.01"])
    supervisor.begin()
    assert supervisor.wait(launch)["cause"] == "interrupted"
    assert supervisor.output(launch) == b"first\n" + subprocess.check_output(["seq", "100000"])


def test_endless_output_fails_its_own_job_only(small_disk):
    with small_disk() as supervisor:
        steady = supervisor.start(f"until [ -e go ]; do echo line >> count; echo line; sleep 0.001; done; {UNTIL_GO}")
        for _ in range(5):
            for launch in [supervisor.start("yes; touch step"), supervisor.start("yes >&2", apart=True)]:
                record = supervisor.wait(launch)
                assert record["cause"] == "output"
                assert f"would have filled the disk of {supervisor.logs}" in record["reason"]
        large = supervisor.run("head -c 10000000 /dev/zero; touch go")
        assert "cause" not in large and "cause" not in supervisor.wait(steady)
        assert len(log_on_small_disk(supervisor, large["launch"])) == 10_000_000
        assert log_on_small_disk(supervisor, steady) == (supervisor.folder / "count").read_bytes()
        assert supervisor.files("step") == []


def test_a_job_waits_when_other_files_have_filled_the_disk(small_disk):
    with small_disk() as supervisor:
        launch = supervisor.start(f"head -c 1000000 /dev/zero; {UNTIL_GO}; head -c 20000 /dev/zero; touch wrote")
        supervisor.run("true")
        supervisor.until(lambda: len(log_on_small_disk(supervisor, launch)) == 1_000_000)
        supervisor.run("cat /dev/zero > logs/stranger 2>/dev/null; touch go")
        supervisor.wait_for_files("wrote")
        supervisor.run("rm logs/stranger")
        assert "cause" not in supervisor.wait(launch)
        assert len(log_on_small_disk(supervisor, launch)) == 1_020_000


def test_endless_output_is_caught_without_descriptors_to_spare(small_disk):
    with small_disk("ulimit -n 20") as supervisor:
        launch = supervisor.start("yes; sleep 300")
        assert supervisor.wait(launch)["cause"] == "output"
        assert len(log_on_small_disk(supervisor, launch)) < 1_000_000


def test_a_log_that_cannot_be_written_fails_its_job(tmp_path):
    with SupervisorProcess(tmp_path, under("ulimit -f 100")) as supervisor:
        record = supervisor.run("head -c 500000 /dev/zero")
        assert record["cause"] == "output"
        assert f"{record['launch']}.log" in record["reason"] and "ulimit -f" in record["reason"]


@pytest.mark.parametrize(("limit", "count"), [("-n 48", 60), ("-Sn 256", 550)])
def test_many_jobs_at_once_under_a_low_limit_on_files(tmp_path, limit, count):
    with SupervisorProcess(tmp_path, under(f"ulimit {limit}")) as supervisor:
        subprocess.run(["mkfifo", tmp_path / "gate"], check=True)
        with (tmp_path / "gate").open("r+b", buffering=0) as gate:
            launches = [supervisor.start("ulimit -n; read line < gate", apart=True) for _ in range(count)]
            supervisor.until(lambda: all(map(supervisor.output, reversed(launches))))
            gate.write(b"\n" * count)
            assert {supervisor.wait(launch)["status"] for launch in launches} == {0}
        assert set(map(supervisor.output, launches)) == {f"{limit.split()[1]}\n".encode()}
