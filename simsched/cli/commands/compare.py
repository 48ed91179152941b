"""`simsched compare`"""

from typing import Any

import click

from simsched.cli import options as shared
from simsched.cli import sweeping
from simsched.model import NoPlanError, SimschedError


@sweeping.limit_of_each_run(2)
@click.command("compare")
@click.argument("source", metavar="SCENARIO")
@shared.scenario_options
@shared.effort_options
@sweeping.html_option
@shared.json_option
def command(source: str, html: str | None, as_json: bool, **options: Any) -> None:
    """Run every algorithm that accepts the scenario, and tabulate them.

    They run one after another, each with every core and the same limit.
    """
    from simsched.planning.effort import usable_cores
    from simsched.planning.sweeps import Algorithm, Trial, sweep, tables
    from simsched.planning.table import PLANNERS
    from simsched.report import sweeps as report

    scenario = shared.load_scenario(source, options)
    trials, refusals = [], []
    for name, planner in PLANNERS.items():
        trial = Trial(source, scenario, Algorithm(name), workers=usable_cores(), **options)
        if cause := planner.refusal(scenario):
            refusals.append(trial.row("refused", message=f"it cannot handle {cause}"))
        else:
            trials.append(trial)
    with sweeping.stoppable(), sweeping.counting("compare") as progress:
        rows = sweep(trials, processes=1, progress=progress)
    rows.sort(key=lambda row: (row.value is None, float(f"{row.value or 0:.9g}")))

    if html:
        report.write_comparison(html, rows, refusals)
    bound = report.best_bound(rows)
    if as_json:
        shared.print_json(tables.to_document(rows + refusals) | {"lower_bound": bound})
    else:
        notes = [f"No plan is below {bound:.6g}; the gaps are to that bound."] if bound is not None else []
        notes += [f"Not for this scenario: {', '.join(row.algorithm for row in refusals)}."] * bool(refusals)
        sweeping.show_table(*report.comparison_table(rows), notes + report.mishaps(rows))
    if failed := [row.algorithm for row in rows if row.status == "failed"]:
        raise SimschedError(f"{', '.join(failed)} failed")
    if rows[0].value is None:
        raise NoPlanError(rows[0].message or "no algorithm found a plan")
