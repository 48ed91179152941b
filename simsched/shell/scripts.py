"""Telling a script from a list of commands: a script has a line that makes sense only together with another."""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from simsched.shell import state
from simsched.shell.skeletons import skeleton, words_in
from simsched.shell.syntax import ParsedLine, parse_line

NumberedLine = tuple[int, str]

_QUOTES = ("'", '"', "`")
_UNCLOSED = {
    "<<": "the here-document goes on in the next lines",
    "function": "the function's definition goes on in the next lines",
    **dict.fromkeys(_QUOTES, "the quote {} is closed only in a later line"),
    **dict.fromkeys(("&&", "||", "|", "|&"), "the line ends in `{}`, so it goes on in the next"),
}


class Dependence(NamedTuple):
    line: int
    cause: str


class _NamesInLine(NamedTuple):
    """The variables and functions that a line defines, and those that it uses without defining them."""

    set_variables: list[str]
    read_variables: list[str]
    defined_functions: list[str]
    called_programs: list[str]


def find_dependence(lines: Sequence[NumberedLine]) -> Dependence | None:
    """The first line that needs another to be run by the same shell, or that another needs."""
    script = _ScriptReader(lines)
    return next(filter(None, map(script.check, range(len(lines)))), None)


def _names_in(text: str, parsed: ParsedLine) -> _NamesInLine:
    def may_be_set_here(variable: str) -> bool:
        """Any mention without a `$` may set it: an assignment, `for`, `read`."""
        return re.search(rf"(?<![\w${{#./-]){variable}(?![\w./-])", text) is not None

    return _NamesInLine(
        [name for name in state.assigned_variables(parsed) if name not in os.environ],
        [name for name in state.used_variables(parsed) if not may_be_set_here(name)],
        parsed.functions,
        [command.name for command in parsed.commands if command.name not in parsed.functions],
    )


class _ScriptReader:
    """Checks lines in their order, and remembers the variables and functions that they define."""

    def __init__(self, lines: Sequence[NumberedLine]) -> None:
        self._lines = lines
        self._variables: dict[str, int] = {}
        self._functions: dict[str, int] = {}
        self._significant = set(state.SIGNIFICANT_WORDS)
        self._passed: dict[str, _NamesInLine] = {}  # by skeleton
        self._last_line_with: dict[str, int] = {}

    def check(self, index: int) -> Dependence | None:
        number, text = self._lines[index]
        key = skeleton(text, self._significant)
        names = self._passed.get(key)
        if names is None or self._defined_before(names):
            parsed = parse_line(text)
            names = _names_in(text, parsed)
            cause = self._incomplete(index, parsed) or self._looks_back(index, parsed) or self._defined_before(names)
            if cause := cause or self._looks_ahead(index, parsed):
                return Dependence(number, cause)
            if index > 0:  # the first line cannot refer to an earlier one, so its like may still fail
                self._passed[key] = names
        for name in names.set_variables:
            self._variables[name] = number
            self._significant.add(name)
        for name in names.defined_functions:
            self._functions[name] = number
            self._significant |= words_in(name)
        return None

    def _defined_before(self, names: _NamesInLine) -> str | None:
        for name in names.read_variables:
            if name in self._variables:
                return f"`${name}` is set in line {self._variables[name]}"
        for name in names.called_programs:
            if name in self._functions:
                return f"the function `{name}` is defined in line {self._functions[name]}"
        return None

    def _incomplete(self, index: int, parsed: ParsedLine) -> str | None:
        """A line that no other completes is only a faulty command, which fails by itself."""
        if parsed.unopened and index > 0:
            return f"`{parsed.unopened}` continues an earlier line"
        opener = parsed.unclosed
        if not opener or index >= self._last(opener if opener in _QUOTES else "any"):
            return None
        return _UNCLOSED.get(opener, "the `{}` is not closed on this line").format(opener)

    def _looks_back(self, index: int, parsed: ParsedLine) -> str | None:
        if index > 0 and (expected := state.expected_from_before(parsed)):
            return f"`{expected}` refers to an earlier line"
        return None

    def _looks_ahead(self, index: int, parsed: ParsedLine) -> str | None:
        if parsed.unclosed:
            return None
        if change := state.unused_change(parsed):
            # A sourced file or a substitution may be a job in itself, so a list may hold nothing else.
            may_be_job = state.does_work(parsed) and (change in state.SOURCING or change.endswith("="))
            if index < self._last("program" if may_be_job else "work"):
                return f"`{change}` is meant for the lines after it"
        elif state.is_guard(parsed) and index < self._last("program"):
            return "its `exit` is meant to stop the lines after it"
        return None

    def _last(self, kind: str) -> int:
        """The index of the last line that holds this quote, any `work`, or work that is no sourced file; or -1."""
        if kind not in self._last_line_with:
            self._last_line_with[kind] = self._find_last(kind)
        return self._last_line_with[kind]

    def _find_last(self, kind: str) -> int:
        seen: set[str] = set()
        for index in reversed(range(len(self._lines))):
            text = self._lines[index][1]
            if (key := skeleton(text, self._significant)) not in seen and _holds(text, kind):
                return index
            seen.add(key)
        return -1


def _holds(text: str, kind: str) -> bool:
    if kind in _QUOTES:
        return kind in text and (text.count(kind) % 2 == 1 or parse_line(text).unclosed == kind)
    if kind == "any":
        return True
    parsed = parse_line(text)
    if parsed.unclosed:
        return True
    if state.is_guard(parsed) or (kind == "program" and state.unused_change(parsed)):
        return False
    return state.does_work(parsed)
