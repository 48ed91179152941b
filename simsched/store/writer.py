"""The database. Changes gather in memory and are written together, so that a failed write can be tried again."""

import json
import os
import sqlite3
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from simsched.client.folder import StoreFolder
from simsched.client.messages import Context, to_json
from simsched.dispatching.states import JobState
from simsched.model import Job, SimschedError
from simsched.quick_json import quick_json
from simsched.store.packing import PackedJson
from simsched.store.records import Header, JobRecord
from simsched.store.reserve import DiskReserve
from simsched.system_errors import cause_of

VERSION = 4
DELETED_AT_ONCE = 200  # jobs, on a full disk

_VERSION_1 = """
CREATE TABLE batches (
    id INTEGER PRIMARY KEY AUTOINCREMENT, token TEXT NOT NULL UNIQUE, finished REAL, header TEXT NOT NULL
);
CREATE INDEX unfinished ON batches (id) WHERE finished IS NULL;
CREATE TABLE documents (batch INTEGER, kind TEXT, body TEXT NOT NULL, PRIMARY KEY (batch, kind));
CREATE TABLE jobs (
    batch INTEGER, position INTEGER, name TEXT NOT NULL, shown TEXT NOT NULL, kept TEXT NOT NULL,
    PRIMARY KEY (batch, position)
) WITHOUT ROWID;
"""
# `serial` numbers the changes of a batch's jobs, so that a client can ask for those that it has not seen.
_TO_VERSION_2 = """
ALTER TABLE jobs ADD COLUMN serial INTEGER NOT NULL DEFAULT 0;
CREATE INDEX changes ON jobs (batch, serial) WHERE serial > 0;
PRAGMA user_version = 2;
"""


class JobRow(NamedTuple):
    name: str  # its id, in JSON
    shown: str  # what `status` says of it, in JSON
    kept: str  # the rest
    serial: int
    position: int


class StoreError(SimschedError):
    pass


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.ProgrammingError:  # a fault in simsched, and none of the file's
        raise
    except (sqlite3.Error, json.JSONDecodeError, msgspec.ValidationError, zlib.error) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            advice = "Restore it from a backup, try sqlite3's `.recover`, or move it away to start afresh"
            raise StoreError(f"{path} is damaged ({error}), and was left as it is. {advice}") from None
        if code == sqlite3.SQLITE_FULL:
            raise StoreError(f"cannot write {path}: the disk is full; `simsched clean` frees space") from None
        hint = "; is the disk full?" if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN) else ""
        raise StoreError(f"cannot use {path}: {error}{hint}") from None


def open_to_read(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, isolation_level=None)


def checked_version(database: sqlite3.Connection, path: Path) -> int:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
        raise StoreError(f"{path} has version {version}, and this simsched reads up to {VERSION}")
    return int(version)


def added_kind(first_position: int) -> str:
    """The kind of the document that holds the entries of the jobs from this position on."""
    return f"added {first_position:012}"


def job_row(job: JobRecord) -> JobRow:
    kept = msgspec.structs.asdict(job)
    shown = {key: kept.pop(key) for key in job.shown_fields}
    return JobRow(to_json(job.id), quick_json(shown).decode(), quick_json(kept).decode(), job.serial, job.position)


def _new_rows(jobs: Iterable[Job], first_position: int) -> Iterator[JobRow]:
    """The rows of jobs that have never run. They differ only in the first field of each part."""
    blank = job_row(JobRecord(""))
    shown, kept = blank.shown.partition(",")[2], blank.kept.partition(",")[2]
    for position, job in enumerate(jobs, first_position):
        name = to_json(job.id)
        yield JobRow(name, f'{{"id":{name},{shown}', f'{{"position":{position},{kept}', 0, position)


