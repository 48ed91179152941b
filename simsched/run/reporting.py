"""Decides when each job's output, its line in the job log and the messages about it are due."""

from collections import deque
from collections.abc import Callable
from typing import Any

from simsched.run.console import STDERR, Console
from simsched.run.job_commands import JobCommand, text_of
from simsched.run.job_end import ENDED_STATES, NO_EXIT_VALUE, JobEnd
from simsched.run.job_log import JobLogWriter
from simsched.run.printing import OutputPrinter
from simsched.run.run_record import RunRecord
from simsched.run.tally import Tally


class JobReporter:
    def __init__(
        self,
        record: RunRecord,
        console: Console,
        check_for_hangup: Callable[[], None],
        job_log: JobLogWriter | None,
        prints_output: bool,
        on_end: Callable[[JobCommand], None] | None,
    ) -> None:
        self.tally = Tally(record.settings.halt, record.settings.total_jobs)
        self._record = record
        self._console = console
        self._printer = OutputPrinter(record, console, check_for_hangup)
        self._job_log = job_log
        self._prints_output = prints_output
        self._on_end = on_end
        self._running: dict[int, tuple[int, JobCommand]] = {}  # each job's attempt and command, by its position
        self._ended: deque[JobEnd] = deque()  # not yet looked at
        self._held: dict[int, JobEnd] = {}  # under -k, those that wait for an earlier job
        self._next_in_order = 0

    @property
    def prints_running_jobs(self) -> bool:
        return self._prints_output and self._record.settings.buffering != "job" and not self.tally.has_halted_now

    def stop_printing(self) -> None:
        self._prints_output = False
        if self._record.settings.job_log == "-":
            self._job_log = None

    def take(self, jobs: list[dict[str, Any]], batch_started: float) -> None:
        """Note the daemon's news of these jobs."""
        for job in jobs:
            position = job["position"]
            self._running.pop(position, None)
            if job["state"] == "queued":
                continue
            command = self._record.command(job["id"])
            if job["state"] in ENDED_STATES and command and self._on_end:
                self._on_end(command)
            command = command or JobCommand(position + 1, job["id"].encode(errors="replace"), b"")
            if job["state"] in ENDED_STATES:
                self._ended.append(JobEnd.from_event(job, command, batch_started))
            else:
                self._running[position] = (job["attempts"], command)

    def report(self) -> bool:
        """Print what is due, and say whether a running job had new output."""
        while self._ended:
            end = self._ended.popleft()
            if not self.tally.has_halted_now:
                self._report_end(end)
        printed_any = False
        if self.prints_running_jobs:
            for position, (attempt, command) in self._running.items():
                if not self._record.settings.keep_order or position <= self._next_in_order:
                    printed_any |= self._printer.print_so_far(position, attempt, command.tag)
        return printed_any

    def _report_end(self, end: JobEnd) -> None:
        had_halted = self.tally.has_halted
        verb = self.tally.count(end)
        is_news = not self._record.print_mark(end.position, end.attempt).complete
        if is_news and end.timed_out:
            self._console.say("Warning: This job was killed because it timed out:")
            self._say_command(b"simsched: Warning: " + end.line)
        elif is_news and end.exit_value == NO_EXIT_VALUE and not end.was_called_off:
            self._console.say(f"job {end.command.sequence}: {end.reason}")
        if self._record.settings.keep_order and end.position >= self._next_in_order:
            self._held[end.position] = end
            while due := self._held.pop(self._next_in_order, None):
                self._next_in_order += 1
                self._deliver(due)
        else:
            self._deliver(end)
        if is_news and verb:
            self._console.say(f"This job {verb}:")
            self._say_command(end.line)
            if self.tally.has_halted and not had_halted and not self.tally.has_halted_now:
                self._announce_waiting()

    def _announce_waiting(self) -> None:
        unfinished = len(self._running) + sum(not end.was_called_off for end in self._ended)
        if unfinished:
            self._console.say(f"Starting no more jobs. Waiting for {unfinished} jobs to finish.")

    def _say_command(self, line: bytes) -> None:
        if self._console.is_terminal:
            self._console.print_lines(text_of(line))
        else:
            self._console.write(STDERR, line + b"\n")

    def _deliver(self, end: JobEnd) -> None:
        if self._prints_output:
            self._printer.print_rest(end)
        if self._job_log and not end.was_called_off:
            counts_bytes = self._record.settings.buffering != "none"
            with self._record.logging_once(end.position, end.attempt) as is_missing:
                if is_missing:
                    self._job_log.add(end, self._printer.output_size(end.position) if counts_bytes else 0)
        if self._prints_output:
            self._printer.free_disk(end)
