"""Batches as the terminal shows them."""

import re
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from simsched.cli.options import out
from simsched.hardware.sysfs import cpu_list
from simsched.report import wording

if TYPE_CHECKING:
    from simsched.client.batch import Batch
    from simsched.client.client import DaemonClient

MOST_ROWS = 30
MOST_CHARTED = 1000  # jobs; a terminal cannot tell more apart
_BY_INTEREST = ("failed", "interrupted", "running", "suspended", "cancelled", "skipped", "queued", "done")


def job_counts(batch: "Batch") -> str:
    return ", ".join(f"{batch.counts[state]:,} {state}" for state in _BY_INTEREST if state in batch.counts)


def _time_taken(batch: "Batch") -> str:
    facts = batch.document
    if batch.finished or facts["started"] is None:
        return wording.duration(facts["makespan"]) if facts["makespan"] else ""
    so_far = wording.duration(round(max(time.time() - facts["started"], 0)))
    if facts.get("seconds_left") is not None and not facts.get("open"):
        return f"{so_far}, about {wording.duration(max(round(facts['seconds_left']), 1))} left"
    if facts["predicted_makespan"]:
        return f"{so_far} of about {wording.duration(facts['predicted_makespan'])}"
    return so_far


def headline(batch: "Batch") -> str:
    return " · ".join(
        filter(None, [f"Batch {batch.id}: {_marked(batch.state, batch)}", job_counts(batch), _time_taken(batch)])
    )


def _marked(text: str, batch: "Batch") -> str:
    return f"{text} (simulated)" if batch.simulated else text


def _table(rows: Sequence[Sequence[str]]) -> None:
    rows = [[wording.plain(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    for index, row in enumerate(rows):
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        click.secho("  ".join(cells).rstrip(), bold=not index or None)


def show_batches(batches: Sequence["Batch"]) -> None:
    if not batches:
        click.echo("There are no batches. `simsched submit` queues one.")
        return
    rows = [("batch", "state", "submitted", "jobs", "time", "name")]
    for batch in batches:
        submitted = time.strftime("%Y-%m-%d %H:%M", time.localtime(batch.document["submitted"]))
        name = _marked(wording.shortened(batch.name, 40), batch)
        rows.append((batch.id, batch.state, submitted, job_counts(batch), _time_taken(batch), name))
    _table(rows)
    for problem in dict.fromkeys(filter(None, (batch.document["problem"] for batch in batches))):
        click.echo(f"Held up: {wording.plain(problem)}")
    for batch in batches:
        if "running" not in batch.counts and not batch.document["problem"] and batch.document.get("waiting"):
            click.echo(wording.plain(f"Batch {batch.id} waits: {batch.document['waiting']}."))


def show_batch(client: "DaemonClient", batch: "Batch", every_job: bool = False) -> None:
    """Predicted beside actual once there is a run and there were estimates, then whatever needs the user's eye."""
    small = len(batch.jobs) <= MOST_CHARTED or batch.simulated
    compared = bool(small and batch.document["predicted_makespan"] and batch.run and batch.run.pieces)
    if compared and batch.plan and batch.run:
        from simsched.report.terminal import show_outcome, show_plan

        if batch.simulated:
            show_plan(client.scenario(batch), batch.plan, out())
        else:
            show_outcome(client.scenario(batch), batch.plan, batch.run, out())
        click.echo()
    jobs = [job for job in batch.jobs if every_job or not compared or job["state"] != "done"]
    if len(jobs) > MOST_ROWS and not every_job:
        jobs = [job for job in jobs if job["state"] != "done"]
        jobs = sorted(jobs, key=lambda job: _BY_INTEREST.index(job["state"]))[:MOST_ROWS]
    if jobs:
        commands = _commands(client, batch, jobs) if small else {}
        rows = [_job_row(job, commands.get(job["id"], "")) for job in jobs]
        _table([("job", "state", "CPUs", "time", "command" if commands else "", ""), *rows])
        if len(jobs) < len(batch.jobs):
            click.echo(f"`simsched status {batch.id} --all` lists all {len(batch.jobs):,} jobs.")
    if batch.simulated and batch.plan:
        from simsched.estimation.ranges import range_sentence

        scenario = client.scenario(batch)
        if sentence := range_sentence(batch.plan.makespan, scenario.jobs, scenario.host.cores):
            click.echo(sentence)
    if client.has_undelivered_output(batch):
        click.echo(f"`simsched run --attach {batch.id}` prints the output that has not been shown.")
    for line in _remarks(batch):
        click.echo(wording.plain(line))
    click.secho(headline(batch), bold=True)


def _commands(client: "DaemonClient", batch: "Batch", jobs: Sequence[dict[str, Any]]) -> dict[str, str]:
    """Where ids are made up, as in a list of commands, they alone do not say which job is which."""
    if not any(re.fullmatch("(job)?[0-9]+", job["id"]) for job in jobs):
        return {}
    return {job.id: wording.shortened(wording.command(job), 40) for job in client.scenario(batch).jobs}


def _job_row(job: dict[str, Any], command: str) -> tuple[str, ...]:
    seconds = "" if job["end"] is None else wording.duration(job["end"] - job["start"])
    remarks = [job["reason"], job.get("waiting"), f"{job['attempts']} attempts" if job["attempts"] > 1 else None]
    place = " ".join(filter(None, [job.get("host"), cpu_list(job["cpus"])]))
    return job["id"], job["state"], place, seconds, command, "; ".join(filter(None, remarks))


def metered(batch: "Batch") -> list[str]:
    if batch.measured_energy is None:
        return []
    return [f"The whole machine used {wording.energy(batch.measured_energy)} meanwhile, measured by RAPL."]


def _remarks(batch: "Batch") -> list[str]:
    remarks = batch.notes
    facts = batch.document
    if len(batch.jobs) > MOST_CHARTED and facts["predicted_makespan"] and facts["makespan"] and not batch.simulated:
        predicted, actual = (wording.duration(facts[key]) for key in ("predicted_makespan", "makespan"))
        remarks.append(f"Predicted {predicted}, actual {actual}; `simsched report {batch.id}` charts both.")
    if batch.simulated and batch.run:
        remarks += batch.run.notes
    remarks += metered(batch)
    if problem := batch.document["problem"]:
        remarks.append(f"Held up: {problem}")
    if error := batch.document["error"]:
        remarks.append(f"It could not be planned: {error['message']}")
    elif batch.state == "failed":
        remarks.append(f"`simsched logs {batch.id} JOB` shows a job's output; `simsched retry {batch.id}` tries again.")
    return remarks
