"""Reading the database and the logs. Any thread may, and none holds up the writer."""

import base64
import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from simsched.client.folder import Folder
from simsched.client.job_status import UNFINISHED
from simsched.client.messages import LARGEST_LOG_CHUNK, Logs, to_json
from simsched.formats.job_entries import JOB_KEYS
from simsched.model import InputError

from .records import Header, JobRecord
from .store import explained, open_to_read

_PUBLIC_KEYS = JOB_KEYS.keys() - {"env"}


def batch_number(name: str) -> int:
    if not (name.isascii() and name.isdecimal() and len(name) < 19):
        raise InputError(f"there is no batch {name[:80]!r}; `simsched status` lists them")
    return int(name)


class Archive:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._own = threading.local()

    def header(self, batch: int) -> Header:
        found = self._headers("WHERE id = ?", batch)
        if not found:
            raise InputError(f"there is no batch '{batch}'; `simsched status` lists them")
        return found[0]

    def unfinished(self) -> list[Header]:
        return self._headers("WHERE finished IS NULL ORDER BY id")

    def latest(self, finished: int) -> list[Header]:
        with self._reading():
            found = self.unfinished() + self._headers("WHERE finished NOT NULL ORDER BY id DESC LIMIT ?", finished)
        return sorted(found, key=lambda header: -header.id)

    def finished_before(self, moment: float) -> list[Header]:
        return self._headers("WHERE finished <= ? ORDER BY id", moment)

    def document(self, batch: int, kind: str) -> str | None:
        with self._reading() as database:
            row = database.execute("SELECT body FROM documents WHERE batch = ? AND kind = ?", (batch, kind)).fetchone()
        return str(row[0]) if row else None

    def jobs(self, batch: int) -> list[JobRecord]:
        with self._reading() as database:
            rows = database.execute("SELECT shown, kept FROM jobs WHERE batch = ? ORDER BY position", (batch,))
            return [msgspec.convert(json.loads(shown) | json.loads(kept), JobRecord) for shown, kept in rows]

    def status(self, batch: int, live: dict[str, Any] | None) -> str:
        """The whole batch in JSON. `live` is its summary, if the daemon has a later one than the store."""
        with self._reading() as database:
            header = self.header(batch)
            summary = live if live and header.finished is None else header.summary()
            rows = database.execute("SELECT shown FROM jobs WHERE batch = ? ORDER BY position", (batch,))
            jobs = ",".join([shown for (shown,) in rows])
            plan, run = (self.document(batch, kind) or "null" for kind in ("plan", "run"))
        return f'{to_json(summary)[:-1]},"plan":{plan},"run":{run},"jobs":[{jobs}]}}'

    def public_scenario(self, batch: int) -> str:
        with self._reading():
            self.header(batch)
            document = json.loads(self.document(batch, "scenario") or "")
        document = {key: value for key, value in document.items() if not key.startswith("x-")}
        jobs = [{key: value for key, value in job.items() if key in _PUBLIC_KEYS} for job in document["jobs"]]
        return to_json(document | {"jobs": jobs})

    def log_chunk(self, request: Logs) -> str:
        batch = batch_number(request.batch)
        position, state = self._job(batch, request.job)  # before the file, so that `ended` means that it is whole
        try:
            with Path(self._folder.job_log(batch, position)).open("rb") as log:
                size = os.fstat(log.fileno()).st_size
                log.seek(min(request.offset, size))
                data = base64.b64encode(log.read(LARGEST_LOG_CHUNK)).decode()
        except FileNotFoundError:
            size, data = 0, ""
        return f'{{"size":{size},"ended":{to_json(state not in UNFINISHED)},"data":"{data}"}}'

    def _job(self, batch: int, name: str | None) -> tuple[int, str]:
        with self._reading() as database:
            self.header(batch)
            query = "SELECT position, shown FROM jobs WHERE batch = ?1 AND (name = ?2 OR ?2 = 'null') LIMIT 2"
            rows = database.execute(query, (batch, to_json(name))).fetchall()
            if len(rows) == 1:
                return rows[0][0], json.loads(rows[0][1])["state"]
        cause = "has several jobs, so name one" if rows else f"has no job {str(name)[:200]!r}"
        raise InputError(f"batch {batch} {cause}; `simsched status {batch}` lists them")

    def _headers(self, clause: str, *values: float) -> list[Header]:
        with self._reading() as database:
            rows = database.execute(f"SELECT header FROM batches {clause}", values)
            return [msgspec.convert(json.loads(text), Header) for (text,) in rows]

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """One view of the database, shared by nested uses."""
        with explained(self._folder.database):
            if not hasattr(self._own, "database"):
                self._own.database = open_to_read(self._folder.database)
            database: sqlite3.Connection = self._own.database
            if database.in_transaction:
                yield database
                return
            database.execute("BEGIN")
            with database:
                yield database
