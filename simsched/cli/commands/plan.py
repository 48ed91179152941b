"""`simsched plan`"""

from pathlib import Path
from typing import Any

import click

from simsched.cli.options import json_option, load_scenario, out, planning_options, print_json, scenario_options


@click.command("plan")
@click.argument("source", metavar="SCENARIO")
@scenario_options
@planning_options
@click.option("--start-from", metavar="PLAN", help="Improve on an earlier plan.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Search on N threads. [default: every core]")
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Also write the plan here.")
@json_option
def command(source: str, start_from: str | None, output: Path | None, as_json: bool, **options: Any) -> None:
    """Plan a batch. SCENARIO is a file, or - for standard input."""
    import json

    from simsched.cli.progress import search_progress
    from simsched.formats.plan_json import plan_to_document, read_plan
    from simsched.planning.planner import plan

    scenario = load_scenario(source, options)
    earlier = read_plan(start_from) if start_from else None
    with search_progress() as progress:
        result = plan(scenario, start_from=earlier, progress=progress, **options)
    if as_json:
        print_json(plan_to_document(result))
    else:
        from simsched.report.terminal import show_plan

        show_plan(scenario, result, out())
    if output:
        output.write_text(json.dumps(plan_to_document(result)))
