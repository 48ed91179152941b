"""`simsched run` as a process: streams, signals, attaching, and the other commands on its batches."""

import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import termios
from contextlib import suppress

import psutil
import pytest

from simsched.run.commands.job_commands import JobCommand
from simsched.run.feeding import HEAD_OF_LIST, MOST_UNFINISHED, WHOLE_LIST, CommandQueue
from simsched.run.printing import KEPT_BYTES
from support.daemon import PATIENCE, is_alive, is_stopped, until

WAIT_FOR_GATE = "until [ -e gate ]; do sleep 0.02; done"


def finish(process):
    output, errors = process.communicate(timeout=PATIENCE)
    return output, errors, process.returncode


def pids_of_jobs(run, count):
    """For jobs that begin with `echo $$ >> pids`."""
    path = run.work / "pids"
    until(lambda: path.exists() and path.read_text().count("\n") >= count)
    return [int(line) for line in path.read_text().split()]


def test_start_up_loads_no_heavy_module(run):
    done = run("echo", ":::", "a", env=run.env | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.stdout == b"a\n" and "simsched.run.session" in loaded
    assert loaded.isdisjoint({"click", "rich", "numpy", "psutil", "simsched.model.job"})


def test_jobs_start_while_input_is_still_coming(run):
    process = run.start("echo", stdin=subprocess.PIPE)
    for line in (b"a\n", b"b\n"):
        process.stdin.write(line)
        assert process.stdout.readline() == line
    assert finish(process) == (b"", b"", 0)
    assert run.latest_batch().counts == {"done": 2}


def test_a_long_list_is_added_in_pieces_and_keeps_its_order(run):
    numbers = b"".join(b"%d\n" % number for number in range(300))
    padding = "x" * 4000  # a long command counts as several jobs
    done = run("-k", f"echo {{}} # {padding}", input=numbers)
    assert (done.stdout, done.stderr, done.returncode) == (numbers, b"", 0)


@pytest.mark.parametrize(("count", "expected"), [(WHOLE_LIST, (WHOLE_LIST, True)), (100_000, (HEAD_OF_LIST, False))])
def test_the_first_request_has_a_whole_list_or_the_head_of_a_long_one(count, expected, monkeypatch):
    monkeypatch.setattr("simsched.run.feeding._PAUSE_SECONDS", PATIENCE)
    monkeypatch.setattr("simsched.run.feeding._GATHERING_SECONDS", PATIENCE)
    commands = (JobCommand(sequence, b"true", b"") for sequence in range(1, count + 1))
    first, is_all = CommandQueue(commands, lambda: count).take_first()
    assert (len(first), is_all) == expected
    assert len(list(commands)) >= count - len(first) - 1


def test_endless_input_is_read_no_faster_than_jobs_end(run):
    with subprocess.Popen(["yes", "600"], stdout=subprocess.PIPE) as source:
        process = run.start("-j1", f"sleep {{}} # {'x' * 50_000}", stdin=source.stdout)
        until(lambda: sum(sum(batch.counts.values()) for batch in run.client.batches(0)) > 150)
        until(lambda: psutil.Process(process.pid).cpu_percent(0.3) == 0)
        assert sum(run.client.batches(0)[0].counts.values()) <= MOST_UNFINISHED * 512 // 50_000 + 2
        process.terminate()
        assert finish(process) == (b"", b"", -signal.SIGTERM)


def test_a_halt_ends_a_run_whose_input_is_still_open(run):
    process = run.start("--halt", "now,fail=1", "exit", stdin=subprocess.PIPE)
    process.stdin.write(b"7\n")
    assert process.wait(PATIENCE) == 7


def test_bad_input_after_the_start_lets_the_earlier_jobs_finish(run):
    process = run.start("echo", stdin=subprocess.PIPE)
    process.stdin.write(b"a\n")
    assert process.stdout.readline() == b"a\n"
    output, errors = process.communicate(b"x" * 200_000 + b"\nb\n", timeout=PATIENCE)
    assert (output, process.returncode) == (b"", 255)
    assert b"job 2 is too long" in errors


@pytest.mark.parametrize(("flag", "early"), [("--lb", b"a\n"), ("-u", b"a\nb")])
def test_output_comes_while_the_job_runs(run, flag, early):
    process = run.start(flag, ":::", f"printf 'a\\nb'; {WAIT_FOR_GATE}; echo c")
    printed = b""
    while len(printed) < len(early) and (more := process.stdout.read(100)):
        printed += more
    assert printed == early
    (run.work / "gate").touch()
    assert finish(process) == (b"a\nbc\n".removeprefix(early), b"", 0)


def test_line_buffering_never_mixes_lines(run):
    done = run("--lb", "-j3", "for i in 1 2 3 4; do printf {}; sleep 0.05; echo {}; done", ":::", "a", "b", "c")
    assert sorted(done.stdout.split()) == [b"aa"] * 4 + [b"bb"] * 4 + [b"cc"] * 4


@pytest.mark.parametrize("flags", [[], ["--lb", "--tag"]])
def test_huge_output_needs_little_memory_and_leaves_the_disk(run, flags):
    size = 2 * KEPT_BYTES
    process = run.start(*flags, f"head -c {size} /dev/zero #", ":::", "a")
    received = peak = 0
    while piece := process.stdout.read(1 << 20):
        if not received % 64:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
        received += len(piece)
    assert (received, process.wait()) == (size + (2 if flags else 0), 0)
    assert peak < size / 2
    logs = run.daemon.folder.logs / run.latest_batch().id
    assert sum(path.stat().st_size for path in logs.iterdir()) < 100_000


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_the_jobs(run, number):
    process = run.start("-j2", "echo $$ >> pids; sleep", ":::", "600", "600", "600")
    pids = pids_of_jobs(run, 2)
    process.send_signal(number)
    assert finish(process) == (b"", b"", -number)
    assert not any(map(is_alive, pids))
    assert run.latest_batch().counts == {"cancelled": 3}


def test_ctrl_z_pauses_the_jobs(run):
    process = run.start(f"echo $$ >> pids; {WAIT_FOR_GATE}; echo", ":::", "a", process_group=0)
    pids_of_jobs(run, 1)
    process.send_signal(signal.SIGTSTP)
    until(lambda: is_stopped(psutil.Process(process.pid)))
    assert run.latest_batch().state == "paused"
    (run.work / "gate").touch()
    process.send_signal(signal.SIGCONT)
    assert finish(process) == (b"a\n", b"", 0)


def test_a_closed_pipe_ends_the_batch(run):
    process = run.start("-j2", ":::", "echo $$ >> pids; sleep 600", f"{WAIT_FOR_GATE}; echo a", "sleep 600")
    (pid,) = pids_of_jobs(run, 1)
    process.stdout.close()
    (run.work / "gate").touch()
    assert (process.wait(PATIENCE), process.stderr.read()) == (-signal.SIGPIPE, b"")
    assert not is_alive(pid)
    assert run.latest_batch().state == "cancelled"


def test_output_that_cannot_be_written_is_kept(run):
    done = run.bash("simsched run -k echo ::: a b > /dev/full")
    assert done.returncode == 255 and b"cannot write to standard output: the disk is full" in done.stderr
    assert run("--attach", re.search(rb"--attach (\d+)", done.stderr)[1]).stdout == b"a\nb\n"


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
@pytest.mark.parametrize("flags", [["-k"], ["-k", "--lb"]])
def test_attaching_prints_the_rest_once(run, number, flags):
    job = f"echo {{}}1; [ {{}} = a ] || {WAIT_FOR_GATE}; echo {{}}2; [ {{}} != c ]"
    process = run.start(*flags, "-j2", "--in-order", "--tag", "--joblog", "log", job, ":::", "a", "b", "c")
    expected = [f"{name}\t{name}{step}\n".encode() for name in "abc" for step in (1, 2)]
    early = [process.stdout.readline() for _ in range(3 if "--lb" in flags else 2)]
    until(lambda: psutil.Process(process.pid).cpu_percent(0.1) == 0)
    process.send_signal(number)
    output, errors, status = finish(process)
    batch = run.latest_batch().id
    assert (output, status) == (b"", -number)
    assert number == signal.SIGKILL or f"`simsched run --attach {batch}`".encode() in errors
    (run.work / "gate").touch()
    rest = run("--attach", batch, cwd="/")
    assert ([*early, *rest.stdout.splitlines(keepends=True)], rest.stderr, rest.returncode) == (expected, b"", 1)
    assert sorted(line.split("\t")[0] for line in (run.work / "log").read_text().splitlines()) == ["1", "2", "3", "Seq"]
    again = run("--attach", batch)
    assert (again.stdout, again.returncode) == (b"", 1)


def test_after_a_hangup_the_input_is_still_read_and_the_job_log_written(run):
    process = run.start("-j1", "--joblog", "log", "echo", stdin=subprocess.PIPE)
    process.stdin.write(b"a\n")
    assert process.stdout.readline() == b"a\n"
    process.send_signal(signal.SIGHUP)
    assert process.stdout.read() == b""
    process.communicate(b"b\ncut sho", timeout=PATIENCE)
    until(lambda: (run.work / "log").read_text().count("\n") == 3)
    rest = run("--attach", run.latest_batch().id)
    assert (rest.stdout, rest.returncode) == (b"b\n", 255) and b"cut off in the middle of a line" in rest.stderr


def test_only_one_process_prints_a_batch(run):
    process = run.start(f"echo $$ >> pids; {WAIT_FOR_GATE}; echo", ":::", "a")
    pids_of_jobs(run, 1)
    batch = run.latest_batch().id
    until((run.daemon.folder.logs / batch / "run.json").exists)
    second = run("--attach", batch)
    assert second.returncode == 255 and f"`kill -HUP {process.pid}` detaches it".encode() in second.stderr
    (run.work / "gate").touch()
    assert finish(process) == (b"a\n", b"", 0)


def test_attaching_needs_a_batch_from_run(run):
    submitted = run.daemon.run("true").id
    for batch, message in [(submitted, b"`simsched run` did not start it"), ("../x", b"there is no batch")]:
        done = run("--attach", batch)
        assert done.returncode == 255 and message in done.stderr


def test_a_killed_daemon_loses_nothing(run):
    process = run.start("-k", "-j2", f"echo $$ >> pids; {WAIT_FOR_GATE}; echo", stdin=subprocess.PIPE)
    process.stdin.write(b"a\nb\nc\n")
    pids_of_jobs(run, 2)
    run.daemon.kill()
    (run.work / "gate").touch()
    output, _ = process.communicate(b"d\n", timeout=PATIENCE)
    assert (output, process.returncode) == (b"a\nb\nc\nd\n", 0)
    assert len(pids_of_jobs(run, 4)) == 4


def test_a_batch_cancelled_from_elsewhere_is_no_success(run):
    process = run.start("echo $$ >> pids; echo a; sleep", ":::", "600")
    pids_of_jobs(run, 1)
    run.client.cancel(run.latest_batch())
    _, errors, status = finish(process)
    assert status == 1 and b"cancelled" in errors


def test_json_status_retry_and_report(run):
    done = run("--json", "--name", "checks", "echo {}; test -e {}", ":::", ".", "late")
    batch = json.loads(done.stdout)
    assert (done.returncode, done.stderr, batch["name"], batch["state"]) == (1, b"", "checks", "failed")
    assert [(job["id"], job["exit_code"]) for job in batch["jobs"]] == [("1", 0), ("2", 1)]
    assert batch["plan"]["makespan"] > 0 and batch["run"]["makespan"] > 0
    assert json.loads(run(batch["batch"], "--json", command="status").stdout)["jobs"] == batch["jobs"]
    assert sorted(run("--attach", batch["batch"]).stdout.split()) == [b".", b"late"]

    (run.work / "late").touch()
    assert run(batch["batch"], command="retry").returncode == 0
    retried = run("--attach", batch["batch"])
    assert (retried.stdout, retried.returncode) == (b"late\n", 0)
    assert run(batch["batch"], "-o", "report.html", command="report").returncode == 0
    assert "test -e late" in (run.work / "report.html").read_text()


def test_json_of_no_input(run):
    done = run("--json", "echo")
    assert (json.loads(done.stdout)["jobs"], done.returncode) == ([], 0)


def test_slots_above_the_cores_are_obeyed_and_numbered(run):
    slots = len(os.sched_getaffinity(0)) + 2
    meet = f"touch {{%}}; until [ $(ls | wc -l) = {slots} ]; do sleep 0.02; done"
    assert run("-j", "+2", "-N0", meet, input=b"\n" * (slots + 3)).returncode == 0
    assert sorted(int(path.name) for path in run.work.iterdir()) == list(range(1, slots + 1))


def test_exclusive_pins_each_job_to_one_core(run):
    assert run("--exclusive", "--in-order", "-N0", "nproc", ":::", "a").stdout == b"1\n"


def test_delay_keeps_starts_apart(run):
    jobs = json.loads(run("--json", "-j3", "--delay", "0.2", "true", ":::", "a", "b", "c").stdout)["jobs"]
    assert max(job["start"] for job in jobs) - min(job["start"] for job in jobs) >= 0.2


@pytest.mark.parametrize("flag", ["--bar", "--eta", "--progress"])
def test_progress_that_is_asked_for_is_shown_off_a_terminal(run, flag):
    done = run(flag, "-k", "echo", ":::", "a", "b")
    assert done.stdout == b"a\nb\n" and done.stderr.endswith(b": 2 of 2 finished\n")


def test_a_terminal_shows_progress_and_a_summary_of_failures(run):
    controller, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 60, 0, 0))
    jobs = ["echo fine", f"{WAIT_FOR_GATE}; seq 11 15 >&2; exit 3 # \x1b[2J"]
    process = run.start("-j1", ":::", *jobs, stdout=terminal, stderr=terminal, env=run.env | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # reading ends in an error once the terminal's other side is closed
        while piece := os.read(controller, 4096):
            shown += piece
            if b"1 of 2 finished, 1 running" in shown:
                (run.work / "gate").touch()
    os.close(controller)
    assert process.wait(PATIENCE) == 1
    lines = [line.rpartition("\r\x1b[K")[2] for line in shown.decode().split("\r\n")]
    assert lines[:7] == ["fine", "11", "12", "13", "14", "15", "simsched: 1 of 2 jobs failed:"]
    assert lines[7].startswith("  job 2, exit status 3: until") and len(lines[7]) == 60
    assert lines[8:11] == ["    13", "    14", "    15"]
    assert b"\x1b[2J" not in shown


def test_a_run_that_the_last_release_recorded_can_be_attached_to(run):
    batch = json.loads(run("--json", "echo", ":::", "a").stdout)["batch"]
    logs = run.daemon.folder.logs / batch
    settings = {"keep_order": False, "buffering": "job", "job_log": None, "halt": None, "total_jobs": None}
    (logs / "run.json").write_text(json.dumps({"version": 1, **settings, "keeps_attempts": False}))
    (logs / "commands").write_text('[1, "echo a", "a\\t"]\n')
    (logs / "sizes").unlink()
    attached = run("--attach", batch)
    assert (attached.stdout, attached.stderr, attached.returncode) == (b"a\ta\n", b"", 0)
