"""--colsep: splitting a line at a regular expression, as Perl does."""

import os
import re
import warnings

from simsched.model import InputError

_POSIX_CLASSES = {
    b"[:alnum:]": rb"a-zA-Z0-9",
    b"[:alpha:]": rb"a-zA-Z",
    b"[:blank:]": rb" \t",
    b"[:cntrl:]": rb"\x00-\x1f\x7f",
    b"[:digit:]": rb"0-9",
    b"[:lower:]": rb"a-z",
    b"[:punct:]": rb"!-/:-@\[-`{-~",
    b"[:space:]": rb"\s",
    b"[:upper:]": rb"A-Z",
}


class ColumnSplitter:
    def __init__(self, expression: bytes) -> None:
        translated = expression
        for name, members in _POSIX_CLASSES.items():
            translated = translated.replace(name, members)
        try:
            with warnings.catch_warnings(action="ignore"):  # Python warns of sets such as [||], which are fine
                self._pattern = re.compile(translated)
        except (re.error, OverflowError) as error:
            raise InputError(f"--colsep: {os.fsdecode(expression)!r} is not a regular expression: {error}") from None

    def split(self, line: bytes) -> list[bytes]:
        """Unlike re.split, an empty match at the start of a column does not end it."""
        columns = []
        start = 0
        for match in self._pattern.finditer(line):
            if match.end() > start:
                columns += [line[start : match.start()], *match.groups(b"")]
                start = match.end()
        return [*columns, line[start:]]
