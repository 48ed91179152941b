"""`simsched generate`"""

import json
import sys
from pathlib import Path
from typing import Any

import click

from simsched.cli.options import Whole, json_option, print_json
from simsched.planning.families import FAMILIES, draw


@click.command("generate")
@click.argument("family", required=False)
@click.option("--seed", type=Whole(0), default=0, metavar="N", help="Which scenario of the family.")
@click.option("--jobs", metavar="N", help="Short for --set jobs=N.")
@click.option("--cores", metavar="N", help="Short for --set cores=N.")
@click.option("--objective", metavar="NAME", help="Short for --set objective=NAME.")
@click.option("--set", "pairs", multiple=True, metavar="NAME=VALUE", help="Change a setting. May be repeated.")
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Write it here instead.")
@json_option
def command(
    family: str | None, seed: int, pairs: tuple[str, ...], output: Path | None, as_json: bool, **short: str | None
) -> None:
    """Write a random scenario of FAMILY. Without one, list the families and their settings."""
    if family is None:
        _list_families(as_json)
        return
    settings = {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
    document = draw(family, seed, settings | {name: value for name, value in short.items() if value is not None})
    text = json.dumps(document) + "\n" if as_json or (output and output.suffix == ".json") else _yaml(document)
    if output:
        output.write_text(text, encoding="utf-8")
    if as_json or not output:
        sys.stdout.write(text)


def _yaml(document: dict[str, Any]) -> str:
    """One line for each key and for each job."""
    import yaml

    def line(value: object) -> str:
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        return yaml.dump([value], Dumper=dumper, default_flow_style=True, sort_keys=False, width=2**30).strip()[1:-1]

    head = "".join(f"{key}: {line(value)}\n" for key, value in document.items() if key != "jobs")
    return head + "jobs:\n" + "".join(f"  - {line(job)}\n" for job in document["jobs"])


def _list_families(as_json: bool) -> None:
    if as_json:
        defaults = {name: {key: own.default for key, own in f.settings.items()} for name, f in FAMILIES.items()}
        print_json({"version": 1, "families": defaults})
        return
    for name, family in FAMILIES.items():
        click.echo(f"{name}: {family.summary}")
        for key, setting in family.settings.items():
            default = "" if setting.default is None else f"={str(setting.default).lower()}"
            click.echo(f"  {key + default:22}{setting.values}")
