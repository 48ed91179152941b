"""Plans and outcomes in the terminal."""

from collections.abc import Iterator

from rich.console import Console
from rich.table import Table
from rich.text import Text

from simsched.model import Plan, Scenario
from simsched.report import wording
from simsched.report.outcome import compare_jobs, job_rows, total_rows
from simsched.report.pressure import pressure_loss
from simsched.report.text_gantt import text_gantt
from simsched.report.text_tables import cell, encodable, labelled


def show_plan(scenario: Scenario, plan: Plan, console: Console) -> None:
    """The Gantt chart, the figures, the bound, the gain over `list`, and what else the plan has to say."""
    size = f"{wording.counted(len(scenario.jobs), 'job')} on {wording.counted(scenario.host.cores, 'core')}"
    how = f"planned by {wording.plain(plan.algorithm)}" if plan.slots is None else wording.sharing(plan)
    console.print(Text(f"{size}, {how}", "bold"))
    _show_gantt(scenario, plan, console, plan.makespan)
    console.print()
    table = labelled()
    for label, headline, detail in _figures(scenario, plan):
        words = Text.assemble((headline, "bold"), "  " if headline and detail else "", wording.plain(detail))
        table.add_row(label, encodable(words, console))
    console.print(table)


def show_outcome(scenario: Scenario, plan: Plan, run: Plan, console: Console) -> None:
    """What was predicted beside what happened."""
    if not run.pieces:
        console.print("No job ran.")
        return
    for title, shown in (("Predicted", plan), ("Actual", run)):
        console.print(Text(title, "bold"))
        _show_gantt(scenario, shown, console, max(plan.makespan, run.makespan), observed=shown is run)
    console.print()
    jobs = compare_jobs(plan, run)
    whole = len(jobs) == len(scenario.jobs)
    table = Table(box=None, pad_edge=False)
    table.add_column(max_width=40, no_wrap=True)
    for heading in ("predicted", "actual", "difference"):
        table.add_column(heading, justify="right")
    worst = job_rows(scenario, jobs)
    for name, *cells in worst:
        table.add_row(cell(name, console), *cells)
    for cells in total_rows(plan, run, whole=whole):
        table.add_row(*cells, style="bold")
    console.print(table)
    if len(jobs) > len(worst):
        console.print(Text(f"These are the {len(worst)} of {len(jobs):,} jobs furthest from their predictions.", "dim"))
    if not whole:
        console.print(Text(f"Only {len(jobs):,} of {len(scenario.jobs):,} jobs ran.", "dim"))
    for note in run.notes:
        console.print(cell(note, console, "dim"))


def _figures(scenario: Scenario, plan: Plan) -> Iterator[tuple[str, str, str]]:
    details = {
        "makespan": f"deadline {wording.duration(scenario.deadline)}" if scenario.deadline else "",
        "energy": f"budget {wording.energy(scenario.energy_budget)}" if scenario.energy_budget else "",
    }
    values = {plan.objective: plan.value} | {"makespan": plan.makespan, "energy": plan.energy}
    for name, value in values.items():
        yield wording.OBJECTIVE_NAMES.get(name, name), wording.objective_value(name, value), details.get(name, "")
    speeds = {piece.speed for piece in plan.pieces}
    if speeds and not scenario.host.speeds.fixed:
        yield "speeds", " to ".join(dict.fromkeys(map(wording.number, (min(speeds), max(speeds))))), ""
    if loss := pressure_loss(scenario, plan):
        if loss.share > wording.TOO_SMALL_TO_SHOW:
            yield "lost to pressure", wording.percent(round(loss.share, 4)), f"of the jobs' time; {loss.detail}"
        else:
            yield "lost to pressure", "nothing", ""
    if bound := wording.against_bound(plan):
        yield "against the bound", *bound
    if plan.algorithm != "list" and (gain := wording.against_list(plan)):
        yield "against file order", *gain
    if plan.guarantee:
        yield "guarantee", "", plan.guarantee
    for note in wording.plan_notes(scenario, plan):
        yield "note", "", note


def _show_gantt(scenario: Scenario, plan: Plan, console: Console, span: float, *, observed: bool = False) -> None:
    for row in text_gantt(scenario, plan, console.width, span, observed=observed):
        console.print(encodable(row, console), no_wrap=True, overflow="crop")
