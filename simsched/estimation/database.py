"""The history's SQLite file.

The tables after `commands` came later. They are made by the first write that finds them missing, and the version stays,
so that an earlier simsched that shares the folder can still use its own table.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from simsched.home import home, private_home
from simsched.model import SimschedError

VERSION = 1
KEPT_SECONDS = 400 * 86400
MOST_ROWS = {"commands": 200_000, "command_runs": 200_000, "shape_runs": 10_000, "co_runs": 10_000, "batch_errors": 40}
WRITER_PATIENCE = 30.0  # seconds to wait for another writer
READER_PATIENCE = 2.0

_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS commands (
        key BLOB, width INTEGER, updated REAL NOT NULL, record BLOB NOT NULL, PRIMARY KEY (key, width)
    ) WITHOUT ROWID""",
    "CREATE INDEX IF NOT EXISTS by_age ON commands (updated)",
    """CREATE TABLE IF NOT EXISTS command_runs (
        key BLOB PRIMARY KEY, updated REAL NOT NULL, runs BLOB NOT NULL
    ) WITHOUT ROWID""",
    "CREATE INDEX IF NOT EXISTS command_runs_by_age ON command_runs (updated)",
    "CREATE TABLE IF NOT EXISTS shape_runs (key BLOB PRIMARY KEY, updated REAL NOT NULL, runs BLOB NOT NULL)",
    "CREATE INDEX IF NOT EXISTS shape_runs_by_age ON shape_runs (updated)",
    "CREATE TABLE IF NOT EXISTS co_runs (key BLOB PRIMARY KEY, updated REAL NOT NULL, record BLOB NOT NULL)",
    "CREATE INDEX IF NOT EXISTS co_runs_by_age ON co_runs (updated)",
    """CREATE TABLE IF NOT EXISTS batch_errors (
        key INTEGER PRIMARY KEY, updated REAL NOT NULL, error REAL NOT NULL, expected REAL NOT NULL
    )""",
    f"PRAGMA user_version = {VERSION}",
)


def history_path() -> Path:
    return home() / "history.db"


def connect(patience: float = READER_PATIENCE) -> sqlite3.Connection:
    database = sqlite3.connect(history_path(), timeout=patience, isolation_level=None)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise sqlite3.DatabaseError(f"it has version {version}, and this simsched reads up to {VERSION}")
    except sqlite3.Error:
        database.close()
        raise
    return database


def filled_tables(database: sqlite3.Connection) -> set[str]:
    """The tables that exist and have rows."""
    names = MOST_ROWS.keys() & {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    return {name for name in names if database.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchone()}


@contextmanager
def writing() -> Iterator[sqlite3.Connection]:
    """One transaction, after which what is too old or too much is deleted. Raises `SimschedError`."""
    try:
        private_home()
        history_path().touch(mode=0o600)
        with closing(connect(WRITER_PATIENCE)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            for statement in _SCHEMA:
                database.execute(statement)
            yield database
            for table, most in MOST_ROWS.items():
                _trim(database, table, most)
    except (sqlite3.Error, OSError, msgspec.DecodeError) as error:
        raise SimschedError(trouble(error)) from None


def _trim(database: sqlite3.Connection, table: str, most: int) -> None:
    database.execute(f"DELETE FROM {table} WHERE updated < ?", (time.time() - KEPT_SECONDS,))
    (count,) = database.execute(f"SELECT count(*) FROM {table}").fetchone()
    if count > most:
        oldest = f"SELECT key FROM {table} ORDER BY updated LIMIT ?"
        database.execute(f"DELETE FROM {table} WHERE key IN ({oldest})", (count - most,))


def trouble(error: Exception) -> str:
    is_busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
    advice = "" if is_busy else ". Deleting the file starts a new one"
    return f"{history_path()}: cannot use the history of job times: {error}{advice}"
