"""Standard streams whose errors say which stream failed."""

import io
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _StandardOutput(io.FileIO):
    """After one failure it drops what it is given, so that Python does not report the same again as it exits."""

    _has_failed = False

    def write(self, data: "ReadableBuffer", /) -> int:
        if self._has_failed:
            return memoryview(data).nbytes
        try:
            return super().write(data)
        except OSError as error:
            self._has_failed = True
            raise OSError(error.errno, error.strerror, "standard output") from None


def name_standard_streams() -> None:
    """A closed stream is filled, so that the next file to be opened is not taken for it.

    A closed input then reads as empty, errors go nowhere, and writing to a closed output fails.
    """
    for descriptor, mode in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)
    sys.stdin = sys.stdin or io.TextIOWrapper(io.BufferedReader(io.FileIO(0, closefd=False)))
    sys.stderr = sys.stderr or io.TextIOWrapper(io.FileIO(2, "w", closefd=False), errors="backslashreplace")
    original = sys.__stdout__
    if sys.stdout is not original:  # the caller has chosen its own
        return
    buffer = io.BufferedWriter(_StandardOutput(1, "w", closefd=False))
    if original is None:
        sys.stdout = io.TextIOWrapper(buffer)
    else:
        by_line = original.line_buffering or original.write_through
        sys.stdout = io.TextIOWrapper(buffer, original.encoding, original.errors, line_buffering=bool(by_line))
