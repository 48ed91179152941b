"""`simsched report`"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from simsched.cli import options as shared
from simsched.model import InputError, NoPlanError, Plan, Scenario

VERSION = 1
DEFAULT_PAGE = "report.html"
_PLANNING = ("algorithm", "time_limit", "evaluations", "seed", "parameters")
_READING = ("format", "cores", "objective", "encoding", "plan_file")


@dataclass(frozen=True)
class _Subject:
    title: str
    scenario: Scenario
    plan: Plan
    run: Plan | None = None
    notes: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


@click.command("report")
@click.argument("source", metavar="[BATCH|SCENARIO]", required=False)
@click.option("--plan", "plan_file", metavar="FILE", help="Report on this plan for SCENARIO, instead of planning.")
@shared.scenario_options
@shared.planning_options
@click.option("--what-if", type=shared.Seconds(), default=0.5, help="Time to plan each what-if for. [default: 0.5]")
@click.option("--bounds-only", is_flag=True, help="Answer the what-ifs with bounds, without planning again.")
@click.option("-o", "--output", metavar="FILE", help=f"Write here; - is standard output. [default: {DEFAULT_PAGE}]")
@click.option(
    "--to",
    type=click.Choice(["html", "json", "csv", "batsim", "trace"]),
    help="A page, or the run or plan as data. [default: by the file's name]",
)
@click.option("--open", "browse", is_flag=True, help="Open the page in a browser.")
@shared.json_option
def command(
    source: str | None,
    plan_file: str | None,
    what_if: float,
    bounds_only: bool,
    output: str | None,
    to: str | None,
    browse: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Write a page on a batch (by default the latest), or on the plan for a scenario."""
    from simsched.formats.writing import plan_format, write_plan

    output = output or (DEFAULT_PAGE if to in (None, "html") else "-")
    to = to or (plan_format(output) if output.lower().endswith((".json", ".csv", ".trace")) else "html")
    if as_json and output == "-":
        raise click.UsageError("--json and the report cannot both have standard output; give -o FILE")
    if source is None or (source.removeprefix("c").isdecimal() and not Path(source).is_file()):
        _refuse(_PLANNING + _READING, "a batch is planned already")
        subject = _batch(source)
    else:
        subject = _planned(source, plan_file, options)

    findings: dict[str, Any] = {"version": VERSION, "file": output, "format": to}
    if to == "html":
        from simsched.report.plan_page import write_report

        shown = subject.title, subject.scenario, subject.plan, subject.run
        limit = write_report(output, *shown, notes=subject.notes, what_if_seconds=0 if bounds_only else what_if)
        findings |= {
            "limit": limit.resource,
            "verdict": limit.verdict,
            "what_ifs": [own._asdict() for own in limit.what_ifs],
        }
    else:
        write_plan(subject.scenario, subject.run or subject.plan, output, to, failed=subject.failed)
    if as_json:
        shared.print_json(findings)
    elif output != "-":
        click.echo("\n".join(filter(None, [findings.get("verdict"), f"Wrote {click.format_filename(output)}"])))
    if browse and output != "-":
        import webbrowser

        webbrowser.open(Path(output).absolute().as_uri())


def _refuse(names: tuple[str, ...], why: str) -> None:
    context = click.get_current_context()
    for parameter in context.command.params:
        if parameter.name in names and context.get_parameter_source(parameter.name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{parameter.opts[-1]} does not apply: {why}")


def _batch(name: str | None) -> _Subject:
    from simsched.cluster.client import ClusterClient
    from simsched.report import wording

    client = ClusterClient()
    chosen = name or next((batch.id for batch in client.batches(1)), None)
    if chosen is None:
        raise InputError("no batch has been submitted; for a page on a plan, use `simsched report SCENARIO`")
    batch = client.status(chosen)
    if batch.plan is None:
        raise InputError(f"batch {batch.id} has no plan to report on (its state is {batch.state})")
    notes = [*batch.notes]
    if batch.state != "done":
        counts = ", ".join(f"{count:,} {state}" for state, count in batch.counts.items() if count)
        notes.insert(0, f"The batch's state is {batch.state}: {counts}.")
    troubled = [job for job in batch.jobs if job["state"] == "failed"]
    notes += (
        f"Job {wording.plain(job['id'])} failed: {job.get('reason') or job['exit_code']}" for job in troubled[:10]
    )
    if batch.simulated:
        notes.append("The batch was simulated: no job really ran.")
    if batch.measured_energy is not None:
        notes.append(f"The whole machine used {wording.energy(batch.measured_energy)} meanwhile, by its own meter.")
    title = f"Batch {batch.id}{f': {batch.name}' if batch.name else ''}"
    failed = [job["id"] for job in batch.jobs if job["state"] != "done"] if batch.run else []
    return _Subject(title, client.scenario(batch), batch.plan, batch.run, notes, failed)


def _planned(source: str, plan_file: str | None, options: dict[str, Any]) -> _Subject:
    from simsched.cli.progress import search_progress
    from simsched.planning.planner import plan

    title = "Standard input" if source == "-" else Path(source).name
    if plan_file:
        _refuse(_PLANNING, "--plan gives a plan already")
    scenario = shared.load_scenario(source, options)
    if plan_file:
        return _Subject(title, scenario, _given(scenario, plan_file))
    with search_progress() as progress:
        return _Subject(title, scenario, plan(scenario, progress=progress, **options))


def _given(scenario: Scenario, plan_file: str) -> Plan:
    """The plan as it replays. Its file's figures may be for other job times, so none is taken on trust."""
    from simsched.formats.plan_json import read_plan
    from simsched.planning.bounds import lower_bound
    from simsched.planning.effort import Effort
    from simsched.planning.planner import plan
    from simsched.simulation.replay import simulate

    stated = read_plan(plan_file)
    try:
        replay = simulate(scenario, stated)
    except InputError as error:
        raise InputError(f"{plan_file}: {error}") from None
    if not replay.breaches:
        bound = lower_bound(scenario, Effort.within(1.0), replay.value)
        replay = replace(replay, lower_bound=float(min(bound, replay.value)))
    try:
        return replace(replay, list_value=plan(scenario, "list").value)
    except NoPlanError:
        return replay
