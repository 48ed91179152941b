"""Reading the database and the logs. Any thread may do so, and none holds up the writer."""

import base64
import json
import os
import sqlite3
import threading
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from simsched.client.folder import OUTPUT_DELETED, StoreFolder
from simsched.client.messages import LARGEST_LOG_CHUNK, MOST_EVENTS, Context, LogsRequest, to_json
from simsched.dispatching.control import RampState
from simsched.dispatching.states import UNFINISHED
from simsched.formats.scenarios.job_entries import JOB_KEYS
from simsched.formats.text.limits import MOST_JOBS
from simsched.model import InputError, SimschedError
from simsched.store.packing import unpack
from simsched.store.records import Header, JobRecord, Record, job_from_row
from simsched.store.writer import added_kind, checked_version, explained, job_row, open_to_read

LOST_CONTEXT = Context("/the submitter's directory, which a power failure kept from being stored", {})
_PUBLIC_KEYS = JOB_KEYS.keys() - {"env"}


class _EventKeys(msgspec.Struct):
    """The keys that `events` has for a job, beside those that `status` shows."""

    position: int
    slot: int
    signal: int | None
    timed_out: bool


_EVENT_DECODER = msgspec.json.Decoder(_EventKeys)


def batch_number(name: str) -> int:
    if not (name.isascii() and name.isdecimal() and len(name) < 19):
        raise InputError(f"there is no batch {name[:80]!r}; `simsched status` lists them")
    return int(name)


