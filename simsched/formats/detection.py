"""Which format a text is in.

Any text is a list of commands, and those get run. So whatever looks like an attempt at another format goes to that
format's reader, which says what is wrong with it.
"""

import re
from itertools import islice
from typing import Any

from simsched.formats.job_table import find_table
from simsched.formats.sheet import DELIMITERS
from simsched.formats.source import Source

_HEAD = 50
_TREE = re.compile(
    r"""---|%YAML|-\s|//\s|/\*\s|[\w"'-]{1,40} ?:(\s|$)|(host|jobs|version|objective)\s*[:=]"""
    r"""|\{\s*($|[}"']|[\w-]+\s*:)|\[\s*($|[{\]])|\[+["0-9[]"""
)
_NUMBERS = re.compile(r"[-+0-9][-+0-9.eE]*+(\s++[-+0-9][-+0-9.eE]*+)*+")
_BY_SUFFIX = {
    ".yaml": "yaml",
    ".yml": "yaml",
    ".json": "yaml",
    ".csv": "csv",
    ".tsv": "csv",
    ".swf": "swf",
    ".stg": "stg",
}


def detect(source: Source) -> str:
    """The format's name. `yaml` stands for every YAML or JSON document, which `detect_document` tells apart."""
    stripped = (text[:10_000].strip() for _, text in source.lines())
    head = [*islice((text for text in stripped if not text.startswith(("#", ";"))), _HEAD)]
    if head and head[0].startswith("```"):
        raise source.error(None, "it starts with a Markdown fence; remove the ``` lines")
    if any(re.match(r"""["']?jobs["']?\s*:\s*($|[\[#&])""", text) for text in head):
        return "yaml"
    if not re.match(r"\s*[{\[]", source.text) and find_table(source):
        return "csv"
    if not head:
        raise source.error(None, "it has no jobs")
    if _TREE.match(head[0]) and source.suffix not in (".csv", ".tsv"):
        return "yaml"
    if source.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[source.suffix]
    if re.match(r"\s*;", source.text) or _is_swf_line(head[0]):
        return "swf"
    if _NUMBERS.fullmatch(head[0]):
        return "stg" if len(head[0].split()) == 1 else "orlib"
    if _looks_tabular(head):
        return "csv"
    if re.match(r"#!|\s*<[?!a-zA-Z][^>\n]*>", source.text):
        kind = "a script, whose lines may depend on each other" if source.text[0] == "#" else "XML or HTML"
        raise source.error(1, f"it looks like {kind}; if each line is a job of its own, give --format commands")
    return "commands"


def detect_document(document: Any) -> str:
    if isinstance(document, dict) and "workflow" in document:
        return "wfformat"
    if isinstance(document, dict) and "profiles" in document and "host" not in document:
        return "batsim"
    return "yaml"


def _is_swf_line(text: str) -> bool:
    """An OR-Library file has 20 numbers to a line, none of them negative."""
    words = text.split()
    return bool(_NUMBERS.fullmatch(" ".join(words[:18]))) and (len(words) == 18 or "-1" in words)


def _looks_tabular(head: list[str]) -> bool:
    """Rows of as many cells each, starting with a single word, with a number or a duration in every row."""
    if all(re.fullmatch(r"[0-9]\S*(\s+[0-9.]+)+", text) for text in head):
        return True
    for delimiter in DELIMITERS:
        rows = [text.split(delimiter) for text in head]
        if len({len(row) for row in rows}) == 1 and len(rows[0]) > 1 and all(" " not in row[0] for row in rows):
            numeric = re.compile(r'[\s"]*[0-9][0-9.,:]*[a-z%]{0,3}[\s"]*')
            if all(any(map(numeric.fullmatch, row)) for row in rows[1:] or rows):
                return True
    return False
