"""Copies the jobs' output from their files to the console, in pieces of bounded size."""

import os
import re
from collections.abc import Callable
from contextlib import suppress

from simsched.run.console import STDERR, STDOUT, Console
from simsched.run.job_end import JobEnd
from simsched.run.run_record import PrintMark, RunRecord

KEPT_BYTES = 64 << 20  # of a batch's printed output, so much stays for `simsched logs`

_PIECE_BYTES = 1 << 16
_LARGEST_TAGGED_PIECE = 1 << 22
_DISK_BLOCK_BYTES = 4096
_LINE_ENDS = (b"\n", b"\r")  # GNU parallel takes a carriage return for one, so that progress meters come through
_INNER_LINE_END = re.compile(rb"[\n\r](?!\Z)")


class OutputPrinter:
    """Every piece is marked in the record once it is written, so that another process can print the rest."""

    def __init__(self, record: RunRecord, console: Console, check_for_hangup: Callable[[], None]) -> None:
        self._record = record
        self._console = console
        self._check_for_hangup = check_for_hangup
        self._kept_bytes = 0
        self._searched: dict[tuple[int, int], int] = {}  # up to where a job's stream is known to have no new line end

    def output_size(self, position: int) -> int:
        return _size(self._path(position, STDOUT))

    def print_so_far(self, position: int, attempt: int, tag: bytes) -> bool:
        """Print what a running job has added, and say whether there was any."""
        before = mark = self._record.print_mark(position, attempt)
        for stream in (STDOUT, STDERR):
            mark = self._copy(position, stream, mark, tag, self._record.settings.buffering == "line")
        return mark != before

    def print_rest(self, end: JobEnd) -> None:
        mark = self._record.print_mark(end.position, end.attempt)
        if mark.complete:
            return
        for stream in (STDOUT, STDERR):
            mark = self._copy(end.position, stream, mark, end.command.tag, whole_lines=False)
            self._searched.pop((end.position, stream), None)
        self._record.set_print_mark(end.position, mark._replace(complete=True))

    def free_disk(self, end: JobEnd) -> None:
        """Delete printed output beyond KEPT_BYTES. A failed job's errors stay, for the summary."""
        streams = (STDOUT, STDERR) if end.succeeded else (STDOUT,)
        for stream in streams:
            path = self._path(end.position, stream)
            size = _size(path)
            on_disk = size and max(size, _DISK_BLOCK_BYTES)
            if self._kept_bytes + on_disk <= KEPT_BYTES:
                self._kept_bytes += on_disk
            elif size:
                with suppress(OSError):
                    os.unlink(path)  # noqa: PTH108

    def _path(self, position: int, stream: int) -> str:
        folder = self._record.folder
        return (folder.job_log if stream == STDOUT else folder.job_errors)(int(self._record.batch), position)

    def _copy(self, position: int, stream: int, mark: PrintMark, tag: bytes, whole_lines: bool) -> PrintMark:
        path = self._path(position, stream)
        offset = mark.output_bytes if stream == STDOUT else mark.error_bytes
        end = _size(path)
        if end <= offset:
            return mark
        piece_bytes = min(_PIECE_BYTES, _LARGEST_TAGGED_PIECE // (len(tag) + 1) + 1)
        descriptor = os.open(path, os.O_RDONLY)
        try:
            if whole_lines:
                searched = max(self._searched.get((position, stream), 0), offset)
                self._searched[position, stream] = end
                end = _after_last_line_end(descriptor, searched, end)
            starts_line = not tag or offset == 0 or os.pread(descriptor, 1, offset - 1) in _LINE_ENDS
            while offset < end and (piece := os.pread(descriptor, min(piece_bytes, end - offset), offset)):
                self._check_for_hangup()
                self._console.write(stream, _tagged(piece, tag, starts_line))
                starts_line = piece.endswith(_LINE_ENDS)
                offset += len(piece)
                mark = mark._replace(output_bytes=offset) if stream == STDOUT else mark._replace(error_bytes=offset)
                self._record.set_print_mark(position, mark)
                if offset // KEPT_BYTES > (offset - len(piece)) // KEPT_BYTES:
                    _free_start_of(path, offset - _PIECE_BYTES)
        finally:
            os.close(descriptor)
        return mark


def _tagged(piece: bytes, tag: bytes, starts_line: bool) -> bytes:
    if not tag:
        return piece
    if b"\r" in piece:
        body = _INNER_LINE_END.sub(lambda match: match[0] + tag, piece)
    else:
        body = piece[:-1].replace(b"\n", b"\n" + tag) + piece[-1:]
    return tag + body if starts_line else body


def _size(path: str) -> int:
    try:
        return os.stat(path).st_size  # noqa: PTH116 (a Path would cost more than the call, for every job)
    except FileNotFoundError:
        return 0


def _after_last_line_end(descriptor: int, start: int, end: int) -> int:
    """0 if there is none between these offsets."""
    while end > start:
        begin = max(end - _PIECE_BYTES, start)
        piece = os.pread(descriptor, end - begin, begin)
        found = max(piece.rfind(line_end) for line_end in _LINE_ENDS)
        if found >= 0:
            return begin + found + 1
        end = begin
    return 0


def _free_start_of(path: str, length: int) -> None:
    """Give back the disk blocks of what is printed, where the file system can. The job may write on for ever."""
    import ctypes

    punch_hole_and_keep_size = 0x03
    with suppress(OSError, AttributeError), open(path, "r+b") as file:  # noqa: PTH123
        ctypes.CDLL(None).fallocate(file.fileno(), punch_hole_and_keep_size, ctypes.c_int64(0), ctypes.c_int64(length))
