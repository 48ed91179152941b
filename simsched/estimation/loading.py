"""Loading a scenario on this machine."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from simsched.estimation.estimates import ThisMachine
from simsched.formats.reading import read_scenario
from simsched.model import Scenario


def load(
    source: str | Path | Mapping[str, Any],
    *,
    format: str | None = None,
    cores: int | None = None,
    objective: str | None = None,
    encoding: str | None = None,
) -> Scenario:
    """Read a scenario from a path, `-` for standard input, the name of a shipped example, or a parsed document.

    A missing host is this machine. A missing time or bus demand comes from its profile, or from the history of the
    same command in the current directory. `cores` and `objective` override the file. Raises `InputError`.
    """
    with closing(ThisMachine(cores)) as machine:
        return read_scenario(
            source, format=format, cores=cores, objective=objective, encoding=encoding, machine=machine
        )
