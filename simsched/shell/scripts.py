"""Telling a script from a list of commands: a script has a line that makes sense only together with another."""

import os
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from simsched.shell import state
from simsched.shell.syntax import KEYWORDS, ParsedLine, parse_line

NumberedLine = tuple[int, str]

_QUOTES = ("'", '"', "`")
_UNCLOSED = {
    "<<": "the here-document goes on in the next lines",
    "function": "the function's definition goes on in the next lines",
    **dict.fromkeys(_QUOTES, "the quote {} is closed only in a later line"),
    **dict.fromkeys(("&&", "||", "|", "|&"), "the line ends in `{}`, so it goes on in the next"),
}

_SIMPLE_LINE = re.compile(r"""(?:[^'"`\\$(){}<#\n]++|'[^']*+'|"[^"`\\$]*+"|<(?!<)|\{\w*+\})*+""")
_LEADING_CD = re.compile(r"^cd [\w./][\w./-]* *(?:&&|;) *(?=[\w./])")
_COMMAND_START = re.compile(r"(?:^|[;&|])[ \t]*([^ \t;&|<>]*)")
_NOTABLE_WORDS = state.STATEFUL_WORDS | KEYWORDS
_SAME_DIGITS = str.maketrans("023456789", "1" * 9)


class Dependence(NamedTuple):
    line: int
    cause: str


def find_dependence(lines: Sequence[NumberedLine]) -> Dependence | None:
    """The first line that needs another to be run by the same shell, or that another needs."""
    stands_alone = lru_cache(maxsize=4096)(_stands_alone)
    script = _ScriptReader(lines)
    for index, (_, text) in enumerate(lines):
        # The lines of a long list mostly differ in their numbers alone, so one verdict serves many.
        if not script.may_refer_back(text) and (_is_simple(text) or stands_alone(text.translate(_SAME_DIGITS))):
            continue
        if dependence := script.check(index):
            return dependence
    return None


def _is_simple(text: str) -> bool:
    """A test that nearly all lines pass, and that is much quicker than parsing them."""
    if not _SIMPLE_LINE.fullmatch(text) or text.startswith(("&", "|")) or text.endswith(("&&", "|", "|&")):
        return False
    names = _COMMAND_START.findall(_LEADING_CD.sub("", text))
    return _NOTABLE_WORDS.isdisjoint(names) and "=" not in "".join(names)


def _stands_alone(text: str) -> bool:
    parsed = parse_line(text)
    if parsed.unclosed or parsed.unopened or parsed.functions or any(state.assigned_variables(parsed)):
        return False
    return not (state.unused_change(parsed) or state.is_guard(parsed) or state.expected_from_before(parsed))


class _ScriptReader:
    """Checks lines in their order, and remembers the variables and functions that they define."""

    def __init__(self, lines: Sequence[NumberedLine]) -> None:
        self._lines = lines
        self._variables: dict[str, int] = {}
        self._functions: dict[str, int] = {}
        self._last_line_with: dict[str, int] = {}

    def may_refer_back(self, text: str) -> bool:
        return bool(self._functions) or (bool(self._variables) and "$" in text)

    def check(self, index: int) -> Dependence | None:
        number, text = self._lines[index]
        parsed = parse_line(text)
        cause = self._incomplete(index, parsed) or self._looks_back(index, parsed) or self._looks_ahead(index, parsed)
        self._variables.update((name, number) for name in state.assigned_variables(parsed) if name not in os.environ)
        self._functions.update((name, number) for name in parsed.functions)
        return Dependence(number, cause) if cause else None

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
        text = self._lines[index][1]
        for name in state.used_variables(parsed):
            # Any mention without a `$` may set it: an assignment, `for`, `read`.
            if name in self._variables and not re.search(rf"(?<![\w${{#./-]){name}(?![\w./-])", text):
                return f"`${name}` is set in line {self._variables[name]}"
        for command in parsed.commands:
            if command.name in self._functions and command.name not in parsed.functions:
                return f"the function `{command.name}` is defined in line {self._functions[command.name]}"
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
            backwards = range(len(self._lines) - 1, -1, -1)
            self._last_line_with[kind] = next((index for index in backwards if _holds(self._lines[index][1], kind)), -1)
        return self._last_line_with[kind]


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
