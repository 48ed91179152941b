import json
import subprocess
import sys

import pytest

SCENARIO = "host: {cores: 2}\njobs: [{id: a, time: 2}, {id: b, time: 2}, {id: c, time: 4}]\n"


def simsched(*arguments, text=SCENARIO, cwd=None, flags=()):
    command = [sys.executable, *flags, "-m", "simsched", *arguments]
    return subprocess.run(command, input=text, cwd=cwd, capture_output=True, text=True)


def test_json_is_all_that_is_printed_and_is_what_the_file_holds(tmp_path):
    done = simsched("plan", "-", "--json", "-o", "plan.json", cwd=tmp_path)
    plan = json.loads(done.stdout)
    assert (plan["version"], plan["value"], plan["lower_bound"], plan["gap"], plan["list_value"]) == (1, 4, 4, 0, 6)
    assert json.loads((tmp_path / "plan.json").read_text()) == plan


def test_flags_override_the_file():
    done = simsched("plan", "-", "--json", "-a", "list", "--cores", "1", "--objective", "total_completion")
    assert json.loads(done.stdout)["value"] == 2 + 4 + 8


@pytest.mark.parametrize(
    ("arguments", "text", "status", "message"),
    [
        ([], SCENARIO + "deadline: 3\n", 1, "that is proven"),
        (["-a", "two-core-lateness"], SCENARIO, 2, "cannot handle the objective makespan; these can: auto"),
        (["--time-limit", "soon"], SCENARIO, 2, "duration"),
        (["-o", "missing/plan.json"], SCENARIO, 2, "no such folder"),
        (["--start-from", "missing.json"], SCENARIO, 2, "missing.json: No such file"),
    ],
)
def test_a_failure_is_one_message_and_a_status(arguments, text, status, message, tmp_path):
    done = simsched("plan", "-", *arguments, text=text, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("argument", ["--help", "status"])
def test_quick_commands_load_no_numeric_library(argument):
    done = simsched(argument, flags=["-X", "importtime"])
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "click" in loaded
    assert not loaded & {"numba", "cvxpy", "numpy", "distributed"}
