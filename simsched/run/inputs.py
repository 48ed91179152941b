"""Reads the input sources and combines them into rows of arguments, no further ahead than it must."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from simsched.model import InputError
from simsched.run.columns import ColumnSplitter
from simsched.run.options import InputSource, RunOptions
from simsched.system_errors import cause_of

Row = list[bytes]

_READ_BYTES = 1 << 17
_LONGEST_LINE_BYTES = 16 << 20
_SIGNAL_SECONDS = 0.1


class InputRows:
    """The files are opened at once, so that a missing one is reported before any job starts."""

    def __init__(self, options: RunOptions, warn: Callable[[str], None]) -> None:
        self.may_be_cut_short = threading.Event()  # set it when the program that writes the input may have been killed
        self.lines_read = 0  # a file is read in large pieces, so this is ahead of the rows
        self._options = options
        self._warn = warn
        self._warned_of_nul = False
        self._lines = [self._open(source) for source in options.sources]
        separator = options.column_separator
        if separator is None and options.header:
            separator = b"\t"
        self._splitter = None if separator is None else ColumnSplitter(separator)

    def read_header(self) -> dict[bytes, int]:
        """Take the first line of each source, and return the number of each column that it names."""
        assert self._splitter
        names = [name for lines in self._lines for name in self._splitter.split(next(lines, b"").rstrip(b"\r"))]
        numbers: dict[bytes, int] = {}
        for number, name in enumerate(names, 1):
            if name:
                numbers.setdefault(name, number)
        return numbers

    def __iter__(self) -> Iterator[Row]:
        sources = [self._rows(lines) for lines in self._lines]
        first_rows = [next(rows, None) for rows in sources]
        if not any(first_rows):
            return
        # Beside other sources, an empty one counts as one empty argument.
        sources = [chain([first or [b""]], rows) for first, rows in zip(first_rows, sources, strict=True)]
        if self._options.link:
            yield from _side_by_side_repeating(sources)
            return
        groups: list[list[Iterator[Row]]] = []
        for source, rows in zip(self._options.sources, sources, strict=True):
            if source.linked and groups:
                groups[-1].append(rows)
            else:
                groups.append([rows])
        combined = _side_by_side(groups[0])
        for group in groups[1:]:
            combined = _combinations(combined, _side_by_side(group))
        yield from combined

    def _open(self, source: InputSource) -> Iterator[bytes]:
        if source.words is not None:
            self.lines_read += len(source.words)
            return (line for word in source.words for line in word.split(self._options.delimiter))
        if source.path == "-":
            return self._read_lines(0, "standard input")
        try:
            return self._read_lines(os.open(source.path, os.O_RDONLY), source.path)
        except OSError as error:
            raise InputError(f"cannot read arguments from {source.path}: {cause_of(error)}") from None

    def _read_lines(self, descriptor: int, name: str) -> Iterator[bytes]:
        began = time.monotonic()
        unfinished = b""
        while chunk := _read(descriptor, name):
            *lines, unfinished = (unfinished + chunk).split(self._options.delimiter)
            self.lines_read += len(lines)
            yield from lines
            if len(unfinished) > _LONGEST_LINE_BYTES:
                raise InputError(f"{name} has an argument of over {_LONGEST_LINE_BYTES >> 20} MB; is -0 or -d missing?")
        if descriptor:
            os.close(descriptor)
        # Ctrl-C or a hangup kills the writer in the middle of a line, and this thread may notice before the main one.
        patience = _SIGNAL_SECONDS if time.monotonic() - began > _SIGNAL_SECONDS else 0.0
        if unfinished and not self.may_be_cut_short.wait(patience):
            yield unfinished

    def _rows(self, lines: Iterable[bytes]) -> Iterator[Row]:
        for line in lines:
            if self._options.skip_blank and not line.strip():
                continue
            row = self._splitter.split(line) if self._splitter else [line]
            if self._options.column_separator is not None:
                row = [column.strip() for column in row]
            yield self._without_nul(row) if b"\0" in line else row

    def _without_nul(self, row: Row) -> Row:
        if not self._warned_of_nul and any(b"\0" in column for column in row):
            self._warned_of_nul = True
            self._warn("an argument cannot hold NUL, so it was replaced with \\0; is -0 missing?")
        return [column.replace(b"\0", b"\\0") for column in row]


def _read(descriptor: int, name: str) -> bytes:
    while True:
        try:
            return os.read(descriptor, _READ_BYTES)
        except BlockingIOError:  # another program has made the shared descriptor non-blocking
            import select

            select.select([descriptor], [], [])
        except OSError as error:
            raise InputError(f"cannot read arguments from {name}: {cause_of(error)}") from None


def _side_by_side(sources: list[Iterator[Row]]) -> Iterator[Row]:
    """:::+ ends with the shortest source."""
    if len(sources) == 1:
        return sources[0]
    return (list(chain.from_iterable(rows)) for rows in zip(*sources, strict=False))


def _side_by_side_repeating(sources: list[Iterator[Row]]) -> Iterator[Row]:
    """--link ends with the longest source, and the others start again."""
    seen: list[list[Row]] = [[] for _ in sources]
    index = 0
    while any(fresh := [next(rows, None) for rows in sources]):
        several_go_on = sum(row is not None for row in fresh) > 1
        combined: Row = []
        for row, earlier in zip(fresh, seen, strict=True):
            if row and several_go_on:  # the longest never starts again, and may be endless
                earlier.append(row)
            combined += row or earlier[index % len(earlier)]
        yield combined
        index += 1


def _combinations(outer: Iterator[Row], inner: Iterator[Row]) -> Iterator[Row]:
    """Unlike itertools.product, this does not wait for the end of either source."""
    first = next(outer)
    seen = []
    for row in inner:
        seen.append(row)
        yield first + row
    for later in outer:
        for row in seen:
            yield later + row
