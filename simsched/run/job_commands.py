"""Turns rows of arguments into the jobs' command lines."""

import math
from collections.abc import Callable, Container, Iterator
from itertools import chain
from typing import NamedTuple

from simsched.model import InputError
from simsched.run import values
from simsched.run.inputs import InputRows, Row
from simsched.run.options import RunOptions
from simsched.run.template import CORES_MARK, SLOT_MARK, CommandTemplate

FULL_LINE_BYTES = 63_663  # where GNU parallel stops adding arguments on Linux
LONGEST_LINE_BYTES = 131_071  # Linux passes no longer argument to the shell

_SLOT_PLACEHOLDER = b"{simsched-slot}"
_CORES_PLACEHOLDER = b"{cores}"


class JobCommand(NamedTuple):
    sequence: int  # {#}
    line: bytes  # with the template's marks
    tag: bytes  # what --tag puts before each line of output, or nothing
    input_is_code: bool = False

    def shown(self, slot: int) -> bytes:
        return self.line.replace(SLOT_MARK, b"%d" % slot).replace(CORES_MARK, _CORES_PLACEHOLDER)

    def for_daemon(self) -> str:
        """The daemon fills in its placeholders, so an argument that spells one is broken up by a pair of quotes."""
        line = self.line
        if not self.input_is_code and b"{" in line:
            line = line.replace(b"${cores}", b"$" + CORES_MARK)  # this is the shell's variable
            line = line.replace(_CORES_PLACEHOLDER, b"{''cores}").replace(_SLOT_PLACEHOLDER, b"{''simsched-slot}")
        line = line.replace(SLOT_MARK, _SLOT_PLACEHOLDER).replace(CORES_MARK, _CORES_PLACEHOLDER)
        return text_of(line) if line.strip() else ":"


def text_of(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def bytes_of(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def job_commands(
    options: RunOptions, rows: InputRows, quote: Callable[[bytes], bytes], skipped: Container[int]
) -> Iterator[JobCommand]:
    """`skipped` has the sequence numbers that --resume leaves out."""
    template = CommandTemplate(
        options.command,
        quote,
        replace=options.replace,
        columns=rows.read_header() if options.header else {},
        quote_words=options.quote,
        repeat_context=options.fill_lines or options.max_replace_args is not None,
    )
    is_tagged = options.tag and (options.dry_run or not options.ungroup)
    for sequence, arguments in enumerate(_argument_lists(options, iter(rows), template), 1):
        if sequence in skipped:
            continue
        line = template.expand(arguments, sequence)
        if len(line) > LONGEST_LINE_BYTES:
            size = f"{len(line):,} bytes, and the limit is {LONGEST_LINE_BYTES:,}"
            raise InputError(f"the command line of job {sequence} is too long ({size}): {text_of(line[:50])}...")
        tag = b" ".join(arguments) + b"\t" if is_tagged else b""
        yield JobCommand(sequence, line, tag, template.input_is_code)


def _argument_lists(options: RunOptions, rows: Iterator[Row], template: CommandTemplate) -> Iterator[Row]:
    most = options.max_args if options.max_replace_args is None else options.max_replace_args
    if most == 0:
        return ([] for _ in rows)
    if most == 1 or (most is None and not options.fill_lines):
        return rows
    groups = _groups_that_fit(rows, most, template)
    if options.fill_lines:
        groups = _last_group_spread(groups, options.slots or values.cpu_count())
    return (list(chain.from_iterable(group)) for group in groups)


def _groups_that_fit(rows: Iterator[Row], most: int | None, template: CommandTemplate) -> Iterator[list[Row]]:
    group: list[Row] = []
    sequence = 1
    length = length_with_first = 0
    for row in rows:
        if group:
            length += len(template.expand(group[0] + row, sequence)) - length_with_first
            if length > FULL_LINE_BYTES:
                yield group
                group = []
                sequence += 1
        if not group:
            length = length_with_first = len(template.expand(row, sequence))
        group.append(row)
        if len(group) == most:
            yield group
            group = []
            sequence += 1
    if group:
        yield group


def _last_group_spread(groups: Iterator[list[Row]], slots: int) -> Iterator[list[Row]]:
    """-X divides the arguments of its last job among the slots, so that a short list still uses them all."""
    last = next(groups, None)
    if last is None:
        return
    for group in groups:
        yield last
        last = group
    size = math.ceil(len(last) / slots)
    for start in range(0, len(last), size):
        yield last[start : start + size]
