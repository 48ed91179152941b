import io

import pytest
from rich.cells import cell_len
from rich.console import Console

from simsched.model import Host, Job, Piece, Plan, Scenario
from simsched.report import wording
from simsched.report.terminal import show_outcome, show_plan
from support.loose_plans import loose_plan, unlimited_scenario

SCENARIO = Scenario(Host(2), (Job("a", 5, bus=100), Job("b", 15, bus=100), Job("c", 5)))
PIECES = (Piece("a", 0, 10, (0,)), Piece("b", 0, 20, (1,)), Piece("c", 10, 15, (0,)))
PLAN = Plan("auto", "makespan", 20, 20, 25, PIECES, 16, 25, "at most twice the optimum", ("a note",))


def printed(show, *arguments, width=47, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    show(*arguments, Console(file=file, width=width, force_terminal=False))
    file.seek(0)
    return file.read()


def test_the_chart_is_to_scale_and_marks_slowed_jobs():
    assert printed(show_plan, SCENARIO, PLAN).splitlines()[1:3] == [
        "core 0 |a~~~~~~~~~~~~~~~~~~|c========..........",
        "core 1 |b~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~",
    ]


def test_the_figures():
    text = " ".join(printed(show_plan, SCENARIO, PLAN, width=100).split())
    for words in ("makespan 20 s", "25.0% gap no plan is below 16 s", "20.0% better", "twice the optimum", "a note"):
        assert words in text


def test_what_pressure_costs():
    # b runs at half pace for 10 s, and so loses 5 s of the 25 s for which the two jobs run.
    scenario = Scenario(Host(2), (Job("a", 10, pressure=2), Job("b", 10, sensitivity=0.5)))
    made = Plan("list", "makespan", 15, 15, 20, (Piece("a", 0, 10, (0,)), Piece("b", 0, 15, (1,))))
    text = " ".join(printed(show_plan, scenario, made, width=100).split())
    for words in (
        "|a===",
        "|b~~~",
        "~ slowed by neighbours",
        "lost to pressure 20.0% of the jobs' time; b loses most, 5 s",
    ):
        assert words in text


def test_an_outcome_that_lacks_a_job_claims_no_gain():
    run = Plan("auto", "makespan", 12, 12, 20, (Piece("a", 0, 12, (0,)), Piece("b", 0, 1, (1,))))
    text = " ".join(printed(show_outcome, SCENARIO, PLAN, run, width=80).split())
    assert "a 10 s 12 s +20.0% b 20 s 1 s -95.0% makespan 20 s 12 s energy 25 J 20 J Only 2 of 3 jobs ran." in text


@pytest.mark.parametrize(("encoding", "shown"), [("utf-8", "[red]\\x1b[2J計"), ("ascii", "[red]\\x1b[2J?")])
def test_a_name_stays_text(encoding, shown):
    name = "[red]\x1b[2J計"
    scenario, plan = Scenario(Host(1), (Job(name, 1),)), Plan("x", "makespan", 1, 1, 1, (Piece(name, 0, 1, (0,)),))
    text = printed(show_outcome, scenario, plan, plan, width=80, encoding=encoding)
    assert (text.count(shown), "\x1b" in text) == (3, False)


def test_a_large_host_is_shown_by_its_load():
    plan = Plan("x", "makespan", 1, 1, 1, (Piece("a", 0, 1, tuple(range(32))),))
    rows = printed(show_plan, Scenario(Host(256), (Job("a", 1, cores=32),)), plan).splitlines()[1:9]
    assert [set(row.split()[-1]) for row in rows] == [{"#"}] + [{"."}] * 7


@pytest.mark.parametrize("seed", range(15))
def test_every_row_of_a_chart_fills_the_width(seed):
    scenario = unlimited_scenario(seed)
    rows = printed(show_plan, scenario, loose_plan(scenario, seed), width=80).splitlines()
    assert {cell_len(row) for row in rows[1 : scenario.host.cores + 2]} == {80}


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.25, "0.25 s"), (659.7, "11 min 0 s"), (3599.8, "1 h 0 min"), (-7260, "-2 h 1 min"), (9e5, "10 d 10 h")],
)
def test_durations(seconds, words):
    assert wording.duration(seconds) == words
