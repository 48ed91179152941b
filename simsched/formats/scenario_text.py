"""Writing a scenario's document as YAML or JSON, with a line for each job."""

import json
from typing import Any, TextIO

import yaml

from simsched.formats.saving import saving
from simsched.model import InputError

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def write_scenario(document: dict[str, Any], path: str, format: str | None = None) -> None:
    """In the format that is named, else as JSON if the file's name says so, else as YAML."""
    head, jobs = {key: value for key, value in document.items() if key != "jobs"}, document["jobs"]
    as_json = format == "json" or (format is None and path.lower().endswith(".json"))
    with saving(path) as file:
        (_write_json if as_json else _write_yaml)(head, jobs, file)


def _write_yaml(head: dict[str, Any], jobs: list[Any], file: TextIO) -> None:
    file.writelines(f"{key}: {_yaml_line(value)}\n" for key, value in head.items())
    file.write("jobs:\n")
    file.writelines(f"  - {_yaml_line(job)}\n" for job in jobs)


def _yaml_line(value: Any) -> str:
    """Inside a list, since PyYAML ends a lone scalar with a marker."""
    style: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True, "width": 1 << 30}
    try:
        return yaml.dump([_tidy(value)], Dumper=_DUMPER, **style).strip()[1:-1]
    except UnicodeError:
        raise InputError("the scenario holds bytes that are not text, which YAML cannot; write it as JSON") from None


def _write_json(head: dict[str, Any], jobs: list[Any], file: TextIO) -> None:
    file.write(f'{json.dumps(_tidy(head))[:-1]}, "jobs": [')
    file.writelines(f"{',' if count else ''}\n  {json.dumps(_tidy(job))}" for count, job in enumerate(jobs))
    file.write("\n]}\n")


def _tidy(value: Any) -> Any:
    """Whole numbers without their `.0`."""
    if isinstance(value, dict):
        return {key: _tidy(own) for key, own in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
