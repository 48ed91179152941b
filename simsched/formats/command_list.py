"""Shell commands, one to a line, as GNU parallel takes them."""

from array import array
from collections.abc import Iterator

from simsched.formats import limits
from simsched.formats.machine import Request
from simsched.formats.scenario_document import from_entries
from simsched.formats.source import Source
from simsched.model import Scenario


def read_command_list(source: Source, request: Request) -> Scenario:
    limits.check_job_count(source.text.count("\n"), source.name)
    lines = array("I")

    def entries() -> Iterator[dict[str, str]]:
        for line, command in _commands(source):
            lines.append(line)
            yield {"run": command}

    return from_entries(entries(), lines, source, request)


def _commands(source: Source) -> Iterator[tuple[int, str]]:
    """Comments are skipped, and a line that ends in a backslash goes on, as in the shell."""
    first, parts = 0, list[str]()
    for line, text in source.lines():
        if parts and line != first + len(parts):
            break
        if not parts and text.lstrip().startswith("#"):
            continue
        first = first if parts else line
        parts.append(text)
        if (len(text) - len(text.rstrip("\\"))) % 2 == 0:
            command = "\n".join(parts).lstrip()
            yield first, command if command.rstrip().endswith("\\") else command.rstrip()
            parts = []
    if parts:
        raise source.error(first + len(parts) - 1, "the line ends in a backslash, and nothing follows it")