class Store:
    def __init__(self, folder: StoreFolder) -> None:
        self.path = folder.database
        self._headers: dict[int, Header] = {}
        self._jobs: dict[tuple[int, int], JobRecord] = {}
        self._documents: dict[tuple[int, str], PackedJson | None] = {}
        self._erased_contexts: set[int] = set()
        self._unsynced_files: deque[Path] = deque()
        self._environments = folder.environments
        self._urgent = False
        self.deleted: set[int] = set()  # batches that are gone, but for their rows
        self._new_file: int | None = None
        self.reserve = DiskReserve(folder.path / "reserve")
        self._with_reserve(lambda: self._open(folder))
        self.reserve.restore()

    def _open(self, folder: StoreFolder) -> None:
        with explained(self.path):
            if self.path.exists():
                self._check_for_damage()
            self._database = sqlite3.connect(self.path, isolation_level=None)
            self._prepare(folder)

    def _check_for_damage(self) -> None:
        """Check the file for damage, read-only, since closing a writer would copy the write-ahead log into it."""
        with closing(open_to_read(self.path)) as database:
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))

    def _prepare(self, folder: StoreFolder) -> None:
        run = self._database.execute
        version = checked_version(self._database, self.path)
        if not version:  # `sync` sees to the new file, so that the first job need not wait for the disk
            run("PRAGMA synchronous = OFF")
            self._new_file = os.open(self.path, os.O_RDONLY)  # never closed, which would drop SQLite's locks
        for setting in ("journal_mode = WAL", "secure_delete = ON"):
            run(f"PRAGMA {setting}")
        if not version:  # logs may have outlived an earlier database, and their numbers are not used again
            last = max((int(path.name) for path in folder.logs.glob("*") if path.name.isdecimal()), default=0)
            seed = f"INSERT INTO sqlite_sequence VALUES ('batches', {last});"
            self._database.executescript(f"BEGIN; {_VERSION_1} {_TO_VERSION_2} {seed} COMMIT;")
        elif version == 1:
            self._database.executescript(f"BEGIN; {_TO_VERSION_2} COMMIT;")
        run("PRAGMA synchronous = NORMAL")
        if version < 3:
            self._move_contexts_to_files(has_batches=version > 0)
        if version < 4:  # a document may now be compressed, which version 3 would misread
            run("PRAGMA user_version = 4")

    def _move_contexts_to_files(self, has_batches: bool) -> None:
        """Migrate from version 2, whose write-ahead log still held environments after they were erased."""
        if has_batches:
            for batch, body in self._database.execute("SELECT batch, body FROM documents WHERE kind = 'context'"):
                self._write_context(batch, body)
            self.sync()
        self._database.executescript(
            "BEGIN; DELETE FROM documents WHERE kind = 'context'; PRAGMA user_version = 3; COMMIT;"
        )
        if has_batches:
            self.consolidate()

    @property
    def changed(self) -> bool:
        return bool(self._headers or self._jobs or self._documents or self.deleted)

    @property
    def may_lag(self) -> bool:
        """Whether all that has changed is that jobs started or succeeded, which the supervisor's journal shows too."""
        return not (self._urgent or self._headers or self._documents)

    @property
    def needs_disk(self) -> bool:
        """Whether a change belongs to a batch that waits for the disk."""
        return any(header.conventions.waits_for_disk for header in self._headers.values())

    def put_context(self, batch: int, context: Context | None) -> None:
        """Replace the batch's context now, or with None erase it once its header is written."""
        if context is None:
            self._erased_contexts.add(batch)
        else:
            self._write_context(batch, to_json(context))
            self._erased_contexts.discard(batch)

    def _write_context(self, batch: int, text: str) -> None:
        path = self._environments / str(batch)
        try:
            self._environments.mkdir(mode=0o700, exist_ok=True)
            path.with_suffix(".new").write_text(text)
            path.with_suffix(".new").replace(path)
        except OSError as error:
            path.with_suffix(".new").unlink(missing_ok=True)
            raise StoreError(f"cannot write {path}: {cause_of(error)}") from None
        self._unsynced_files += [path, self._environments]

    def _erase_contexts(self, batches: Iterable[int]) -> None:
        for batch in batches:
            (self._environments / str(batch)).unlink(missing_ok=True)

    def put_header(self, header: Header) -> None:
        self._headers[header.id] = header

    def put_job(self, batch: int, job: JobRecord) -> None:
        self._jobs[batch, job.position] = job
        self._urgent |= job.state not in (JobState.RUNNING, JobState.DONE) or bool(job.called_off)

    def put_document(self, batch: int, kind: str, body: PackedJson | None) -> None:
        self._documents[batch, kind] = body

    def unwritten_header(self, batch: int) -> Header | None:
        return self._headers.get(batch)

    def unwritten_jobs(self, batch: int) -> dict[int, JobRecord]:
        """The jobs whose latest change is not in the database, by position."""
        return {position: job for (owner, position), job in self._jobs.items() if owner == batch}

    def commit(self) -> None:
        """Write the changes. They then survive the death of the daemon, and after `sync` that of the machine too."""
        if self.deleted:
            self._write_deletions()
        self._with_reserve(self._write_changes)

    def _with_reserve(self, write: Callable[[], None]) -> None:
        try:
            write()
        except StoreError:
            if not self.reserve.release():
                raise
            write()

    def _write_changes(self) -> None:
        with self._transaction() as database:
            for header in self._headers.values():
                row = header.finished, to_json(header), header.id
                database.execute("UPDATE batches SET finished = ?, header = ? WHERE id = ?", row)
            rows = [(*job_row(job)[1:], batch) for (batch, _), job in self._jobs.items()]
            database.executemany(
                "UPDATE jobs SET shown = ?, kept = ?, serial = ? WHERE position = ? AND batch = ?", rows
            )
            for (batch, kind), body in self._documents.items():
                database.execute("DELETE FROM documents WHERE batch = ? AND kind = ?", (batch, kind))
                if body is not None:
                    database.execute("INSERT INTO documents VALUES (?, ?, ?)", (batch, kind, body))
        self._erase_contexts(self._erased_contexts)
        self._erased_contexts = set()
        self._headers = {}
        self._jobs = {}
        self._documents = {}
        self._urgent = False

    def sync(self) -> None:
        """Bring all that is written to the disk. Any thread may call this."""
        try:
            if self._new_file is not None:
                _sync_data(self._new_file)
            with suppress(IndexError):
                while True:
                    _sync_file(self._unsynced_files.popleft())
            _sync_file(Path(f"{self.path}-wal"))  # SQLite holds no lock on the log, so closing it releases none
        except OSError as error:
            raise StoreError(f"cannot write {self.path} to disk: {cause_of(error)}") from None

    def add_batch(
        self, token: str, header: Header, context: Context, jobs: Iterable[Job], documents: dict[str, str]
    ) -> None:
        """Write a new batch now, and give the header its id."""
        with self._transaction() as database:
            header.id = database.execute("INSERT INTO batches (token, header) VALUES (?, '')", (token,)).lastrowid or 0
            _insert(database, header, documents, _new_rows(jobs, 0))
            self.put_context(header.id, context)

    def replace_batch(self, token: str, header: Header, jobs: Iterable[JobRecord], documents: dict[str, str]) -> None:
        """Write a whole batch now, under the id in its header, in place of any batch that has this id."""
        with self._transaction() as database:
            database.execute("DELETE FROM jobs WHERE batch = ?", (header.id,))
            database.execute("DELETE FROM documents WHERE batch = ?", (header.id,))
            database.execute("REPLACE INTO batches VALUES (?, ?, ?, '')", (header.id, token, header.finished))
            _insert(database, header, documents, map(job_row, jobs))

    def add_jobs(self, header: Header, first_position: int, jobs: Iterable[Job], entries: str | None) -> None:
        """Write more jobs of a batch now, together with its header. `entries` is their JSON, unless that is stored."""
        with self._transaction() as database:
            documents = {added_kind(first_position): entries} if entries else {}
            _insert(database, header, documents, _new_rows(jobs, first_position))

    def claim(self, header: Header, daemon: int) -> bool:
        """Give the batch to this daemon now, unless it has changed hands or been retried since the header was read."""
        with self._transaction() as database:
            query = "SELECT json_extract(header, '$.retry_token'), finished, header FROM batches WHERE id = ?"
            token, finished, text = database.execute(query, (header.id,)).fetchone() or (None, None, "{}")
            stored = token, finished, json.loads(text).get("daemon", 0)
            if stored != (header.retry_token, header.finished, header.daemon):
                return False
            header.daemon = daemon
            _insert(database, header, {}, ())
        return True

    def batch_with(self, token: str) -> int | None:
        with explained(self.path):
            row = self._database.execute("SELECT id FROM batches WHERE token = ?", (token,)).fetchone()
        return int(row[0]) if row else None

    def delete(self, batches: Sequence[int]) -> None:
        """Delete these batches. If the disk has no room even for that, it is tried again with each commit."""
        self.deleted.update(batches)
        self._headers = {batch: header for batch, header in self._headers.items() if batch not in self.deleted}
        self._jobs = {key: job for key, job in self._jobs.items() if key[0] not in self.deleted}
        self._documents = {key: body for key, body in self._documents.items() if key[0] not in self.deleted}
        with suppress(StoreError):
            self._write_deletions()

    def _write_deletions(self) -> None:
        """Delete the batches, in a write so small that the reserve has room for it, and then their rows."""

        def write() -> None:
            with self._transaction() as database:
                numbers = [(batch,) for batch in self.deleted]
                database.executemany("DELETE FROM batches WHERE id = ?", numbers)

        self._erase_contexts(self.deleted)
        self._with_reserve(write)
        self.deleted.clear()
        with suppress(StoreError):  # what is left goes with the next deletion
            self._delete_orphans()
        self.consolidate()  # the log may still hold the variables of deleted jobs

    def _delete_orphans(self) -> None:
        """Delete the rows of deleted batches. On a full disk that goes in portions, each after emptying the log."""
        orphaned = "batch NOT IN (SELECT id FROM batches)"
        try:
            with self._transaction() as database:
                database.execute(f"DELETE FROM jobs WHERE {orphaned}")
                database.execute(f"DELETE FROM documents WHERE {orphaned}")
        except StoreError:
            for table, key, portion in (("jobs", "batch, position", DELETED_AT_ONCE), ("documents", "batch, kind", 1)):
                chosen = f"SELECT {key} FROM {table} WHERE {orphaned} LIMIT {portion}"
                deleted = portion
                while deleted:
                    self.consolidate()
                    with self._transaction() as database:
                        deleted = database.execute(f"DELETE FROM {table} WHERE ({key}) IN ({chosen})").rowcount

    def restore_reserve(self) -> bool:
        """Take the reserve again, and say whether it is held. The write-ahead log may be what fills the disk."""
        if not self.reserve.restore():
            self.consolidate()
        return self.reserve.restore()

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


def _insert(database: sqlite3.Connection, header: Header, documents: dict[str, str], jobs: Iterable[JobRow]) -> None:
    database.execute("UPDATE batches SET header = ? WHERE id = ?", (to_json(header), header.id))
    database.executemany("INSERT INTO documents VALUES (?, ?, ?)", [(header.id, *pair) for pair in documents.items()])
    insert = "INSERT INTO jobs (batch, name, shown, kept, serial, position) VALUES (?, ?, ?, ?, ?, ?)"
    database.executemany(insert, ((header.id, *row) for row in jobs))


def _sync_data(descriptor: int) -> None:
    """Bring a file's data to the disk. macOS, which can submit to a cluster, has only `fsync`."""
    getattr(os, "fdatasync", os.fsync)(descriptor)


def _sync_file(path: Path) -> None:
    with suppress(FileNotFoundError):
        file = os.open(path, os.O_RDONLY)
        try:
            _sync_data(file)
        finally:
            os.close(file)
