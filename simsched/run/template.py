"""A command with replacement strings, and the lines that it makes of arguments."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from simsched.model import InputError

# Marks stand for what is filled in later. No argument can hold one, since none holds NUL.
SLOT_MARK = b"\0s"
CORES_MARK = b"\0c"
_WORD_BREAK = b"\0w"

_EXTENSION = re.compile(rb"\.[^/.]*\Z")
_PERL_EXPRESSION = re.compile(rb"\{=.*=\}", re.DOTALL)
_WHITE_SPACE = re.compile(rb"(\s+)")


def _whole(argument: bytes) -> bytes:
    return argument


def _without_extension(argument: bytes) -> bytes:
    return _EXTENSION.sub(b"", argument)


def _base_name(argument: bytes) -> bytes:
    return argument.rpartition(b"/")[2]


def _directory(argument: bytes) -> bytes:
    """As dirname(1)."""
    parent = argument.rstrip(b"/").rpartition(b"/")[0].rstrip(b"/")
    return parent or (b"/" if argument.startswith(b"/") else b".")


def _stem(argument: bytes) -> bytes:
    return _without_extension(_base_name(argument))


_PART_BY_ENDING = {b"": _whole, b".": _without_extension, b"/": _base_name, b"//": _directory, b"/.": _stem}


class ArgumentField(NamedTuple):
    """{}, {2.}, {name/} and the like."""

    part_of: Callable[[bytes], bytes] = _whole
    number: int = 0  # counts from 1, or backwards from -1; 0 stands for all arguments


class SequenceField:
    """{#}"""


class RepeatedWord(NamedTuple):
    """Under -X and -N, the whole word around {} is written once for each argument."""

    parts: list["TemplatePart"]


TemplatePart = bytes | ArgumentField | SequenceField | RepeatedWord


class CommandTemplate:
    def __init__(
        self,
        words: Sequence[bytes],
        quote: Callable[[bytes], bytes],
        *,
        replace: bytes,
        columns: Mapping[bytes, int],
        quote_words: bool,
        repeat_context: bool,
    ) -> None:
        """`columns` has the number of each name from a header. `quote_words` is -q."""
        if _PERL_EXPRESSION.search(b" ".join(words)):
            raise InputError("GNU parallel's {= perl expression =} is not supported: use the shell's ${...} or $(...)")
        parsed = [_parse_word(word, replace, columns) for word in words]
        if not any(_is_replacement(part) for parts in parsed for part in parts):
            parsed.append([ArgumentField()])
        # A command that starts with a replacement string takes its program from the input, so the input is shell code.
        self.input_is_code = not quote_words and bool(parsed[0]) and isinstance(parsed[0][0], ArgumentField)
        self._quote = quote
        self._quote_words = quote_words
        self._quote_argument = _whole if quote_words or self.input_is_code else quote
        self._separator = _WORD_BREAK if quote_words else b" "
        self._parts: list[TemplatePart] = []
        for index, parts in enumerate(parsed):
            if index:
                self._parts.append(self._separator)
            self._parts += _with_repeated_words(parts) if repeat_context else parts

    def expand(self, arguments: Sequence[bytes], sequence: int) -> bytes:
        """The command line, which may still hold SLOT_MARK and CORES_MARK."""
        line = self._fill(self._parts, arguments, arguments, sequence)
        if not self._quote_words:
            return line
        words = line.split(_WORD_BREAK)
        return b" ".join(self._quote(word) for word in words if word or arguments)

    def _fill(
        self, parts: list[TemplatePart], arguments: Sequence[bytes], current: Sequence[bytes], sequence: int
    ) -> bytes:
        """`current` is what {} stands for: all the arguments, or one of them inside a repeated word."""
        pieces = []
        for part in parts:
            if isinstance(part, bytes):
                pieces.append(part)
            elif isinstance(part, ArgumentField):
                chosen = _numbered(arguments, part.number) if part.number else current
                pieces.append(self._separator.join([self._quote_argument(part.part_of(each)) for each in chosen]))
            elif isinstance(part, RepeatedWord):
                turns = [[argument] for argument in arguments] or [[]]
                pieces.append(
                    self._separator.join([self._fill(part.parts, arguments, turn, sequence) for turn in turns])
                )
            else:
                pieces.append(b"%d" % sequence)
        return b"".join(pieces)


def _numbered(arguments: Sequence[bytes], number: int) -> list[bytes]:
    if abs(number) > len(arguments):
        return []
    return [arguments[number - 1 if number > 0 else number]]


def _is_replacement(part: TemplatePart) -> bool:
    return not isinstance(part, bytes) or part == SLOT_MARK


def _parse_word(word: bytes, replace: bytes, columns: Mapping[bytes, int]) -> list[TemplatePart]:
    fixed: dict[bytes, TemplatePart] = {b"{#}": SequenceField(), b"{%}": SLOT_MARK}
    for ending, part_of in _PART_BY_ENDING.items():
        if ending:
            fixed[b"{" + ending + b"}"] = ArgumentField(part_of)
        for name, number in columns.items():
            fixed[b"{" + name + ending + b"}"] = ArgumentField(part_of, number)
    fixed[replace] = ArgumentField()
    # With -I, a bare {2} is left alone, as {} is.
    ending_pattern = rb"(/\.|//|/|\.|)" if replace == b"{}" else rb"(/\.|//|/|\.)"
    patterns = [re.escape(text) for text in sorted(fixed, key=len, reverse=True)]
    patterns += [rb"\{(-?[0-9]{1,9})\s*" + ending_pattern + rb"\}", rb"(?<!\$)\{cores\}"]
    parts: list[TemplatePart] = []
    done = 0
    for match in re.finditer(b"|".join(patterns), word):
        parts.append(word[done : match.start()])
        if match[1]:
            parts.append(ArgumentField(_PART_BY_ENDING[match[2]], int(match[1])))
        else:
            parts.append(fixed.get(match[0], CORES_MARK))
        done = match.end()
    parts.append(word[done:])
    return [part for part in parts if part != b""]


def _with_repeated_words(parts: list[TemplatePart]) -> list[TemplatePart]:
    runs: list[list[TemplatePart]] = [[]]
    for part in parts:
        pieces = _WHITE_SPACE.split(part) if isinstance(part, bytes) else [part]
        for piece in pieces:
            if isinstance(piece, bytes) and piece.isspace():
                runs += [[piece], []]
            else:
                runs[-1].append(piece)
    result: list[TemplatePart] = []
    for run in runs:
        has_all_arguments = any(isinstance(part, ArgumentField) and not part.number for part in run)
        result += [RepeatedWord(run)] if has_all_arguments else run
    return result
