"""Copying the output of jobs to their logs, so that no job can fill the disk.

A job writes to a pipe, and the supervisor looks at the free space before it writes to the log. The job's end of the
pipe is open for reading too. So a job gets no SIGPIPE if the supervisor is killed: it waits once the pipe is full, and
the next supervisor opens the pipe again through /proc.
"""

# Importing pathlib would slow the supervisor's start.
# ruff: noqa: PTH103, PTH112, PTH116, PTH120, PTH123

import errno
import fcntl
import math
import os
import select
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from simsched.log_folder import note_size, printer_is_busy
from simsched.system_errors import cause_of

from . import processes

OUTPUT_PER_FREE_BYTE = 3  # so running jobs' output takes at most three quarters of the room
SMALL_OUTPUT = 1 << 16  # bytes. A job that has written less is never blamed for a full disk
MOST_KEPT = 1 << 20  # bytes, of an output that was too large
LARGE_OUTPUT = 1 << 24  # bytes, after which a job gets the largest pipe, which is faster
LARGEST_PIPE = 1 << 20  # bytes
BUSY_READ = 1 << 12  # bytes

REST = 0.005  # seconds without reading after a small read, so that a job that prints line by line costs little
RETRY_FULL_DISK = 0.5
CHECK_DIRECT_LOGS = 0.05

_STARTING_PATH = os.pathsep.join([os.defpath, *os.get_exec_path()])


class JobLog:
    """One log file of a running launch."""

    def __init__(self, launch: int, path: str, is_printed: bool = False) -> None:
        self.launch = launch
        self.path = path
        self.is_printed = is_printed  # by `simsched run`, whose jobs are those that keep their two streams apart
        self.full_size: int | None = None  # what the file should hold; None until the first output
        self.has_waited = False  # for `simsched run` to start printing
        self.pipe: int | None = None  # None after the last writer has closed it, or if the job writes directly
        self.pipe_inode = 0
        self.writer: int | None = None  # the job's end, until the job has it, or for as long as the pipe is kept
        self.unwritten = b""  # what a full disk did not take
        self.growth = 0  # bytes that count against the job
        self.room: int | None = None  # the free bytes that the growth began with
        self.cut_at: int | None = None  # set once the rest of its output is thrown away

    def open(self) -> int:
        return os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)

    def size(self) -> int:
        try:
            return os.stat(self.path).st_size
        except OSError:
            return 0

    def unprinted_bytes(self) -> int:
        """The size of the log, less the blocks at its start that `simsched run` has printed and given back."""
        try:
            with open(self.path, "rb") as file:
                return file.seek(0, os.SEEK_END) - os.lseek(file.fileno(), 0, os.SEEK_DATA)
        except OSError:
            return self.growth


def prepare_logs(output: str, errors: str | None, append: bool) -> None:
    """Make or empty a job's logs, or raise OSError. Separate ones are made by their first output, if any comes."""
    if not os.path.isdir(folder := os.path.dirname(output)):
        os.makedirs(folder, exist_ok=True)
    if errors is None:
        os.close(JobLog(0, output).open())
    elif not append:
        for path in (output, errors):
            with suppress(FileNotFoundError):
                os.truncate(path, 0)
            note_size(path, 0)


