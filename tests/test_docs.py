"""The manual's examples work. Pages that stand alone are run from top to bottom; the others' examples are parsed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

import simsched
from simsched.cli.main import simsched as program

ROOT = Path(__file__).parent.parent
PAGES = sorted(str(page.relative_to(ROOT)) for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
RUNNABLE = ["README.md", "docs/tutorial.md", "docs/api.md", "docs/planning.md", "docs/generate.md"]
BLOCK = re.compile(r"(?:as `(?P<name>[^`]+)`:\n\n)?^```(?P<kind>\w+)\n(?P<body>.*?)^```", re.DOTALL | re.MULTILINE)


def commands(block):
    lines = block["body"].splitlines() if block["kind"] in ("console", "sh") else []
    return [line.removeprefix("$ ") for line in lines if line.removeprefix("$ ").startswith("simsched ")]


@pytest.mark.parametrize("page", RUNNABLE)
def test_a_page_runs(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(*arguments):
        done = subprocess.run(arguments, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True)
        assert done.returncode == 0, (arguments, done.stderr)

    try:
        for block in BLOCK.finditer((ROOT / page).read_text()):
            if block["name"]:
                (tmp_path / block["name"]).write_text(block["body"])
            if block["kind"] == "python":
                run(sys.executable, "-c", block["body"])
            for line in commands(block):
                run("bash", "-o", "pipefail", "-c", line)
    finally:
        simsched.Client().stop_daemon()


@pytest.mark.parametrize("page", PAGES)
def test_a_page_uses_real_commands_flags_and_links(page):
    text = (ROOT / page).read_text()
    for block in BLOCK.finditer(text):
        if block["kind"] == "python":
            compile(block["body"], page, "exec")
        for line in commands(block):
            name, *words = shlex.split(line.split(" | ")[0], comments=True)[1:]
            command = program.get_command(click.Context(program), name)
            if isinstance(command, click.Group):
                command = command.commands[words.pop(0)]
            command.make_parser(click.Context(command)).parse_args(words)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert ((ROOT / page).parent / target).exists(), target


def test_the_api_page_names_the_whole_api():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in simsched.__all__ if f"`{name}" not in text or not getattr(simsched, name)] == []


def test_the_tutorial_figures():
    blocks = {block["name"]: block["body"] for block in BLOCK.finditer((ROOT / "docs/tutorial.md").read_text())}
    Path(os.environ["SIMSCHED_HOME"], "batch.yaml").write_text(blocks["batch.yaml"])
    plan = simsched.plan(simsched.load(Path(os.environ["SIMSCHED_HOME"], "batch.yaml")), evaluations=2000)
    assert (plan.list_value, plan.value, plan.lower_bound) == pytest.approx((1.8 + 1 + 0.1, 2.1, 2.1))
