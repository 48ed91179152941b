"""The arguments and flags that several commands share, so that each means the same everywhere."""

import json
import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from simsched.formats.units import parse_duration, parse_joules
from simsched.model import OBJECTIVES, InputError, Scenario

if TYPE_CHECKING:
    from rich.console import Console

Command = TypeVar("Command", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


class _Amount(click.ParamType):
    """An amount above 0, as a plain number or with a unit."""

    parse: Callable[[str], float]

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            amount = self.parse(str(value))
        except ValueError as error:
            self.fail(f"it {error}", param, ctx)
        if not 0 < amount < math.inf:
            self.fail(f"{value!r} must be above 0 and finite", param, ctx)
        return amount


class Seconds(_Amount):
    name, parse = "seconds", staticmethod(parse_duration)


class Joules(_Amount):
    name, parse = "joules", staticmethod(parse_joules)


class Whole(click.ParamType):
    """A whole number within limits. Unlike click's ranges, it leaves them out of the help and names them in words."""

    name = "integer"

    def __init__(self, least: int = 1, most: int = 2**63 - 1) -> None:
        self.least, self.most = least, most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = int(value)
        except ValueError:
            self.fail(f"{value!r} is not a whole number", param, ctx)
        if not self.least <= number <= self.most:
            limit = f"least {self.least}" if number < self.least else f"most {self.most}"
            self.fail(f"it must be at {limit}, not {number}", param, ctx)
        return number


def _parameters(ctx: click.Context, param: click.Parameter, settings: tuple[str, ...]) -> dict[str, str]:
    for setting in settings:
        if "=" not in setting:
            raise click.BadParameter(f"{setting!r} is not NAME=VALUE")
    return dict(setting.split("=", 1) for setting in settings)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")

# They arrive as `format` and `encoding`.
reading_options = together(
    click.option("--format", metavar="NAME", help="The scenario's format, if it is not detected rightly."),
    click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1252, if it is not Unicode."),
)
cores_option = click.option("--cores", type=Whole(), metavar="N", help="Plan for this many cores.")
objective_option = click.option(
    "--objective", type=click.Choice(OBJECTIVES), metavar="NAME", help=f"{', '.join(OBJECTIVES)}."
)

# They arrive as `format`, `encoding`, `cores` and `objective`: the keywords of `load`.
scenario_options = together(reading_options, cores_option, objective_option)

# They arrive as `output` and `to`: the path and the format of `write_plan`.
output_options = together(
    click.option(
        "-o", "--output", type=click.Path(dir_okay=False, allow_dash=True), help="Also write the result to this file."
    ),
    click.option("--to", metavar="FORMAT", help="json, csv, batsim or trace. [default: by the file's name]"),
)

# They arrive as `time_limit`, `evaluations` and `seed`: keywords of `plan`.
effort_options = together(
    click.option("--time-limit", type=Seconds(), help="Time to plan for. By default it follows the batch's length."),
    click.option(
        "--evaluations",
        type=Whole(),
        metavar="N",
        help="Stop after N candidates. Without --time-limit, a seed then always gives the same plan.",
    ),
    click.option("--seed", type=Whole(0), default=0, metavar="N", help="The search's seed."),
)

# The same, with `algorithm` and `parameters`.
planning_options = together(
    click.option("-a", "--algorithm", default="auto", metavar="NAME", help="auto (the default), list, greedy, ea, …"),
    effort_options,
    click.option(
        "--set",
        "parameters",
        multiple=True,
        callback=_parameters,
        metavar="NAME=VALUE",
        help="Set a parameter of the algorithm. May be repeated.",
    ),
)


def load_scenario(source: str, options: dict[str, Any]) -> Scenario:
    """Load the scenario, taking the values of `scenario_options` out of `options`."""
    from simsched.profiling.loading import load

    return load(source, **{key: options.pop(key) for key in ("format", "encoding", "cores", "objective")})


def destination(output: str | None, to: str | None, as_json: bool) -> tuple[str | None, str]:
    """Where and in what format `output_options` ask for the result. A format alone means standard output, `-`."""
    from simsched.formats.writing import plan_format

    if output == "-" and as_json:
        raise click.UsageError("--json and -o - cannot both have standard output")
    if output and not Path(output).absolute().parent.is_dir():  # better now than after a long search
        raise InputError(f"{output}: cannot write it: there is no such folder")
    output = output or ("-" if to and not as_json else None)
    return output, plan_format(output or "-", to)


def print_json(document: object) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


@cache
def out() -> "Console":
    """The console for results."""
    from rich.console import Console

    return Console(highlight=False, markup=False, emoji=False)


@cache
def err() -> "Console":
    """The console for progress."""
    from rich.console import Console

    return Console(stderr=True, highlight=False, markup=False, emoji=False)
