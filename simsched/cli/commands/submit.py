"""`simsched submit`"""

import os
import shlex
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from simsched.cli.batches import WithWords, log, wait_and_show, with_client
from simsched.cli.cluster import cluster_option, lost_after_option, read_for_hosts, submit_to
from simsched.cli.options import (
    Seconds,
    Whole,
    json_option,
    load_scenario,
    planning_options,
    print_json,
    scenario_options,
)
from simsched.model import InputError, Scenario, SimschedError

if TYPE_CHECKING:
    from simsched.api.client import Client

LONG_FILE = 1 << 14  # bytes


@click.command("submit", cls=WithWords)
@click.argument("source", metavar="[SCENARIO | -- COMMAND...]", required=False)
@click.option("--wait", is_flag=True, help="Show progress until the batch ends, and exit with 0 only if it is done.")
@click.option("--simulate", is_flag=True, help="Replay the plan in simulation, and run nothing.")
@click.option("--fail-fast", is_flag=True, help="End the whole batch as soon as a job has failed.")
@click.option(
    "--priority",
    type=Whole(-1000, 1000),
    default=0,
    metavar="N",
    help="A higher priority gets free cores first. [default: 0]",
)
@click.option(
    "--retries",
    type=Whole(0, 10**6),
    metavar="N",
    help="Run a failed job again up to N times, unless it states its own retries.",
)
@click.option("--timeout", type=Seconds(), help="End a job after this long, unless it states its own timeout.")
@click.option("--name", metavar="TEXT", help="What `status` calls the batch. [default: the file or the program]")
@click.option("--token", metavar="TEXT", help="Submitting again with the same token gives the same batch.")
@cluster_option("Split the batch over the hosts of")
@lost_after_option
@scenario_options
@planning_options
@json_option
@with_client
def command(
    client: "Client",
    source: str | None,
    words: tuple[str, ...] | None,
    wait: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Hand a batch to the daemon, and print its id.

    SCENARIO is a file, or - for standard input. After --, the rest is one command, run without a shell on as many
    cores as --cores says. Jobs run in this directory, with this environment. The daemon starts if need be.
    """
    if (source is None) == (not words):
        raise click.UsageError("give a scenario, or a command after --")
    cluster, lost_after = options.pop("cluster"), options.pop("lost_after")
    if (cluster and words) or (lost_after and not cluster):
        raise click.UsageError(
            "--cluster takes a scenario, not one command" if cluster else "--lost-after needs --cluster"
        )
    if source and not cluster and not click.get_current_context().params["connect"]:
        _start_daemon_meanwhile(source)
    read = read_for_hosts if cluster else load_scenario
    scenario = _one_command(words, options) if words else read(source or "", options)
    scenario = _with_defaults(scenario, options.pop("retries"), options.pop("timeout"))
    name = Path(words[0] if words else source or "").name
    options["name"] = options["name"] or ("standard input" if name == "-" else name)
    try:
        if cluster:
            batch = submit_to(cluster, client, scenario, _inherited_environment(), lost_after=lost_after, **options)
        else:
            batch = client.submit(scenario, env=_inherited_environment(), **options)
    except KeyboardInterrupt:
        log.info("interrupted; `simsched status` shows whether the batch was taken")
        raise SystemExit(128 + signal.SIGINT) from None
    for note in batch.notes if as_json or not wait else ():
        (log.info if cluster else log.warning)("%s", note)
    if wait:
        wait_and_show(client, batch.id, as_json)
    elif as_json:
        print_json(batch.document)
    else:
        log.info("batch %s is submitted; `simsched wait %s` follows it", batch.id, batch.id)
        click.echo(batch.id)


def _start_daemon_meanwhile(source: str) -> None:
    """A long file takes as long to read as the daemon to start. Whatever goes wrong shows again in the submit."""
    from simsched.client.folder import Folder
    from simsched.client.starting import start_daemon

    def start() -> None:
        with suppress(SimschedError, OSError, ValueError):
            if Path(source).stat().st_size > LONG_FILE:
                start_daemon(Folder())

    threading.Thread(target=start, daemon=True).start()


def _one_command(words: tuple[str, ...], options: dict[str, Any]) -> Scenario:
    from simsched.estimation.loading import load

    for key in ("format", "encoding"):
        if options.pop(key):
            raise click.UsageError(f"--{key} is for a scenario's file")
    if not words[0].strip():
        raise InputError(f"{shlex.join(words)} names no program")
    cores = options.pop("cores")
    job = {"id": Path(words[0]).name.strip() or "1", "run": list(words), "cores": cores or 1}
    log.disabled = True  # its warnings are about the quality of a plan, and one command needs none
    try:
        return load({"jobs": [job]}, cores=cores, objective=options.pop("objective"))
    finally:
        log.disabled = False


def _with_defaults(scenario: Scenario, retries: int | None, timeout: float | None) -> Scenario:
    from dataclasses import replace

    if not retries and not timeout:
        return scenario
    jobs = (replace(job, retries=job.retries or retries or 0, timeout=job.timeout or timeout) for job in scenario.jobs)
    return replace(scenario, jobs=tuple(jobs))


def _inherited_environment() -> dict[str, str]:
    """As the shell gave it: Python adds LC_CTYPE under the C locale."""
    try:
        entries = [os.fsdecode(entry).partition("=") for entry in Path("/proc/self/environ").read_bytes().split(b"\0")]
    except OSError:
        return dict(os.environ)
    return {name: value for name, equals, value in entries if name and equals}
