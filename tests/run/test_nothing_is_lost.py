"""No job is repeated, and no output or input is lost, under exit status 0."""

import csv
import os
import shutil
import signal
import subprocess

import psutil
import pytest

from simsched.run.commands.inputs import InputRows
from simsched.run.commands.job_commands import JobCommands, style_of
from simsched.run.parsing.command_line import parse_command_line
from simsched_daemon.supervisor.messages import JOURNAL
from support.daemon import PATIENCE, is_stopped, until

WAIT_FOR_GATE = "until [ -e gate ]; do sleep 0.02; done"
NUMBERS = [str(number) for number in range(1, 9)]


def logged(run):
    path = run.work / "log"
    return sorted(line.split("\t")[0] for line in path.read_text().splitlines()[1:]) if path.exists() else []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_jobs_that_wait_for_their_turn_to_be_printed_are_not_run_again(run, number):
    job = f"[ {{}} != 1 ] || {WAIT_FOR_GATE}; echo {{}} | tee -a ran"
    line = ["-k", "-j2", "--in-order", "--joblog", "log", job, ":::", *NUMBERS]
    process = run.start(*line)
    until(lambda: logged(run) == NUMBERS[1:])
    process.send_signal(number)
    output, errors = process.communicate(timeout=PATIENCE)
    if number == signal.SIGKILL:
        output = run("--attach", run.daemon.wait(run.client.cancel(run.latest_batch())).id).stdout
    assert (output.decode().split(), errors, process.returncode) == (NUMBERS[1:], b"", -number)
    (run.work / "gate").touch()
    assert run("--resume", *line).stdout == b"1\n"
    assert sorted((run.work / "ran").read_text().split()) == logged(run) == NUMBERS


def test_a_reader_that_does_not_read_holds_up_neither_the_job_log_nor_the_end(run):
    process = run.start("--joblog", "log", "seq 100000; echo end", ":::", *NUMBERS)
    until(lambda: logged(run) == NUMBERS)
    process.terminate()
    assert process.wait(PATIENCE) == -signal.SIGTERM
    batch = run.latest_batch().id
    assert f"`simsched run --attach {batch}` prints the output of 8 more".encode() in process.stderr.read()
    assert run("--attach", batch).stdout.count(b"end") == len(NUMBERS)


def test_a_halt_prints_the_finished_jobs_that_it_has_logged(run):
    done = run("-k", "-j2", "--halt", "now,fail=1", "--joblog", "log", ":::", "sleep 600", "echo a", "exit 3")
    assert (done.stdout, done.returncode, logged(run)) == (b"a\n", 3, ["2", "3"])


@pytest.mark.parametrize("harm", ["file", "errors", "shorter", "folder"])
def test_output_that_was_deleted_before_it_was_printed_is_an_error(run, harm):
    process = run.start("-k", "-j2", ":::", WAIT_FOR_GATE, "echo out; echo errors >&2", "true")
    until(lambda: any(batch.counts.get("done") == 2 for batch in run.client.batches(0)))
    batch = run.latest_batch().id
    logs = run.daemon.folder.logs / batch
    until((logs / "run.json").exists)
    if harm == "folder":
        shutil.rmtree(logs)
    elif harm == "shorter":
        os.truncate(logs / "1.log", 1)
    else:
        (logs / ("1.log" if harm == "file" else "1.err")).unlink()
    (run.work / "gate").touch()
    _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 255 and b"is missing: it was deleted from" in errors
    assert harm == "folder" or b"the output of job 2 is missing" in errors
    assert run("--attach", batch).returncode == 255


def test_a_retry_that_prints_nothing_misses_nothing(run):
    done = run("--retries", "2", "[ -e {} ] || { echo first; touch {}; false; }", ":::", "tried")
    assert (done.stdout, done.stderr, done.returncode) == (b"", b"", 0)


@pytest.mark.parametrize(
    ("line", "megabytes"),
    [
        ("seq 60 | simsched run -N0 head -c 1000000 /dev/zero | wc -c", 60),
        ("seq 20 | simsched run -N0 head -c 3000000 /dev/zero | { sleep 2; wc -c; }", 60),
        ("simsched run -u head -c 120000000 ::: /dev/zero | wc -c", 120),
    ],
)
def test_more_output_than_the_disk_holds_passes_through_it(run, line, megabytes):
    (run.work / "home").mkdir()
    mount = "mount -t tmpfs -o size=32m none home"
    if run.bash(f"unshare -Urm {mount}").returncode:
        pytest.skip("needs user and mount namespaces")
    script = f'{mount}; set -o pipefail; {line}; echo "status $?"; simsched daemon stop > /dev/null 2>&1'
    done = run.bash('unshare -Urm bash -c "$S"', env=run.env | {"S": script, "SIMSCHED_HOME": str(run.work / "home")})
    assert (done.stdout, done.stderr) == (b"%d000000\nstatus 0\n" % megabytes, b"")


def test_attaching_to_a_paused_batch_says_how_to_resume_it(run):
    process = run.start(f"touch began; {WAIT_FOR_GATE}; echo", ":::", "a")
    until((run.work / "began").exists)
    batch = run.latest_batch().id
    until((run.daemon.folder.logs / batch / "run.json").exists)
    process.kill()
    run.client.pause(batch)
    attached = run.start("--attach", batch)
    assert f"batch {batch} is paused; `simsched resume {batch}`".encode() in attached.stderr.readline()
    (run.work / "gate").touch()
    run.client.resume(batch)
    assert (*attached.communicate(timeout=PATIENCE), attached.returncode) == (b"a\n", b"", 0)


