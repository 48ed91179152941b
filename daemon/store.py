"""The database. Changes gather in memory and are written together, so that a failed write can be tried again."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from simsched.client.folder import Folder
from simsched.client.job_status import SHOWN_FIELDS
from simsched.client.messages import to_json
from simsched.model import SimschedError

from .records import KEPT_FIELDS, Header, JobRecord

VERSION = 1

_SCHEMA = f"""
CREATE TABLE batches (
    id INTEGER PRIMARY KEY AUTOINCREMENT, token TEXT NOT NULL UNIQUE, finished REAL, header TEXT NOT NULL
);
CREATE INDEX unfinished ON batches (id) WHERE finished IS NULL;
CREATE TABLE documents (batch INTEGER, kind TEXT, body TEXT NOT NULL, PRIMARY KEY (batch, kind));
CREATE TABLE jobs (
    batch INTEGER, position INTEGER, name TEXT NOT NULL, shown TEXT NOT NULL, kept TEXT NOT NULL,
    PRIMARY KEY (batch, position)
) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
"""

JobRow = tuple[str, str, int]  # shown, kept, position


class StoreError(SimschedError):
    pass


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, json.JSONDecodeError, msgspec.ValidationError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            advice = "Restore it from a backup, try sqlite3's `.recover`, or move it away to start afresh"
            raise StoreError(f"{path} is damaged ({error}), and was left as it is. {advice}") from None
        hint = "; is the disk full?" if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN) else ""
        raise StoreError(f"cannot use {path}: {error}{hint}") from None


def open_to_read(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, isolation_level=None)


def job_row(job: JobRecord) -> JobRow:
    values = msgspec.structs.astuple(job)
    shown, kept = zip(SHOWN_FIELDS, values, strict=False), zip(KEPT_FIELDS, values[len(SHOWN_FIELDS) :], strict=True)
    return _dumps(dict(shown)), _dumps(dict(kept)), job.position


def _dumps(value: object) -> str:
    try:
        return msgspec.json.encode(value).decode()
    except UnicodeEncodeError:  # the slower encoder takes lone surrogates
        return to_json(value)


class Store:
    def __init__(self, folder: Folder) -> None:
        self.path = folder.database
        self._headers: dict[int, Header] = {}
        self._jobs: dict[tuple[int, int], JobRecord] = {}
        self._documents: dict[tuple[int, str], str | None] = {}
        self._urgent = False
        with explained(self.path):
            if self.path.exists():
                self._examine()
            self._database = sqlite3.connect(self.path, isolation_level=None)
            self._prepare(folder)

    def _examine(self) -> None:
        """Read-only, since merely closing a writer would copy the write-ahead log into a damaged file."""
        with closing(open_to_read(self.path)) as database:
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))

    def _prepare(self, folder: Folder) -> None:
        run = self._database.execute
        if (version := run("PRAGMA user_version").fetchone()[0]) not in (0, VERSION):
            raise StoreError(f"{self.path} has version {version}, and this simsched reads version {VERSION}")
        for setting in ("journal_mode = WAL", "synchronous = NORMAL", "secure_delete = ON"):
            run(f"PRAGMA {setting}")
        if not version:  # logs may have outlived an earlier database, and their numbers are not used again
            last = max((int(path.name) for path in folder.logs.glob("*") if path.name.isdecimal()), default=0)
            seed = f"INSERT INTO sqlite_sequence VALUES ('batches', {last});"
            self._database.executescript(f"BEGIN; {_SCHEMA} {seed} COMMIT;")

    @property
    def changed(self) -> bool:
        return bool(self._headers or self._jobs or self._documents)

    @property
    def may_lag(self) -> bool:
        """Whether all that has changed is that jobs started or succeeded, which the supervisor's journal shows too."""
        return not (self._urgent or self._headers or self._documents)

    def put_header(self, header: Header) -> None:
        self._headers[header.id] = header

    def put_job(self, batch: int, job: JobRecord) -> None:
        self._jobs[batch, job.position] = job
        self._urgent |= job.state not in ("running", "done") or bool(job.ending)

    def put_document(self, batch: int, kind: str, body: str | None) -> None:
        self._documents[batch, kind] = body

    def commit(self) -> None:
        """Afterwards the changes survive the death of the daemon; after `sync`, that of the machine too."""
        with self._transaction() as database:
            for header in self._headers.values():
                row = header.finished, to_json(header), header.id
                database.execute("UPDATE batches SET finished = ?, header = ? WHERE id = ?", row)
            rows = [(*job_row(job), batch) for (batch, _), job in self._jobs.items()]
            database.executemany("UPDATE jobs SET shown = ?, kept = ? WHERE position = ? AND batch = ?", rows)
            for (batch, kind), body in self._documents.items():
                database.execute("DELETE FROM documents WHERE batch = ? AND kind = ?", (batch, kind))
                if body is not None:
                    database.execute("INSERT INTO documents VALUES (?, ?, ?)", (batch, kind, body))
        self._headers, self._jobs, self._documents, self._urgent = {}, {}, {}, False

    def sync(self) -> None:
        """Any thread may call this. SQLite holds no lock on the log, so closing it here releases none."""
        try:
            log = os.open(f"{self.path}-wal", os.O_RDONLY)
            try:
                os.fdatasync(log)
            finally:
                os.close(log)
        except OSError as error:
            raise StoreError(f"cannot write {self.path} to disk: {error.strerror}") from None

    def add_batch(
        self, token: str, header: Header, documents: dict[str, str], jobs: Iterable[tuple[str, JobRow]]
    ) -> None:
        """Write a new batch now, and give the header its id. `jobs` pairs each row with its id in JSON."""
        with self._transaction() as database:
            header.id = database.execute("INSERT INTO batches (token, header) VALUES (?, '')", (token,)).lastrowid or 0
            database.execute("UPDATE batches SET header = ? WHERE id = ?", (to_json(header), header.id))
            database.executemany("INSERT INTO documents VALUES (?, ?, ?)", [(header.id, *d) for d in documents.items()])
            insert = "INSERT INTO jobs (batch, name, shown, kept, position) VALUES (?, ?, ?, ?, ?)"
            database.executemany(insert, ((header.id, name, *row) for name, row in jobs))

    def batch_with(self, token: str) -> int | None:
        with explained(self.path):
            row = self._database.execute("SELECT id FROM batches WHERE token = ?", (token,)).fetchone()
        return int(row[0]) if row else None

    def delete(self, batches: Sequence[int]) -> None:
        with self._transaction() as database:
            for table, key in (("jobs", "batch"), ("documents", "batch"), ("batches", "id")):
                database.executemany(f"DELETE FROM {table} WHERE {key} = ?", [(batch,) for batch in batches])
        self.consolidate()  # the log may still hold the deleted environments

    def consolidate(self) -> None:
        """Empty the write-ahead log into the database file, if the disk and the readers allow."""
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with explained(self.path):
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:
                yield self._database