class OutputCopier:
    """The copier of all jobs' output from their pipes to their logs, which are open only while they are written.

    It calls `fail` with a launch that must end, and the reason.
    """

    def __init__(self, most_pipes: int, fail: Callable[[int, str], None]) -> None:
        self._most_pipes = most_pipes
        self._fail = fail
        self._poller = select.epoll()
        self._buffer = memoryview(bytearray(LARGEST_PIPE))
        self._logs: dict[int, list[JobLog]] = {}  # by launch
        self._by_pipe: dict[int, JobLog] = {}
        self._kept: list[JobLog] = []  # of a launch that has just ended, whose pipes go to the one that follows it
        self._writers = 0  # how many are open
        self._blocked: set[JobLog] = set()  # by a full disk
        self._direct: dict[JobLog, int] = {}  # the last size of each log for which no descriptor was left
        self._growth = 0  # of all the logs
        self._free_at_last_check = 0
        self._free_when_printed = 0  # the room that there is when nothing waits to be printed, as far as known
        self.rests_until = 0.0
        self.due = math.inf  # when `check` next has something to do

    def fileno(self) -> int:
        """The descriptor that is readable when `copy` has something to do."""
        return self._poller.fileno()

    def open(self, launch: int, output: str, errors: str | None) -> list[int]:
        """The descriptors that the job is to write to, until `close_writers`. Raises OSError."""
        logs = [JobLog(launch, path, errors is not None) for path in (output, errors) if path is not None]
        self._logs[launch] = logs
        descriptors: list[int] = []
        for log in logs:
            if self._kept:
                log.writer = self._take_pipe(log, self._kept.pop())
            else:
                has_descriptor = len(self._by_pipe) + self._writers - len(descriptors) < self._most_pipes
                log.writer = self._open_pipe(log) if has_descriptor else self._open_directly(log)
                self._writers += 1
            descriptors.append(log.writer)
        return descriptors

    def can_keep_pipes(self, launch: int) -> bool:
        """Whether the launch's writers may stay open, so that the job that follows it needs no new pipes."""
        return launch in self._logs and not self._direct and 2 * (len(self._by_pipe) + self._writers) < self._most_pipes

    def close_writers(self, launch: int) -> None:
        for log in self._logs.get(launch, ()):
            if log.writer is not None:
                os.close(log.writer)
                log.writer = None
                self._writers -= 1

    def describe(self, launch: int) -> list[tuple[str, int]]:
        """The path and the pipe of each of the launch's logs, which the next supervisor passes to `adopt`."""
        return [(log.path, log.pipe_inode) for log in self._logs[launch]]

    def adopt(self, launch: int, described: list[tuple[str, int]], pids: Iterable[int]) -> None:
        """Go on copying for a launch of an earlier supervisor."""
        links: dict[str, str] = {}
        for pid in pids:
            links = (processes.open_files(pid) or {}) | links
        self._logs[launch] = []
        for path, inode in described:
            log = JobLog(launch, path, len(described) > 1)
            self._logs[launch].append(log)
            if not inode:
                self._watch_directly(log)
            elif link := links.get(f"pipe:[{inode}]"):
                with suppress(OSError):
                    self._watch_pipe(log, os.open(link, os.O_RDONLY | os.O_NONBLOCK))

    def copy(self) -> None:
        amounts = [self._read(self._by_pipe[pipe]) for pipe, _ in self._poller.poll(0, 64)]
        if sum(amounts) < BUSY_READ:
            self.rests_until = time.monotonic() + REST

    def check(self) -> None:
        """Try again what a full disk refused, and look at the logs that jobs write directly."""
        self.due = math.inf
        for log in list(self._blocked):
            self._unblock(log)
            self._write(log, log.unwritten)
        if self._direct:
            self._check_direct_logs()

    def remark(self, launch: int, text: str) -> None:
        """Add a line of simsched's to what the job has written to standard error."""
        for log in self._logs.get(launch, [])[-1:]:
            _append_remark(log, text)

    def empty_pipes(self, launch: int) -> None:
        """Copy the last of an ended launch's output."""
        if not self._poller.poll(0, 1):
            return
        for log in self._logs.get(launch, ()):
            if log.pipe is not None and log not in self._blocked:
                self._read(log)  # one read empties a pipe

    def waits_for_room(self, launch: int) -> bool:
        return not self._blocked.isdisjoint(self._logs.get(launch, ()))

    def release(self, launch: int, keep_pipes: bool = False) -> None:
        """Finish the launch's logs. With `keep_pipes` it has no process left, and the next launch gets its pipes."""
        if not keep_pipes:
            self.close_writers(launch)
        for log in self._logs.pop(launch, ()):
            self._unblock(log)
            self._growth -= log.growth
            is_direct = self._direct.pop(log, None) is not None
            if is_direct:
                self._cut(log)
            if log.is_printed and (is_direct or log.full_size is not None):
                note_size(log.path, log.size() if is_direct or log.cut_at is not None else log.full_size or 0)
            if log.cut_at is not None:
                _append_remark(log, "the rest of this output was dropped", lead="\n")
            if log.writer is not None:
                log.cut_at = 0
                self._kept.append(log)
            elif log.pipe is not None:
                _discard_later_output(log.pipe)
                self._close_pipe(log)

    def _open_pipe(self, log: JobLog) -> int:
        reader, writer = os.pipe()
        os.set_blocking(reader, False)
        self._watch_pipe(log, reader)
        try:
            both_ways = os.open(f"/proc/self/fd/{writer}", os.O_RDWR)
        except OSError:  # some sandboxes refuse it
            return writer
        os.close(writer)
        return both_ways

    def _take_pipe(self, log: JobLog, earlier: JobLog) -> int:
        assert earlier.pipe is not None and earlier.writer is not None
        log.pipe = earlier.pipe
        log.pipe_inode = earlier.pipe_inode
        self._by_pipe[log.pipe] = log
        os.set_blocking(earlier.writer, True)  # the earlier job may have changed that
        return earlier.writer

    def _watch_pipe(self, log: JobLog, reader: int) -> None:
        log.pipe = reader
        log.pipe_inode = os.fstat(reader).st_ino
        self._by_pipe[reader] = log
        self._poller.register(reader, select.EPOLLIN)

    def _close_pipe(self, log: JobLog) -> None:
        assert log.pipe is not None
        with suppress(FileNotFoundError):
            self._poller.unregister(log.pipe)
        del self._by_pipe[log.pipe]
        os.close(log.pipe)
        log.pipe = None

    def _open_directly(self, log: JobLog) -> int:
        descriptor = log.open()
        self._watch_directly(log)
        return descriptor

    def _watch_directly(self, log: JobLog) -> None:
        self._direct[log] = log.size()
        log.room = _free_bytes(os.path.dirname(log.path))
        # The job may use up all of this room before the next check, which must then see a change.
        self._free_at_last_check = max(self._free_at_last_check, log.room or 0)
        self.due = min(self.due, time.monotonic() + CHECK_DIRECT_LOGS)

    def _check_direct_logs(self) -> None:
        self.due = min(self.due, time.monotonic() + CHECK_DIRECT_LOGS)
        folder = os.path.dirname(next(iter(self._direct)).path)
        free = _free_bytes(folder)
        if free is None or abs(free - self._free_at_last_check) < max(SMALL_OUTPUT, free // 100):
            return
        for log, last_size in self._direct.items():
            self._cut(log)  # a job that was told to end may write on
            self._direct[log] = size = log.size()
            self._grow(log, max(size - last_size, 0))
        self._keep_room(folder)
        self._free_at_last_check = _free_bytes(folder) or 0

    def _read(self, log: JobLog) -> int:
        assert log.pipe is not None
        try:
            amount = os.readv(log.pipe, [self._buffer])
        except BlockingIOError:
            return 0
        if amount:
            if log.growth < LARGE_OUTPUT <= log.growth + amount:
                with suppress(OSError):  # a user's pipes have a limit in all
                    fcntl.fcntl(log.pipe, fcntl.F_SETPIPE_SZ, LARGEST_PIPE)
            self._write(log, self._buffer[:amount])
        else:
            self._close_pipe(log)
        return amount

    def _write(self, log: JobLog, data: bytes | memoryview) -> None:
        log.unwritten = b""
        if log.cut_at is not None:
            return
        try:
            file = log.open()
            try:
                if log.room is None:
                    log.room = _free_bytes(file)
                if log.full_size is None:
                    log.full_size = os.fstat(file).st_size
                if self._waits_for_printer(log, file, len(data)):
                    self._block(log, bytes(data))
                    return
                self._keep_room(file, log, len(data))
                while data and log.cut_at is None:
                    written = os.write(file, data)
                    data = data[written:]
                    log.full_size += written
                    self._grow(log, written)
            finally:
                os.close(file)
        except FileNotFoundError:
            pass  # the user has deleted the folder of logs
        except OSError as error:
            # A quota does not show in the free space, so nothing has stopped a job from using it up.
            if error.errno == errno.EDQUOT and (largest := self._largest()).growth > SMALL_OUTPUT:
                self._end_for_size(largest, "used up the disk quota")
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                self._block(log, bytes(data))
            else:
                log.cut_at = log.size()
                self._fail(log.launch, f"its output could not be written to {log.path}: {cause_of(error)}")

    def _waits_for_printer(self, log: JobLog, file: int, coming: int) -> bool:
        """Whether the disk is short and `simsched run` may be about to free some of it."""
        if not log.is_printed or self._growth + coming <= SMALL_OUTPUT or (free := _free_bytes(file)) is None:
            return False
        self._free_when_printed = max(self._free_when_printed, free)
        room = OUTPUT_PER_FREE_BYTE * (free - coming)
        if self._growth + coming > room:
            self._grow(log, min(log.unprinted_bytes() - log.growth, 0))
        if max(self._growth + coming, self._free_when_printed - free) <= room:
            return False
        if printer_is_busy(os.path.dirname(log.path)):
            log.has_waited = False
            return True
        if not log.has_waited:
            log.has_waited = True
            return True
        self._free_when_printed = free
        return False

    def _grow(self, log: JobLog, amount: int) -> None:
        log.growth += amount
        self._growth += amount

    def _largest(self) -> JobLog:
        return max((log for logs in self._logs.values() for log in logs), key=lambda log: log.growth)

    def _keep_room(self, place: int | str, writer: JobLog | None = None, coming: int = 0) -> None:
        """End the jobs with the most output, until all of it is within its share once `writer` has written more."""
        while self._growth + coming > SMALL_OUTPUT:
            free = _free_bytes(place)
            if free is None or self._growth + coming <= OUTPUT_PER_FREE_BYTE * (free - coming):
                return
            largest = self._largest()
            if writer and writer.growth + coming > largest.growth:
                largest = writer
            if largest.growth + (coming if largest is writer else 0) <= SMALL_OUTPUT:
                return
            if 2 * (self._growth + coming) < (largest.room or 0) - free:
                # Other files have taken most of the room, so the job answers only for what it writes from now on.
                self._grow(largest, -largest.growth)
                largest.room = free
            else:
                self._end_for_size(largest, "would have filled the disk")
            if largest is writer and not writer.growth:
                return

    def _end_for_size(self, log: JobLog, harm: str) -> None:
        size = log.size()
        log.cut_at = max(size - log.growth, 0) + min(log.growth // 100, MOST_KEPT)
        self._cut(log)
        self._grow(log, -log.growth)
        where = os.path.dirname(log.path)
        self._fail(log.launch, f"its output ({size / 10**6:,.1f} MB) {harm} of {where}, so only the start is kept")

    def _cut(self, log: JobLog) -> None:
        if log.cut_at is not None:
            with suppress(OSError):
                os.truncate(log.path, log.cut_at)

    def _block(self, log: JobLog, data: bytes) -> None:
        """Keep the data for later, and stop reading the pipe, so that the job waits once that is full."""
        log.unwritten = data
        self._blocked.add(log)
        if log.pipe is not None:
            self._poller.unregister(log.pipe)
        self.due = min(self.due, time.monotonic() + RETRY_FULL_DISK)

    def _unblock(self, log: JobLog) -> None:
        if log in self._blocked:
            self._blocked.remove(log)
            if log.pipe is not None:
                self._poller.register(log.pipe, select.EPOLLIN)


def _free_bytes(place: int | str) -> int | None:
    """The free space of the file system, or None if it does not say."""
    try:
        disk = os.statvfs(place)
    except OSError:
        return None
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else None


def _append_remark(log: JobLog, text: str, lead: str = "") -> None:
    with suppress(OSError), open(log.open(), "wb") as file:
        file.write(f"{lead}simsched: {text}\n".encode(errors="backslashreplace"))


def _discard_later_output(pipe: int) -> None:
    """Have `cat` drain the pipe if a helper still holds it, since that may outlive the supervisor."""
    with suppress(BlockingIOError):
        if not os.read(pipe, 1):
            return
    os.set_blocking(pipe, True)
    actions: list[tuple[Any, ...]] = [(os.POSIX_SPAWN_DUP2, pipe, 0)]
    actions += [(os.POSIX_SPAWN_OPEN, target, os.devnull, os.O_WRONLY, 0) for target in (1, 2)]
    with suppress(OSError):
        os.environ["PATH"] = _STARTING_PATH  # the spawner changes it for each job
        os.posix_spawnp("cat", ["cat"], {}, file_actions=actions, setpgroup=0)
