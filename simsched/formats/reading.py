"""Reading a scenario from a file of any format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simsched.formats.machine import Estimate, Machine, Request
from simsched.formats.places import line_of
from simsched.formats.scenario_document import from_document
from simsched.formats.source import open_source
from simsched.formats.trees import parse_tree
from simsched.model import FieldError, Scenario

__all__ = ["Estimate", "Machine", "read_scenario"]


def read_scenario(
    source: str | Path | Mapping[str, Any],
    *,
    format: str | None = None,
    cores: int | None = None,
    objective: str | None = None,
    machine: Machine,
) -> Scenario:
    """Read a path, `-` for standard input, the name of a shipped example, or a document that is already parsed."""
    request = Request(machine, cores, objective)
    if isinstance(source, Mapping):
        return from_document(dict(source), request)
    opened = open_source(source)
    try:
        return from_document(parse_tree(opened), request, opened.folder)
    except FieldError as error:
        raise opened.error(line_of(opened, error.path), error) from None
