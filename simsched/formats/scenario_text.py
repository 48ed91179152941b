"""Writing a scenario's document as YAML or JSON, with a job to a line where it fits."""

import json
from typing import Any, TextIO

import yaml

from simsched.model import InputError

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_JOBS_AT_ONCE = 1000


def write_yaml(document: dict[str, Any], file: TextIO) -> None:
    head, jobs = {key: value for key, value in document.items() if key != "jobs"}, document["jobs"]
    style: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 1 << 30}
    try:
        for key, value in _tidy(head).items():
            file.write(yaml.dump({key: value}, Dumper=_DUMPER, default_flow_style=_block_or_mixed(value), **style))
        file.write("jobs:\n")
        for first in range(0, len(jobs), _JOBS_AT_ONCE):
            some = _tidy(jobs[first : first + _JOBS_AT_ONCE])
            file.write(yaml.dump(some, Dumper=_DUMPER, default_flow_style=None, **style))
    except UnicodeError:
        raise InputError("the scenario holds bytes that are not text, which YAML cannot; write it as JSON") from None


def write_json(document: dict[str, Any], file: TextIO) -> None:
    head = json.dumps(_tidy({key: value for key, value in document.items() if key != "jobs"}))
    file.write(f'{head[:-1]}, "jobs": [')
    for count, job in enumerate(document["jobs"]):
        file.write(f"{',' if count else ''}\n  {json.dumps(_tidy(job))}")
    file.write("\n]}\n")


def _block_or_mixed(value: Any) -> bool | None:
    """Left to itself, PyYAML would put a lone `key: scalar` in braces."""
    return None if isinstance(value, dict) else False


def _tidy(value: Any) -> Any:
    """Whole numbers without their `.0`."""
    if isinstance(value, dict):
        return {key: _tidy(own) for key, own in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
