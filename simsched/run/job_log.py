"""--joblog, in GNU parallel's format, and what --resume reads from it."""

import os
import re
from pathlib import Path

from simsched.model import InputError, SimschedError
from simsched.run.console import STDOUT, Console
from simsched.run.job_end import JobEnd
from simsched.system_errors import cause_of

HEADER = b"Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n"
_ROW = re.compile(rb"(?P<sequence>[0-9]{1,18})(?:\t[^\t]*){5}\t(?P<exit>-?[0-9]+)\t(?P<signal>[0-9]+)\t")


def logged_sequences(name: str, only_successes: bool) -> set[int]:
    """The jobs that a resumed run skips."""
    path = Path(name.removeprefix("+"))
    sequences = set()
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if row := _ROW.match(line):
                    if not only_successes or (row["exit"] == b"0" and row["signal"] == b"0"):
                        sequences.add(int(row["sequence"]))
                elif line != HEADER and line.strip():
                    raise InputError(f"{path}, line {number}: this is not a line of a job log")
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"cannot read the job log {path}: {cause_of(error)}") from None
    return sequences


class JobLogWriter:
    """`name` is a path, a path after "+" to add to it without a header, or "-" for standard output."""

    def __init__(self, name: str, console: Console, resume: bool = False) -> None:
        self._console = console
        self._path = None if name == "-" else Path(name.removeprefix("+"))
        if self._path is None:
            self._descriptor = STDOUT
            if not resume:
                self._write(HEADER)
            return
        keeps_lines = resume or name.startswith("+")
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | (0 if keeps_lines else os.O_TRUNC)
        try:
            self._descriptor = os.open(self._path, flags, 0o666)
        except OSError as error:
            raise InputError(f"cannot write the job log {self._path}: {cause_of(error)}") from None
        if not name.startswith("+") and not (resume and os.fstat(self._descriptor).st_size):
            self._write(HEADER)

    @property
    def name_for_attaching(self) -> str | None:
        """A name for the same log that holds in another process; None for a pipe, which ends with this one."""
        if self._path is None:
            return "-"
        return str(self._path.resolve()) if self._path.is_file() else None

    def add(self, end: JobEnd, output_bytes: int) -> None:
        figures = (end.command.sequence, end.started, end.seconds, output_bytes, end.exit_value, end.signal)
        self._write(b"%d\t:\t%.3f\t%10.3f\t0\t%d\t%d\t%d\t" % figures + end.line.replace(b"\n", b"\0") + b"\n")

    def _write(self, line: bytes) -> None:
        if self._path is None:
            self._console.write(STDOUT, line)
            return
        try:
            while line:
                line = line[os.write(self._descriptor, line) :]
        except OSError as error:
            raise SimschedError(f"cannot write the job log {self._path}: {cause_of(error)}") from None
