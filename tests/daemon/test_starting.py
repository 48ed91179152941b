"""What a daemon takes from the process that starts it, and what a user is told when it cannot start."""

import os
import resource
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from simsched.client.starting import start_in_background
from support.daemon import PATIENCE, Daemon, is_alive, needs_two_cpus, until

ONE_CPU = max(os.sched_getaffinity(0))


def restrict():
    os.sched_setaffinity(0, {ONE_CPU})
    for limit, soft in ((resource.RLIMIT_FSIZE, 1 << 30), (resource.RLIMIT_CPU, 1000)):
        resource.setrlimit(limit, (soft, resource.getrlimit(limit)[1]))


@needs_two_cpus
def test_a_daemon_started_on_demand_sheds_its_starters_restrictions(daemon):
    assert daemon.command("submit", "--", "true", preexec_fn=restrict).returncode == 0
    process = psutil.Process(daemon.pid)
    assert set(process.cpu_affinity()) >= os.sched_getaffinity(0)
    for limit in (resource.RLIMIT_FSIZE, resource.RLIMIT_CPU):
        soft, hard = process.rlimit(limit)
        assert soft == hard


@needs_two_cpus
def test_the_cpus_of_a_daemon_started_by_name_hold_until_it_is_stopped(daemon):
    assert daemon.command("daemon", "start", preexec_fn=restrict).returncode == 0
    assert daemon.client.daemon()["cpus"] == [ONE_CPU]
    daemon.kill()
    daemon.client.batches()
    assert daemon.client.daemon()["cpus"] == [ONE_CPU]
    daemon.client.stop_daemon()
    daemon.client.batches()
    assert len(daemon.client.daemon()["cpus"]) > 1


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_daemon_started_inside_a_job_is_no_part_of_it(daemon, tmp_path, cancelled):
    with Daemon(tmp_path / "inner") as inner:
        submit = [sys.executable, "-m", "simsched", "submit", *(["--wait"] if cancelled else []), "--"]
        line = shlex.join([*submit, "sh", "-c", "echo $$ > pid; exec sleep 600"])
        batch = daemon.submit({"run": line, "env": {"SIMSCHED_HOME": str(inner.home)}})
        [job] = until(lambda: daemon.lines("pid"))
        pid = inner.pid
        if cancelled:
            daemon.client.cancel(batch)
        assert daemon.wait(batch).state == ("cancelled" if cancelled else "done")
        assert (inner.pid, is_alive(int(job))) == (pid, True)


def test_the_daemon_keeps_no_pipe_of_its_starter_open(daemon):
    reader, writer = os.pipe2(os.O_NONBLOCK)
    assert daemon.command("daemon", "start", pass_fds=[writer]).returncode == 0
    os.close(writer)
    assert os.read(reader, 1) == b""
    os.close(reader)


def test_requests_wait_for_a_daemon_started_in_the_background(daemon):
    start_in_background(daemon.folder)
    start_in_background(daemon.folder)
    assert daemon.run("true").state == "done"
    assert daemon.folder.log.read_text().count(" serves ") == 1


def test_threads_and_forked_children_share_a_client(daemon):
    names = [str(number) for number in range(8)]
    batches = [daemon.submit("true", name=name) for name in names]
    with ThreadPoolExecutor(8) as threads:
        assert [found.name for found in threads.map(daemon.client.status, batches * 20)] == names * 20
    code = """
import os, simsched
client = simsched.Client()
client.status(1)
child = os.fork()
assert all(client.status(1 if child else 2).id == ("1" if child else "2") for _ in range(20))
assert not child or os.waitpid(child, 0)[1] == 0
"""
    subprocess.run([sys.executable, "-c", code], env=daemon.env, check=True, timeout=PATIENCE)


@pytest.mark.parametrize(
    ("obstacle", "words"),
    [("home", "a file of that name is in the way"), ("home/daemon/daemon.log/file", "it is a folder")],
)
def test_a_home_that_cannot_be_used_is_named(daemon, tmp_path, obstacle, words):
    (tmp_path / obstacle).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / obstacle).touch()
    result = daemon.command("submit", "--", "true", env=daemon.env | {"SIMSCHED_HOME": str(tmp_path / "home")})
    assert result.returncode == 1
    assert words in result.stderr and str(tmp_path / "home") in result.stderr


@pytest.mark.parametrize("files", [12, 20])
def test_too_few_descriptors_are_named(daemon, files):
    limit = (files, files)
    result = daemon.command("daemon", "start", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limit))
    assert (result.returncode, "ulimit -" in result.stderr) == (1, True)


def test_a_client_that_can_start_no_thread_says_so(daemon):
    def restrict_memory():  # each thread's stack is as large as the limit on the stack
        resource.setrlimit(resource.RLIMIT_STACK, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    daemon.run("true")
    result = daemon.command("status", preexec_fn=restrict_memory)
    assert (result.returncode, "no more threads" in result.stderr) == (1, True)
