"""Plans and scenarios in JSON. They are written in parts, since a large batch's rows would fill the memory."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from simsched.formats.plans.plan_json import figures_to_document, piece_documents
from simsched.formats.scenarios.scenario_document import job_to_document, terms_to_document
from simsched.model import Plan, Scenario
from simsched.quick_json import quick_json
from simsched.store.packing import PackedJson, pack

ROWS_AT_A_TIME = 1000


def plan_json(plan: Plan, further_keys: dict[str, Any]) -> PackedJson:
    return pack(_json_parts(figures_to_document(plan) | further_keys | {"pieces": piece_documents(plan)}))


def scenario_json(scenario: Scenario) -> PackedJson:
    return pack(_json_parts(terms_to_document(scenario) | {"jobs": map(job_to_document, scenario.jobs)}))


def _json_parts(document: dict[str, Any]) -> Iterator[bytes]:
    """The document in JSON, with a list for each value that is an iterator."""
    lists = {key: rows for key, rows in document.items() if isinstance(rows, Iterator)}
    yield quick_json({key: value for key, value in document.items() if key not in lists})[:-1]
    for key, rows in lists.items():
        yield b',"%b":[' % key.encode()
        for number, part in enumerate(_parts(rows)):
            yield (b"," if number else b"") + quick_json(part)[1:-1]
        yield b"]"
    yield b"}"


def _parts(rows: Iterator[Any]) -> Iterator[list[Any]]:
    while part := list(islice(rows, ROWS_AT_A_TIME)):
        yield part