class Archive:
    def __init__(self, folder: StoreFolder, deleted: Container[int] = ()) -> None:
        """Open nothing yet. `deleted` has the batches that are gone, though their rows are still to be removed."""
        self._deleted = deleted
        self._folder = folder
        self._of_thread = threading.local()

    def logs(self, batch: int) -> Path:
        """The folder of the batch's output."""
        return Path(self._folder.job_log(batch, 0)).parent

    def header(self, batch: int) -> Header:
        found = self._headers("WHERE id = ?", batch)
        if not found:
            raise InputError(f"there is no batch '{self._folder.id_prefix}{batch}'; `simsched status` lists them")
        return found[0]

    def unfinished(self) -> list[Header]:
        return self._headers("WHERE finished IS NULL ORDER BY id")

    def latest(self, finished: int) -> list[Header]:
        with self.reading():
            found = self.unfinished() + self._headers("WHERE finished NOT NULL ORDER BY id DESC LIMIT ?", finished)
        return sorted(found, key=lambda header: -header.id)

    def batches_by_token(self, prefix: str) -> dict[str, int]:
        """The batches whose tokens begin with `prefix`, by the rest of their tokens."""
        with self.reading() as database:
            query = "SELECT token, id FROM batches WHERE token BETWEEN ?1 AND ?1 || char(0x10FFFF) ORDER BY id"
            return {token.removeprefix(prefix): batch for token, batch in database.execute(query, (prefix,))}

    def finished_commands(self) -> list[Header]:
        """The finished batches of `simsched run`, the latest first."""
        return self._headers("WHERE finished NOT NULL AND json_extract(header, '$.commands') ORDER BY finished DESC")

    def last_ramp(self, kind: str) -> RampState | None:
        """Where the latest finished batch of this kind ended, of those that ran under `-j auto`."""
        is_alike = "json_extract(header, '$.kind') = ? AND json_extract(header, '$.ramp') NOT NULL"
        found = self._headers(f"WHERE finished NOT NULL AND {is_alike} ORDER BY id DESC LIMIT 1", kind)
        return found[0].ramp if found and kind else None

    def latest_scenario(self, batch: int) -> dict[str, Any]:
        """The batch's scenario with the jobs that were added later, and the daemon's estimates if it has made any."""
        with self.reading():
            self.header(batch)
            estimated = self.document(batch, "estimated")
            document: dict[str, Any] = json.loads(estimated or self.document(batch, "scenario") or "")
            # An array is one entry and several jobs, so only the estimated scenario's entries can be counted.
            first = len(document["jobs"]) if estimated else 0
            for _, entries in self.additions(batch, first):
                document["jobs"] += entries
        return document

    def additions(self, batch: int, first: int = 0) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        """The entries that came after the scenario's, in parts, each with the position of its first job."""
        with self.reading() as database:
            query = "SELECT kind, body FROM documents WHERE batch = ? AND kind BETWEEN ? AND 'added:' ORDER BY kind"
            for kind, entries in database.execute(query, (batch, added_kind(first))):
                yield int(kind.split()[1]), json.loads(entries)

    def document(self, batch: int, kind: str) -> str | None:
        with self.reading() as database:
            query = "SELECT body FROM documents WHERE batch = ? AND kind = ?"
            row = database.execute(query, (batch, kind)).fetchone()
            return unpack(row[0]) if row else None

    def context(self, batch: int) -> Context:
        """What the batch's jobs take from its submitter. That of a batch that is done has been erased."""
        path = self._folder.environments / str(batch)
        try:
            return msgspec.convert(json.loads(path.read_bytes()), Context)
        except (FileNotFoundError, ValueError, msgspec.ValidationError):
            return LOST_CONTEXT

    def jobs(self, batch: int, first: int = 0, end: int = MOST_JOBS) -> Iterator[JobRecord]:
        return self.jobs_as(JobRecord, batch, first, end)

    def jobs_as(self, record_type: type[Record], batch: int, first: int = 0, end: int = MOST_JOBS) -> Iterator[Record]:
        """Read them to the end: until then, all that this thread reads is as old as the first of them."""
        with self.reading() as database:
            query = "SELECT shown, kept FROM jobs WHERE batch = ? AND position >= ? AND position < ? ORDER BY position"
            for shown, kept in database.execute(query, (batch, first, end)):
                yield job_from_row(shown, kept, record_type)

    def job_with_launch(self, launch: int) -> tuple[int, int] | None:
        """The batch and the position of the job that runs as this launch, under any daemon."""
        with self.reading() as database:
            changed = "batch IN (SELECT id FROM batches WHERE finished IS NULL) AND serial > 0"
            query = f"SELECT batch, position FROM jobs WHERE {changed} AND instr(kept, ?)"
            found: tuple[int, int] | None = database.execute(query, (f'"launch":{launch},',)).fetchone()
        return found

    def latest_jobs(self, batch: int, unwritten: Mapping[int, JobRecord]) -> Iterator[JobRecord]:
        """The jobs, where those in `unwritten` are later than the store's. Nothing is read until the first is taken."""
        return (unwritten.get(job.position, job) for job in self.jobs(batch))

    def status(
        self, summary: dict[str, Any], unwritten: Mapping[int, JobRecord], waiting: Callable[[int], str | None]
    ) -> str:
        """The whole batch in JSON. `waiting` says why the job at a position has not started."""
        batch = int(summary["batch"])
        with self.reading() as database:
            header = self.header(batch)
            if header.finished is not None and summary["finished"] is None:  # it has finished meanwhile
                summary = header.summary()
            jobs = []
            for position, stored in database.execute(
                "SELECT position, shown FROM jobs WHERE batch = ? ORDER BY position", (batch,)
            ):
                shown = job_row(unwritten[position]).shown if position in unwritten else stored
                reason = waiting(position) if '"state":"queued"' in shown else None
                jobs.append(f'{shown[:-1]},"waiting":{to_json(reason)}}}' if reason else shown)
            plan, run = (self.document(batch, kind) or "null" for kind in ("plan", "run"))
        return f'{to_json(summary)[:-1]},"plan":{plan},"run":{run},"jobs":[{",".join(jobs)}]}}'

    def events(self, batch: int, after: int, summary: dict[str, Any]) -> str:
        """The jobs that have changed since the serial `after`, in JSON."""
        with self.reading() as database:
            # The partial index needs `serial > 0`. It comes second, because SQLite seeks to the first lower bound.
            query = "SELECT shown, kept FROM jobs WHERE batch = ? AND serial > ? AND serial > 0 ORDER BY serial LIMIT ?"
            rows = database.execute(query, (batch, after, MOST_EVENTS)).fetchall()
        jobs = []
        for shown, kept in rows:
            more = _EVENT_DECODER.decode(kept)
            jobs.append(f"{shown[:-1]},{msgspec.json.encode(more).decode()[1:]}")
        if rows:
            after = json.loads(rows[-1][1])["serial"]
        return f'{{"batch":{to_json(summary)},"cursor":{after},"jobs":[{",".join(jobs)}]}}'

    def public_scenario(self, batch: int) -> str:
        document = {key: value for key, value in self.latest_scenario(batch).items() if not key.startswith("x-")}
        jobs = [{key: value for key, value in job.items() if key in _PUBLIC_KEYS} for job in document["jobs"]]
        return to_json(document | {"jobs": jobs})

    def log_chunk(self, request: LogsRequest) -> str:
        batch = batch_number(request.batch)
        position, state = self.find_job(batch, request.job)  # before the file, so that `ended` means that it is whole
        is_apart = self.header(batch).conventions.keeps_errors_apart
        path = Path((self._folder.job_errors if request.stream else self._folder.job_log)(batch, position))
        size = 0
        data = b""
        try:
            with path.open("rb") as log:
                size = os.fstat(log.fileno()).st_size
                log.seek(min(request.offset, size))
                data = log.read(LARGEST_LOG_CHUNK)
        except FileNotFoundError:
            if state not in UNFINISHED and path.with_name(OUTPUT_DELETED).exists():
                raise SimschedError(f"the output of batch {batch} was deleted, to keep old output small") from None
        chunk = {"size": size, "ended": state not in UNFINISHED, "apart": is_apart}
        return to_json(chunk | {"data": base64.b64encode(data).decode()})

    def find_job(self, batch: int, name: str | None) -> tuple[int, str]:
        """The position and the state of the job with this id or, without an id, of the batch's only job."""
        with self.reading() as database:
            self.header(batch)
            query = "SELECT position, shown FROM jobs WHERE batch = ?1 AND (name = ?2 OR ?2 = 'null') LIMIT 2"
            rows = database.execute(query, (batch, to_json(name))).fetchall()
            if len(rows) == 1:
                return rows[0][0], json.loads(rows[0][1])["state"]
        cause = "has several jobs, so name one" if rows else f"has no job {str(name)[:200]!r}"
        batch_id = f"{self._folder.id_prefix}{batch}"
        raise InputError(f"batch {batch_id} {cause}; `simsched status {batch_id}` lists them")

    def _headers(self, clause: str, *values: float | str) -> list[Header]:
        with self.reading() as database:
            rows = database.execute(f"SELECT id, header FROM batches {clause}", values)
            return [msgspec.convert(json.loads(text), Header) for number, text in rows if number not in self._deleted]

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One view of the database, shared by nested uses."""
        with explained(self._folder.database):
            if not hasattr(self._of_thread, "database"):
                opened = open_to_read(self._folder.database)
                checked_version(opened, self._folder.database)
                self._of_thread.database = opened
            database: sqlite3.Connection = self._of_thread.database
            if database.in_transaction:
                yield database
                return
            database.execute("BEGIN")
            with database:
                yield database
