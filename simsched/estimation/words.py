"""The words of a command line, and what the text of one word says. No I/O.

This reads a line only well enough to compare it with others. It never decides what is run, so any text is accepted.
"""

import re
from typing import NamedTuple

# An operator is told from a quoted word of the same text by this prefix, which no command can hold.
OPERATOR = "\0"
ARGUMENT = "\0_"  # stands in a shape for a word that may vary

# An argument's place in a shape says whether its number stands in a file's name, where it is mostly a serial number.
NAME = "\0n"
LIST = "\0*"  # a long row of names

# The patterns that many lists never need are left as text, since compiling them all would delay the first job.
_SHELL_SYNTAX = re.compile(r"""[|&;<>()`'"\\#\n]""")
_QUOTING = re.compile(r"""['"\\`#\n]""")
has_quoting = _QUOTING.search  # or a comment, or several lines
has_operator = re.compile(r"[|&;<>()]").search
_OPERATORS = r"(?:(?<!\S)\d)?(?:>>|>&\d|>\||<<<|<<|<&\d|[<>])|&>>?|&&|\|\||\|&|[|&;()`\n]"
_TOKEN = (
    rf"""(?s)\\\n|\#[^\n]*|({_OPERATORS})|((?:\$'(?:[^'\\]|\\.)*'|[^\s|&;<>()`'"\\]|'[^']*'|"(?:[^"\\]|\\.)*"|\\.)+)"""
)
_PLAIN_TOKEN = rf"({_OPERATORS})|([^\s|&;<>()]+)"
_QUOTED = r"""(?s)\$'((?:[^'\\]|\\.)*)'|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)"""
_ESCAPE_IN_DOUBLE_QUOTES = r"""\\([$`"\\])"""

_UNSIGNED = r"(?:\d+(?:_\d{3})*(?:\.\d+|\.$)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_QUANTITY = re.compile(rf"([-+]?{_UNSIGNED})(?:([kKMGT]|[mgt](?=i?[bB]))i?[bB]?|([a-z]{{1,3}}|[B%]))?", re.ASCII)
_MULTIPLES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_ONE_NUMBER = re.compile(r"\D*(\d+(?:\.\d+)?)\D*", re.ASCII)
_NUMBER_LIST = re.compile(rf"{_UNSIGNED}(?:[x:,*]{_UNSIGNED}){{1,3}}", re.ASCII)
_NUMBER_SEPARATOR = r"([x:,*])"
_ASSIGNMENT = r"(?s)(-{0,2}[A-Za-z_][\w.-]*=)(.*)"
_NEXT_ASSIGNMENT = r",(?=[A-Za-z_][\w.-]*=)"
_PLAIN_OPTION = re.compile(r"--[A-Za-z][\w-]*|-[A-Za-z][A-Za-z_-]*|--?")
_OPTION_WITH_NUMBER = re.compile(r"(-[A-Za-z]*)(\.?\d.*)")
_CODE_ATOM = r"""'([^'\s]+)'|"([^"\s]+)"|([\w./]+)|(\S)"""
_CODE_SIGNS = r"[;|$<>={]|\w\("
_EXTENSION = re.compile(r"\.[A-Za-z]\w{0,7}$")

# The commonest word that varies: a file's name with an extension, whose one short number, if any, is group 1.
match_plain_name = re.compile(
    r"(?!-)(?:[\w.-]*/)*(?:[A-Za-z_-]*(?:(\d{1,7})[A-Za-z_-]*)?|[A-Za-z_-]*\d+[A-Za-z_-]+\d[\w-]*)\.[A-Za-z]\w{0,7}",
    re.ASCII,
).fullmatch

# A whole number of more digits is an id, a seed or a secret, unless it is round.
MOST_DIGITS = 7
LARGEST_NUMBER = 1e30  # so that its powers can be computed


class Value(NamedTuple):
    """A part of a word that may vary from job to job."""

    text: str