def test_a_batch_whose_input_failed_midway_is_no_success_later(run):
    process = run.start("echo", stdin=subprocess.PIPE)
    process.stdin.write(b"a\n")
    assert process.stdout.readline() == b"a\n"
    process.communicate(b"x" * 200_000 + b"\nb\n", timeout=PATIENCE)
    for flags in ([], ["--json"]):
        attached = run(*flags, "--attach", run.latest_batch().id)
        assert attached.returncode == 255 and b"only a part of its input: the command line of job 2" in attached.stderr


def jobs_of(*words, skipped=()):
    options = parse_command_line(words)
    return JobCommands(options, style_of(options), InputRows(options, False, print), bytes, skipped)


@pytest.mark.parametrize("flags", ["", "--link", "-n2", "-N0", "-X -j2", "-r", "--header :"])
@pytest.mark.parametrize("sources", ["a,b,,c", "a,b,c,:::,1,2", "a,b,c,:::+,1,2,:::,x,y", "a,:::", ":::"])
def test_jobs_are_counted_as_they_are_made(flags, sources):
    words = [*flags.split(), "echo", ":::", *sources.split(",")]
    counted = jobs_of(*words, skipped={2, 99})
    made = list(jobs_of(*words, skipped={2, 99}))
    assert (counted.count(), list(counted)) == (len(made), made)


def test_a_billion_combinations_are_counted_without_being_made():
    jobs = jobs_of("echo", *[":::", *map(str, range(1000))] * 3)
    assert (jobs.count(), next(iter(jobs)).line) == (10**9, b"echo 0 0 0")


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-8")])
def test_a_job_log_that_a_spreadsheet_saved_is_resumed_and_keeps_its_form(run, delimiter, encoding):
    header = ["Note", "Seq", "Host", "Starttime", "JobRuntime", "Send", "Receive", "Exitval", "Signal", "Command"]
    rows = [["café", 1, ":", "1,7E+09", 1, 0, 0, 0, 0, 'echo "a,b"'], ["", 2, ":", 1, 1, 0, 0, 3, 0, "exit 3"]]
    with (run.work / "log").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *rows])
    line = ["-k", "--joblog", "log", 'echo "x,y;"', ":::", "a", "b", "c"]
    assert run("--resume", *line).stdout == b"x,y; c\n"
    assert run("--resume-failed", *line).stdout == b"x,y; b\n"
    with (run.work / "log").open(encoding=encoding, newline="") as file:
        added = list(csv.DictReader(file, delimiter=delimiter))[2:]
    assert [(row["Seq"], row["Command"]) for row in added] == [("3", 'echo "x,y;" c'), ("2", 'echo "x,y;" b')]


def test_a_batch_whose_client_died_with_input_unread_is_no_success(run):
    process = run.start("echo", stdin=subprocess.PIPE)
    process.stdin.write(b"a\n")
    assert process.stdout.readline() == b"a\n"
    batch = run.latest_batch().id
    process.kill()
    attached = run("--attach", batch)
    assert attached.returncode != 0 and b"input" in attached.stderr
    assert run.client.status(batch).state == "failed"


def test_clean_leaves_the_output_that_a_slow_reader_has_not_had(run):
    process = run.start("head -c 1000000", ":::", "/dev/zero", "/dev/zero")
    first = process.stdout.read(1)
    batch = run.daemon.wait(run.latest_batch())
    assert batch.id not in run.client.clean()
    refused = run(batch.id, command="clean")
    assert refused.returncode != 0 and b"still printing" in refused.stderr
    assert len(first + process.communicate(timeout=PATIENCE)[0]) == 2_000_000 and process.returncode == 0


@pytest.mark.parametrize(
    "record",
    [
        '{"launch": 1}',
        '{"launch": 1, "origin": 0, "timeout": null, "spans": []}',
        '{"launch": 1, "origin": "x", "timeout": null, "spans": [[0, null, null]]}',
        '{"launch": [], "origin": 0, "timeout": null, "spans": [[0, null, null]]}',
        '{"launch": 1, "origin": 0, "timeout": null, "spans": [[0, 1, null]], "ended": true}',
        "[1]\n7\nnull\n\x00",
    ],
)
def test_a_malformed_journal_holds_up_no_later_run(run_alone, record):
    run_alone.daemon.folder.make()
    (run_alone.daemon.folder.own / JOURNAL).write_text(f"{record}\n")
    done = run_alone("echo", ":::", "a")
    assert (done.returncode, done.stdout) == (0, b"a\n")


def test_pause_and_resume_reach_a_nested_run(run):
    (run.work / "inner").write_text(f"echo $$ > pid.new; mv pid.new pid; {WAIT_FOR_GATE}")
    process = run.start("simsched run sh ::: {}", ":::", "inner")
    until((run.work / "pid").exists)
    inner = psutil.Process(int((run.work / "pid").read_text()))
    outer = run.client.batches(0)[-1]
    for _ in range(5):
        run.client.pause(outer)
        until(lambda: is_stopped(inner))
        run.client.resume(outer)
        until(lambda: not is_stopped(inner))
    (run.work / "gate").touch()
    assert process.wait(PATIENCE) == 0
