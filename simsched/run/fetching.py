"""Fetches a batch's changes, and records each job as it ends, however slowly the output is being read."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from simsched.client.batch import Changes
from simsched.client.client import DaemonClient
from simsched.client.messages import LONGEST_WAIT
from simsched.run.commands.job_commands import JobCommand
from simsched.run.console import STDERR, STDOUT
from simsched.run.feeding import MOST_UNFINISHED
from simsched.run.job_end import ENDED_STATES, JobEnd
from simsched.run.job_log import JobLogWriter
from simsched.run.job_output import JobOutput
from simsched.run.run_record import RunRecord

# While more jobs than this are queued, changes are fetched in bulk, which leaves the cores to the jobs.
_MANY_QUEUED = 100
_BULK_SECONDS = 0.05
# This bounds the memory of `--attach`. A run that reads its own input never gets so far ahead.
_MOST_UNHANDLED = 3 * MOST_UNFINISHED


class RunningJob(NamedTuple):
    position: int
    command: JobCommand
    attempt: int
    slot: int


class News(NamedTuple):
    """One answer of the daemon."""

    summary: dict[str, Any]
    queued: list[int]  # positions
    running: list[RunningJob]
    ended: list[JobEnd]
    is_last: bool


class NewsFetcher:
    """Fetches a batch's changes on its own thread, which never writes to the console, so no reader can hold it up."""

    def __init__(
        self,
        client: DaemonClient,
        record: RunRecord,
        job_log: JobLogWriter | None,
        deliver: Callable[[News | Exception], None],
        longest_wait: float = LONGEST_WAIT,
    ) -> None:
        self.finished_jobs = 0  # those that have run to their end
        self._client = client
        self._record = record
        self._output = JobOutput(record)
        self._job_log = job_log
        self._deliver = deliver
        self._longest_wait = longest_wait
        self._fetched = 0
        self._handled = 0
        self._thread = threading.Thread(target=self._fetch, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def note_handled(self, news: News) -> None:
        self._handled += len(news.ended)

    def finish(self, seconds: float) -> None:
        """Wait until every job of the finished batch has been recorded. Nobody takes the news any more."""
        self._deliver = lambda news: None
        self._handled = 1 << 62
        if self._thread.is_alive():
            self._thread.join(seconds)

    def _fetch(self) -> None:
        cursor = 0
        timeout = 0.0  # a paused batch may have no change to wait for
        try:
            while True:
                asked = time.monotonic()
                changes = self._client.events(self._record.batch, cursor, timeout)
                cursor = changes.cursor
                timeout = self._longest_wait
                news = self._news_of(changes)
                for end in news.ended:
                    if not end.was_called_off:
                        self.finished_jobs += 1
                        self._record_end(end)
                self._fetched += len(news.ended)
                self._deliver(news)
                if news.is_last:
                    return
                if changes.batch.counts.get("queued", 0) > _MANY_QUEUED:
                    time.sleep(max(asked + _BULK_SECONDS - time.monotonic(), 0.0))
                while self._fetched - self._handled > _MOST_UNHANDLED:
                    time.sleep(_BULK_SECONDS)
        except Exception as error:
            self._deliver(error)

    def _news_of(self, changes: Changes) -> News:
        summary = changes.batch.document
        news = News(summary, [], [], [], is_last=changes.batch.finished and not changes.jobs)
        for job in changes.jobs:
            position = job["position"]
            if job["state"] == "queued":
                news.queued.append(position)
                continue
            command = self._record.command(job["id"]) or JobCommand(
                position + 1, job["id"].encode(errors="replace"), b""
            )
            if job["state"] in ENDED_STATES:
                news.ended.append(JobEnd.from_event(job, command, summary["started"] or 0.0))
            else:
                news.running.append(RunningJob(position, command, job["attempts"], job["slot"] or 1))
        return news

    def _record_end(self, end: JobEnd) -> None:
        """A job whose output is missing is left out, so that --resume runs it again."""
        if not (self._job_log or end.command.results) or not self._output.is_whole(end.position):
            return
        with self._record.logging_once(end.position, end.attempt) as is_missing:
            if is_missing and end.command.results:
                self._save_results(end)
            if is_missing and self._job_log:
                self._job_log.add(end, self._output.logged_size(end.position))

    def _save_results(self, end: JobEnd) -> None:
        from simsched.run.commands.results import save_results

        heading = end.line + b"\n" if self._record.settings.prints_commands else b""
        output, errors = (self._output.path(end.position, stream) for stream in (STDOUT, STDERR))
        save_results(end.command.results_place(end.slot), end.command.sequence, heading, output, errors)
