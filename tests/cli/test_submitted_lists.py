"""Lists of commands, from the file to real processes."""

import json
import os

import pytest

from support.daemon import Daemon


@pytest.fixture(scope="module")
def cli(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("home")) as daemon:
        yield daemon


def test_the_shell_is_the_user_s_choice(cli):
    (cli.work / "braces.txt").write_text("true\necho {1..3} > braces\n")
    assert "braces.txt:2: `{1..3}`" in cli.command("submit", "braces.txt", "--wait").stderr
    assert (cli.work / "braces").read_text() == "{1..3}\n"
    assert "`{1..3}`" not in cli.command("submit", "braces.txt", "--wait", "--shell", "bash").stderr
    assert (cli.work / "braces").read_text() == "1 2 3\n"


def test_an_exported_function_works_under_bash(cli):
    (cli.work / "function.txt").write_text("make_it made\n")
    env = cli.env | {"BASH_FUNC_make_it%%": '() { touch "$1"\n}'}
    assert "the exported function `make_it`" in cli.command("convert", "function.txt", env=env).stderr
    assert cli.command("submit", "function.txt", "--wait", "--shell", "bash", env=env).returncode == 0
    assert (cli.work / "made").exists()


@pytest.mark.parametrize(
    "arguments", [["commands", "--shell", "no-such-shell"], ["--shell", "no-such-shell", "--", "true"]]
)
def test_a_shell_that_cannot_be_used_is_refused(cli, arguments):
    result = cli.command("submit", *arguments)
    assert (result.returncode, "--shell" in result.stderr) == (2, True)


def test_no_line_of_a_script_is_run(cli):
    (cli.work / "data").mkdir()
    for path in ("keep.tmp", "data/old.tmp"):
        (cli.work / path).touch()
    (cli.work / "tidy.txt").write_text("cd data\nrm -f *.tmp\n")
    refused = cli.command("submit", "tidy.txt", "--wait")
    assert (refused.returncode, "tidy.txt:1:" in refused.stderr) == (2, True)
    advised = refused.stderr.split("`simsched submit ")[1].split("`")[0].split()
    assert cli.command("submit", "--wait", *advised).returncode == 0
    assert [path.name for path in cli.work.rglob("*.tmp")] == ["keep.tmp"]


def test_a_command_keeps_its_bytes(cli):
    names = [b"caf\xe9.dat", b"\xff\xfe\x81", "a\u2028b\xa0".encode(), b"c\x0c"]
    (cli.work / "bytes.txt").write_bytes(b"".join(b"touch " + name + b"\r\n" for name in names) + b"ls no-\xe9\r\n")
    batch = json.loads(cli.command("submit", "bytes.txt", "--wait", "--json").stdout)
    assert [job["state"] for job in batch["jobs"]] == ["done", "done", "done", "done", "failed"]
    assert set(names) <= {os.fsencode(path.name) for path in cli.work.iterdir()}
    for arguments in (["status", batch["batch"]], ["report", batch["batch"], "--to", "csv"], ["convert", "bytes.txt"]):
        result = cli.command(*arguments)
        assert (result.returncode, "Traceback" in result.stderr) == (0, False)
