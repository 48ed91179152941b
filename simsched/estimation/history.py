"""Each command's runs with their share of the bus, observed by the daemon or measured by `simsched profile`."""

import logging
import sqlite3
import statistics
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import msgspec

from simsched.estimation.co_runs import ShapeRecord, read_shape_records
from simsched.estimation.command_key import command_key, kernel_key
from simsched.estimation.database import connect, filled_tables, history_path, trouble, writing
from simsched.estimation.knowledge import KEPT_OWN_RUNS
from simsched.estimation.observation import Exposure, Neighbour, exposures, time_alone, undisturbed
from simsched.estimation.runs import PastRun, ended_at_once, rows_with_keys
from simsched.model import Piece, Scenario, SimschedError
from simsched.model.tolerances import SHORTEST_SECONDS
from simsched.profiling.profile import Profile

KEPT_RUNS = 24
RECENT_RUNS = 5  # the time follows these, so that it soon follows a change of the command's input
SHORTEST_TELLING = 1.0  # seconds; a shorter kernel job tells more of its start-up than of its kernel

log = logging.getLogger("simsched")


class CommandRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """One command on one number of cores."""

    runs: Sequence[Exposure]  # the oldest first
    bus: float | None = None  # over all its cores; None where nothing has shown it
    profiled: bool = False  # `bus` was measured on purpose
    memory: float = 0.0  # the peak, in megabytes
    pressure: float = 0.0  # as measured, over all its cores
    sensitivity: float = 0.0

    def time(self, demand: float) -> float:
        return statistics.median(time_alone(run, demand) for run in _without_cached(self.runs)[-RECENT_RUNS:])

    def as_runs(self, width: int) -> list[PastRun]:
        """Its last runs, as they were timed."""
        real = [time_alone(run, 0) for run in _without_cached(self.runs)[-RECENT_RUNS:]]
        return [PastRun(max(seconds, SHORTEST_SECONDS), memory=self.memory or None, width=width) for seconds in real]

    def with_runs(self, runs: Sequence[Exposure], memory: float) -> "CommandRecord":
        kept = [*self.runs, *runs][-KEPT_RUNS:]
        return msgspec.structs.replace(self, runs=kept, memory=memory or self.memory)


def _without_cached(runs: Sequence[Exposure]) -> list[Exposure]:
    """Without the reruns that ended at once, unless all the last ones did."""
    times = [time_alone(run, 0) for run in runs]
    usual = max(times[-KEPT_OWN_RUNS:], default=0.0)
    return [run for run, seconds in zip(runs, times, strict=True) if not ended_at_once(seconds, usual)]


def decode_record(stored: bytes) -> CommandRecord:
    return msgspec.json.decode(stored, type=CommandRecord)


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
        with writing() as database:
            for kind, new_runs in runs.items():
                before = _records(database, kind[0]).get(kind[1], CommandRecord(()))
                _put(database, *kind, before.with_runs(new_runs, peaks[kind]))
    except SimschedError as error:
        log.warning("%s", error)


def record_measured(key: bytes, records: Mapping[int, CommandRecord]) -> None:
    """Replace all that is known of a command with these records, by width."""
    with writing() as database:
        database.execute("DELETE FROM commands WHERE key = ?", (key,))
        database.execute("DELETE FROM command_runs WHERE key = ?", (key,))
        for width, record in records.items():
            _put(database, key, width, record)


class History:
    """Looks commands up. A history that is missing is empty; one that cannot be read is too, after a warning."""

    def __init__(self) -> None:
        self._database: sqlite3.Connection | None = None
        self._tables: set[str] = set()
        self.is_unreadable = False
        try:
            if history_path().exists():
                self._database = connect()
                self._tables = filled_tables(self._database)
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    @property
    def empty(self) -> bool:
        return self._database is None or "commands" not in self._tables

    @property
    def has_runs(self) -> bool:
        """Whether any table has a row."""
        return self._database is not None and bool(self._tables)

    def look_up(self, key: bytes | None) -> dict[int, CommandRecord]:
        """The command's records, by width."""
        try:
            return _records(self._database, key) if self._database and key and not self.empty else {}
        except (sqlite3.Error, msgspec.DecodeError) as error:
            self._give_up(error)
            return {}

    def correction(self, kernel: str, width: int, profile: Profile) -> float:
        """The factor by which this kernel's last runs missed the profile, which counts as a run before them."""
        record = self.look_up(kernel_key(kernel, profile)).get(width, CommandRecord(()))
        return statistics.median([1.0, *(time_alone(run, 0) for run in record.runs)][-RECENT_RUNS:])

    def look_up_all(self, keys: Collection[bytes]) -> dict[bytes, dict[int, CommandRecord]]:
        """The records of those commands that have any, by width."""
        found: dict[bytes, dict[int, CommandRecord]] = {}
        try:
            if self._database and not self.empty:
                query = "SELECT key, width, record FROM commands WHERE key IN"
                for key, width, stored in rows_with_keys(self._database, query, keys):
                    found.setdefault(key, {})[width] = decode_record(stored)
        except (sqlite3.Error, msgspec.DecodeError) as error:
            self._give_up(error)
        return found

    @property
    def has_co_runs(self) -> bool:
        return self._database is not None and "co_runs" in self._tables

    def look_up_shapes(self, keys: Collection[bytes]) -> dict[bytes, ShapeRecord]:
        """The records of these shapes, and of those that ran beside them."""
        try:
            if self._database and self.has_co_runs:
                found = read_shape_records(self._database, keys)
                beside = {key for record in found.values() for run in record.runs for key in run.beside}
                return found | read_shape_records(self._database, beside - found.keys())
        except (sqlite3.Error, msgspec.DecodeError) as error:
            self._give_up(error)
        return {}

    def count(self) -> int:
        """How many commands it knows."""
        queries = [f"SELECT DISTINCT key FROM {table}" for table in self._tables & {"commands", "command_runs"}]
        if not self._database or not queries:
            return 0
        try:
            return int(self._database.execute(f"SELECT count(*) FROM ({' UNION '.join(queries)})").fetchone()[0])
        except sqlite3.Error as error:
            self._give_up(error)
            return 0

    def close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

    def _give_up(self, error: Exception) -> None:
        log.warning("%s", trouble(error))
        self.is_unreadable = True
        self.close()


def _records(database: sqlite3.Connection, key: bytes) -> dict[int, CommandRecord]:
    rows = database.execute("SELECT width, record FROM commands WHERE key = ?", (key,))
    return {width: decode_record(record) for width, record in rows}


def _put(database: sqlite3.Connection, key: bytes, width: int, record: CommandRecord) -> None:
    database.execute(
        "REPLACE INTO commands VALUES (?, ?, ?, ?)", (key, width, time.time(), msgspec.json.encode(record))
    )
