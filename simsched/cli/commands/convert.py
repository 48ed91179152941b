"""`simsched convert`"""

from contextlib import closing
from typing import Any

import click

from simsched.cli.options import scenario_options


@click.command("convert")
@click.argument("source", metavar="SCENARIO")
@scenario_options
@click.option("-o", "--output", default="-", metavar="FILE", help="Write here. [default: standard output]")
@click.option("--to", type=click.Choice(["yaml", "json"]), help="[default: json for a .json file, else yaml]")
@click.option("--json", "as_json", is_flag=True, help="The same as --to json.")
def command(source: str, output: str, to: str | None, as_json: bool, **options: Any) -> None:
    """Write a file of any format that simsched reads as a scenario."""
    from simsched.formats.conversion import convert
    from simsched.formats.saving import saving
    from simsched.formats.scenario_text import write_json, write_yaml
    from simsched.profiling.estimates import ThisMachine

    with closing(ThisMachine(options["cores"])) as machine:
        document = convert(source, machine, **options)
    to = to or ("json" if as_json or output.lower().endswith(".json") else "yaml")
    with saving(output) as file:
        (write_json if to == "json" else write_yaml)(document, file)
