"""`simsched simulate`"""

import json
import logging
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from simsched.cli.options import (
    Whole,
    destination,
    err,
    json_option,
    load_scenario,
    out,
    output_options,
    planning_options,
    print_json,
    scenario_options,
)
from simsched.model import InputError, Plan, Scenario

if TYPE_CHECKING:
    from simsched.simulation.noise import Forecast
    from simsched.simulation.replay import Simulation

DEFAULT_NOISE, DEFAULT_RUNS = 0.2, 200


@click.command("simulate")
@click.argument("source", metavar="SCENARIO")
@click.option("--plan", "plan_file", metavar="FILE", help="Replay this plan, instead of planning first.")
@click.option(
    "--noise",
    type=float,
    metavar="FRACTION",
    help="Also dispatch the plan many times, with job times that vary by this much (0.2 is 20%).",
)
@click.option("--runs", type=Whole(), metavar="N", help=f"Runs with noise. [default: {DEFAULT_RUNS}]")
@scenario_options
@planning_options
@output_options
@json_option
def command(
    source: str,
    plan_file: str | None,
    noise: float | None,
    runs: int | None,
    output: str | None,
    to: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Replay a plan in simulation. SCENARIO is a file, or - for standard input."""
    from dataclasses import replace

    from simsched.formats.plan_json import read_plan
    from simsched.formats.saving import saving
    from simsched.formats.writing import write_plan
    from simsched.simulation.documents import simulation_to_document
    from simsched.simulation.replay import simulate

    if plan_file:
        _refuse_planning_flags()
    output, written_as = destination(output, to, as_json)
    scenario = load_scenario(source, options)
    plan = read_plan(plan_file) if plan_file else _plan(scenario, options)
    try:
        replay = simulate(scenario, plan)
    except InputError as error:
        raise InputError(f"{plan_file or source}: {error}") from None
    if not plan_file:  # it was made for this very scenario, so what it proves holds for the replay
        bound = None if plan.lower_bound is None else min(plan.lower_bound, replay.value)
        replay = replace(
            replay, lower_bound=bound, list_value=plan.list_value, guarantee=plan.guarantee, notes=plan.notes
        )
    spread = None
    if noise is not None or runs is not None:
        noise = DEFAULT_NOISE if noise is None else noise
        spread = _forecast(scenario, plan, noise, runs or DEFAULT_RUNS, options["seed"])

    if as_json or output == "-":
        for breach in replay.breaches:
            logging.getLogger("simsched").warning("the replay exceeds a limit: %s", breach)
    if as_json:
        print_json(simulation_to_document(replay, spread))
    elif output != "-":
        _show(scenario, plan, replay, spread)
    if output and written_as == "json":
        with saving(output, "utf-8") as file:
            file.write(json.dumps(simulation_to_document(replay, spread), allow_nan=False) + "\n")
    elif output:
        write_plan(scenario, replay, output, written_as)


def _show(scenario: Scenario, plan: Plan, replay: "Simulation", spread: "Forecast | None") -> None:
    from simsched.report.simulated import show_forecast, show_meters
    from simsched.report.terminal import show_plan

    show_plan(scenario, replay, out())
    show_meters(replay, plan, out())
    if spread:
        show_forecast(scenario, replay, spread, out())


def _refuse_planning_flags() -> None:
    context = click.get_current_context()
    for parameter in context.command.params:
        planning = parameter.name in ("algorithm", "time_limit", "evaluations", "parameters")
        if planning and context.get_parameter_source(str(parameter.name)) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{parameter.opts[-1]} is for planning, and --plan gives a plan already")


def _plan(scenario: Scenario, options: dict[str, Any]) -> Plan:
    from simsched.cli.progress import search_progress
    from simsched.planning.planner import plan

    with search_progress() as progress:
        return plan(scenario, progress=progress, **options)


def _forecast(scenario: Scenario, plan: Plan, noise: float, runs: int, seed: int) -> "Forecast":
    from rich.progress import Progress

    from simsched.simulation.noise import forecast

    with Progress(console=err(), transient=True, disable=not err().is_terminal) as bar:
        task = bar.add_task("Runs with noise", total=runs)
        return forecast(scenario, plan, noise, runs, seed=seed, progress=lambda: bar.advance(task))
