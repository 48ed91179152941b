"""What each command has taken before: observed by the daemon, or measured by `simsched profile`."""

import logging
import sqlite3
import statistics
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from simsched.estimation.command_key import command_key, kernel_key
from simsched.estimation.learning import learnt_demand
from simsched.estimation.observation import Exposure, Neighbour, exposures, time_alone, undisturbed
from simsched.home import home, private_home
from simsched.model import Piece, Scenario, SimschedError
from simsched.profiling.profile import Profile

VERSION = 1
KEPT_RUNS = 24
RECENT_RUNS = 5  # the time follows these, so that it soon follows a change of the command's input
KEPT_SECONDS = 400 * 86400
SHORTEST_TELLING = 1.0  # seconds; a shorter kernel job tells more of its start-up than of its kernel

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS commands (
    key BLOB, width INTEGER, updated REAL NOT NULL, record BLOB NOT NULL, PRIMARY KEY (key, width)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_age ON commands (updated);
PRAGMA user_version = {VERSION};
"""

log = logging.getLogger("simsched")


class Record(msgspec.Struct, frozen=True, omit_defaults=True):
    """One command on one number of cores."""

    runs: Sequence[Exposure]  # the oldest first
    bus: float | None = None  # over all its cores; None where nothing has shown it
    profiled: bool = False  # `bus` was measured on purpose, and ordinary runs do not change it
    memory: float = 0.0  # the peak, in megabytes

    def time(self, demand: float) -> float:
        return statistics.median(time_alone(run, demand) for run in self.runs[-RECENT_RUNS:])

    def with_runs(self, runs: Sequence[Exposure], memory: float) -> "Record":
        kept = [*self.runs, *runs][-KEPT_RUNS:]
        learnt = None if self.profiled else learnt_demand(kept)
        return Record(kept, self.bus if learnt is None else learnt, self.profiled, memory or self.memory)


def history_path() -> Path:
    return home() / "history.db"


def record_run(
    scenario: Scenario,
    pieces: Sequence[Piece],
    done: Collection[str],
    directory: str,
    *,
    memory: Mapping[str, float] | None = None,
    beside: Iterable[Neighbour] = (),
    profile: Profile | None = None,
) -> None:
    """Learn from what happened, in one write. A history that cannot be written gives a warning, not an error.

    `pieces` are all that ran, and `done` names the jobs whose pieces make up one whole, successful run. `directory` is
    the submitter's, `memory` has the jobs' peaks in megabytes, and `profile` is this machine's.
    """
    keys = {name: key for name in done if (key := command_key(scenario.job(name), directory))}
    widths: dict[str, set[int]] = defaultdict(set)
    for piece in pieces:
        widths[piece.job].add(len(piece.cores))
    kinds = {name: (key, *widths[name]) for name, key in keys.items() if len(widths[name]) == 1}
    runs: dict[tuple[bytes, int], list[Exposure]] = defaultdict(list)
    peaks: dict[tuple[bytes, int], float] = defaultdict(float)
    for name, exposure in exposures(scenario, pieces, kinds, beside).items():
        kind = keys[name], min(widths[name])
        runs[kind].append(exposure)
        peaks[kind] = max(peaks[kind], (memory or {}).get(name, 0.0))
        if profile and (job := scenario.job(name)).kernel and job.size:
            expected = profile.estimate(job.kernel, job.size, job.repeat, kind[1])
            if expected.time >= SHORTEST_TELLING:
                multiple = time_alone(exposure, expected.bus) / expected.time
                runs[kernel_key(job.kernel, profile), kind[1]].append(undisturbed(multiple))
    try:
        with _writing() as database:
            for kind, own in runs.items():
                before = _records(database, kind[0]).get(kind[1], Record(()))
                _put(database, *kind, before.with_runs(own, peaks[kind]))
    except SimschedError as error:
        log.warning("%s", error)


def record_measured(key: bytes, records: Mapping[int, Record]) -> None:
    """Replace all that is known of a command with these records, by width."""
    with _writing() as database:
        database.execute("DELETE FROM commands WHERE key = ?", (key,))
        for width, record in records.items():
            _put(database, key, width, record)


class History:
    """Looks commands up. A history that is missing is empty; one that cannot be read is too, after a warning."""

    def __init__(self) -> None:
        self._database: sqlite3.Connection | None = None
        try:
            if history_path().exists():
                self._database = _connect()
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    @property
    def empty(self) -> bool:
        return self._database is None

    def look_up(self, key: bytes | None) -> dict[int, Record]:
        """The command's records, by width."""
        try:
            return _records(self._database, key) if self._database and key else {}
        except (sqlite3.Error, msgspec.DecodeError) as error:
            self._give_up(error)
            return {}

    def correction(self, kernel: str, width: int, profile: Profile) -> float:
        """The factor by which this kernel's last runs missed the profile, which counts as a run before them."""
        record = self.look_up(kernel_key(kernel, profile)).get(width, Record(()))
        return statistics.median([1.0, *(time_alone(run, 0) for run in record.runs)][-RECENT_RUNS:])

    def count(self) -> int:
        try:
            rows = self._database.execute("SELECT count(DISTINCT key) FROM commands") if self._database else [(0,)]
            return int(next(iter(rows))[0])
        except sqlite3.Error as error:
            self._give_up(error)
            return 0

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _give_up(self, error: Exception) -> None:
        log.warning("%s", _trouble(error))
        self.close()


def _connect() -> sqlite3.Connection:
    database = sqlite3.connect(history_path(), timeout=30, isolation_level=None)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise sqlite3.DatabaseError(f"it has version {version}, and this simsched reads up to {VERSION}")
        if not version:
            database.executescript(f"BEGIN IMMEDIATE; {_SCHEMA} COMMIT;")
    except sqlite3.Error:
        database.close()
        raise
    return database


@contextmanager
def _writing() -> Iterator[sqlite3.Connection]:
    try:
        private_home()
        history_path().touch(mode=0o600)
        with closing(_connect()) as database, database:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("DELETE FROM commands WHERE updated < ?", (time.time() - KEPT_SECONDS,))
    except (sqlite3.Error, OSError, msgspec.DecodeError) as error:
        raise SimschedError(_trouble(error)) from None


def _trouble(error: Exception) -> str:
    return f"{history_path()}: cannot use the history of job times: {error}. Deleting the file starts a new one"


def _records(database: sqlite3.Connection, key: bytes) -> dict[int, Record]:
    rows = database.execute("SELECT width, record FROM commands WHERE key = ?", (key,))
    return {width: msgspec.json.decode(record, type=Record) for width, record in rows}


def _put(database: sqlite3.Connection, key: bytes, width: int, record: Record) -> None:
    database.execute(
        "REPLACE INTO commands VALUES (?, ?, ?, ?)", (key, width, time.time(), msgspec.json.encode(record))
    )