def split_line(line: str) -> list[str]:
    """The line's words without their quotes, and its operators, each after `OPERATOR`."""
    if not _SHELL_SYNTAX.search(line):
        return line.split()
    if not _QUOTING.search(line):
        return [word or OPERATOR + operator for operator, word in re.findall(_PLAIN_TOKEN, line)]
    tokens = re.findall(_TOKEN, line)
    return [_unquoted(word) if word else OPERATOR + operator for operator, word in tokens if operator or word]


def _unquoted(word: str) -> str:
    return re.sub(_QUOTED, _inside_quotes, word) if _QUOTING.search(word) else word


def _inside_quotes(match: re.Match[str]) -> str:
    escaped, single, double, character = match.groups()
    if double is not None:
        return re.sub(_ESCAPE_IN_DOUBLE_QUOTES, r"\1", double)
    if escaped is not None:
        return escaped.replace("\\n", "\n").replace("\\t", "\t").replace("\\'", "'").replace("\\\\", "\\")
    return single if single is not None else character.strip("\n")


def split_word(word: str) -> list[str | Value]:
    """The text that stays and the values that vary, in a word that is not a file's name."""
    if word.startswith("-") and _PLAIN_OPTION.fullmatch(word):
        return [word]
    if "=" in word and re.fullmatch(_ASSIGNMENT, word):
        parts: list[str | Value] = []
        for assignment in re.split(_NEXT_ASSIGNMENT, word):
            name, _, value = assignment.partition("=")
            parts += [name + "=", *_values(value)]
        return parts
    if word.startswith("-"):
        if option := _OPTION_WITH_NUMBER.fullmatch(word):
            return [option[1], *_values(option[2])]
        return [word[:2], Value(word[2:])]
    return _values(word)


def _values(text: str) -> list[str | Value]:
    if not _NUMBER_LIST.fullmatch(text):
        return [Value(text)]
    return [part if part in "x:,*" else Value(part) for part in re.split(_NUMBER_SEPARATOR, text)]


def is_code(word: str) -> bool:
    """Whether the word reads as a program's text, such as `print(10**7)`, and not as a name or an address."""
    if " " not in word and "(" not in word:
        return False
    return bool(re.search(_CODE_SIGNS, word)) and not (has_extension(word) and "|" not in word and ";" not in word)


def split_code(code: str) -> list[str | Value]:
    """The numbers, paths and quoted words of a program's text are its values."""
    parts: list[str | Value] = []
    for single_quoted, double_quoted, atom, sign in re.findall(_CODE_ATOM, code):
        if sign or (atom and not atom[0].isdigit() and "/" not in atom):
            parts.append(sign or atom)
        else:
            parts.append(Value(single_quoted or double_quoted or atom))
    return parts


def has_extension(text: str) -> bool:
    return bool(_EXTENSION.search(text))


def number_in(text: str) -> tuple[float | None, bool]:
    """The text's one number, if it has one, and whether the text is a path or an address."""
    if quantity := _QUANTITY.fullmatch(text):
        digits, multiple, unit = quantity.groups()
        number = _number(digits)
        multiple = (multiple or unit or "").lower()
        return number and number * _MULTIPLES.get(multiple, 1), False
    is_name = "/" in text or "." in text
    if is_name:
        text = text.rstrip("/").rpartition("/")[2]
        text = text.rpartition(".")[0] if has_extension(text) else text
    found = _ONE_NUMBER.fullmatch(text)
    return _number(found[1]) if found else None, is_name


def _number(digits: str) -> float | None:
    if len(digits) > MOST_DIGITS:
        is_long_whole = digits.isdigit() and len(digits.strip("0")) > MOST_DIGITS
        if is_long_whole or len(digits) > 4 * MOST_DIGITS:
            return None
    number = float(digits)
    return number if not number or 1 / LARGEST_NUMBER < abs(number) < LARGEST_NUMBER else None
