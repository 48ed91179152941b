"""`simsched report`"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simsched.cli import options as shared
from simsched.cli.batches import whole_of, with_client
from simsched.cli.values import OneOf, Seconds
from simsched.formats.writing import PLAN_FORMATS, plan_format, write_plan
from simsched.model import InputError, Plan, Scenario
from simsched.report import wording

if TYPE_CHECKING:
    from simsched.client.client import DaemonClient

VERSION = 1
DEFAULT_PAGE = "report.html"
_MOST_FAILURES = 10


@dataclass(frozen=True)
class _ReportSubject:
    title: str
    scenario: Scenario
    plan: Plan
    run: Plan | None = None
    notes: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)


@click.command("report")
@click.argument("source", metavar="[BATCH | SCENARIO]", required=False)
@click.option("--plan", "plan_file", metavar="FILE", help="Report on this plan for SCENARIO, instead of planning.")
@shared.scenario_options
@shared.planning_options
@click.option("--what-if", type=Seconds(), default=0.5, help="Time to plan each what-if for. [default: 0.5s]")
@click.option("--bounds-only", is_flag=True, help="Answer the what-ifs with bounds, without planning again.")
@shared.file_option(
    "-o", "--output", help=f"Write to this file; - is standard output. [default: {DEFAULT_PAGE}]", stdout=True
)
@click.option(
    "--to",
    type=OneOf(["html", *PLAN_FORMATS]),
    help="A page, or the run or plan as data. [default: by the file's name]",
)
@click.option("--open", "browse", is_flag=True, help="Open the page in a browser.")
@shared.json_option
@with_client
def command(
    client: "DaemonClient",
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
    """Write a page on a batch, or on the plan for a scenario.

    With neither, it is the latest batch. The page works offline, and says what limits the batch.
    """
    output = output or (DEFAULT_PAGE if to in (None, "html") else "-")
    to = to or (plan_format(output) if output.lower().endswith((".json", ".csv", ".trace")) else "html")
    if as_json and output == "-":
        raise click.UsageError(shared.STANDARD_OUTPUT_TAKEN)
    if source is None or (re.fullmatch("c?[0-9]+", source) and not Path(source).is_file()):
        shared.refuse_flags((*shared.PLANNING, *shared.LOADING, "plan_file"), "a batch is planned already")
        subject = _batch(client, source)
    else:
        subject = _scenario(source, plan_file, options)

    findings: dict[str, Any] = {"version": VERSION, "file": output, "format": to}
    if to == "html":
        from simsched.report.plan_page import write_report

        shown = subject.title, subject.scenario, subject.plan, subject.run
        limit = write_report(output, *shown, notes=subject.notes, what_if_seconds=0 if bounds_only else what_if)
        findings |= {
            "limit": limit.resource,
            "verdict": limit.verdict,
            "what_ifs": [change._asdict() for change in limit.what_ifs],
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


def _batch(client: "DaemonClient", name: str | None) -> _ReportSubject:
    from simsched.cli.batch_text import job_counts, metered

    chosen = name or next((whole_of(batch) or batch.id for batch in client.batches(1)), None)
    if chosen is None:
        raise InputError("no batch has been submitted; for a page on a plan, use `simsched report SCENARIO`")
    batch = client.status(chosen)
    if batch.plan is None:
        raise InputError(f"batch {batch.id} has no plan to report on (its state is {batch.state})")
    notes = [] if batch.state == "done" else [f"The batch's state is {batch.state}: {job_counts(batch)}."]
    notes += batch.notes
    troubled = [job for job in batch.jobs if job["state"] == "failed"][:_MOST_FAILURES]
    notes += (f"Job {wording.plain(job['id'])} failed: {job.get('reason') or job['exit_code']}" for job in troubled)
    if batch.simulated:
        notes.append("The batch was simulated: no job really ran.")
    notes += metered(batch)
    title = f"Batch {batch.id}{f': {batch.name}' if batch.name else ''}"
    failed = [job["id"] for job in batch.jobs if job["state"] != "done"] if batch.run else []
    return _ReportSubject(title, client.scenario(batch), batch.plan, batch.run, notes, failed)


def _scenario(source: str, plan_file: str | None, options: dict[str, Any]) -> _ReportSubject:
    from simsched.cli.plans import judged, planned, replayed

    if plan_file:
        shared.refuse_flags(shared.PLANNING, "--plan gives a plan already")
    scenario = shared.load_scenario(source, options)
    plan = judged(scenario, replayed(scenario, plan_file)[1]) if plan_file else planned(scenario, options)
    return _ReportSubject("Standard input" if source == "-" else Path(source).name, scenario, plan)
