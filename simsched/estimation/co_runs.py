"""Who ran beside whom and for how long, by command shape, as the history keeps it."""

import hashlib
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from heapq import nlargest
from typing import NamedTuple

import msgspec

from simsched.estimation.command_shape import Command, Role
from simsched.estimation.knowledge import SAME_SIZE
from simsched.estimation.runs import KEY_BYTES, rows_with_keys
from simsched.estimation.shape_model import SMALL_FILE

SHORTEST_TELLING = 0.2  # seconds; a shorter run tells more of its start than of its neighbours
KEPT_RUNS = 120  # of a shape
KEPT_OF_A_BATCH = 24
KEPT_NEIGHBOURS = 8  # shapes, of one run
MOST_TIMED = 2000  # runs of one batch whose neighbours are looked for
SPARE_CORES = 0.05  # a job still had a core to itself where the jobs together wanted this much more than there are


class NeighbouredRun(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    seconds: float = msgspec.field(name="t")
    work: int = msgspec.field(name="w")  # equal for runs that would take equally long alone
    batch: int = msgspec.field(name="b")
    beside: dict[bytes, float] = msgspec.field(default={}, name="n")  # the mean number of copies, by shape
    known_pressure: float = msgspec.field(default=0.0, name="p")  # of the other neighbours, such as kernels


class ShapeRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    runs: Sequence[NeighbouredRun] = ()  # the oldest first
    # What `simsched profile` last measured of a command of this shape:
    pressure: float = 0.0
    sensitivity: float = 0.0


class Effects(NamedTuple):
    pressure: float = 0.0
    sensitivity: float = 0.0


class Stay(NamedTuple):
    """A stretch of time in which a job ran."""

    start: float
    end: float
    buses: Mapping[int, float]  # its part on each bus
    pressure: float = 0.0  # counts where it has no command
    command: Command | None = None
    seconds: float | None = None  # of its whole run, if nothing but its neighbours' pressure has lengthened that
    cores: float = 0.0  # that it wanted, if it had to share them


def shape_key(command: Command) -> bytes:
    return command.shape.keys[0][:KEY_BYTES]


def work_of(command: Command) -> int:
    """A digest of the command's sizes, its numbers but for seeds and names, and its programs' version.

    It is keyed with the part of the shape's digest that is never stored, since any number may be a secret.
    """
    shape = command.shape
    sizes = [
        round(math.log(size + SMALL_FILE) / SAME_SIZE)
        for size, role in zip(command.sizes, shape.roles, strict=True)
        if size is not None and role is not Role.OUTPUT
    ]
    numbers = [number for number, role in zip(command.numbers, shape.roles, strict=True) if role is Role.PLAIN]
    text = repr((sizes, numbers, shape.versions[0])).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=4, key=shape.keys[0][KEY_BYTES:]).digest())


def neighboured_runs(stays: Sequence[Stay], cores: int, batch: int) -> dict[bytes, list[NeighbouredRun]]:
    """By shape, a sample of the runs that had their cores to themselves."""
    ordered = sorted(stays, key=lambda stay: stay.start)
    timed = [index for index, stay in enumerate(ordered) if stay.command and (stay.seconds or 0) >= SHORTEST_TELLING]
    wanted = set(timed[:: math.ceil(len(timed) / MOST_TIMED) or 1])
    if not wanted:
        return {}
    runs: dict[bytes, list[NeighbouredRun]] = defaultdict(list)
    for stay, others in _with_neighbours(ordered, wanted):
        assert stay.command is not None
        if run := _run_beside(stay, others, cores, batch):
            runs[shape_key(stay.command)].append(run)
    return {key: _sample(found) for key, found in runs.items()}


def _with_neighbours(ordered: Sequence[Stay], wanted: Collection[int]) -> Iterator[tuple[Stay, list[Stay]]]:
    neighbours: dict[int, list[Stay]] = {}
    running: list[int] = []
    for index, stay in enumerate(ordered):
        running = [other for other in running if ordered[other].end > stay.start]
        if index in wanted:
            neighbours[index] = [ordered[other] for other in running]
        for other in running:
            if other in neighbours:
                neighbours[other].append(stay)
        running.append(index)
    return ((ordered[index], others) for index, others in neighbours.items())


def _run_beside(stay: Stay, others: Sequence[Stay], cores: int, batch: int) -> NeighbouredRun | None:
    """None if the cores were too few. A job on several buses counts as being on the one with most of it."""
    assert stay.command is not None and stay.seconds is not None
    bus = max(stay.buses, key=stay.buses.__getitem__)
    beside: dict[bytes, float] = defaultdict(float)
    known_pressure = 0.0
    wanted_cores = stay.cores
    for other in others:
        overlap = (min(stay.end, other.end) - max(stay.start, other.start)) / (stay.end - stay.start)
        wanted_cores += overlap * other.cores
        copies = overlap * other.buses.get(bus, 0.0)
        if other.command:
            beside[shape_key(other.command)] += copies
        else:
            known_pressure += copies * other.pressure
    if wanted_cores > cores + SPARE_CORES:
        return None
    rounded = {key: round(beside[key], 2) for key in nlargest(KEPT_NEIGHBOURS, beside, key=beside.__getitem__)}
    kept = {key: copies for key, copies in rounded.items() if copies}
    return NeighbouredRun(stay.seconds, work_of(stay.command), batch, kept, round(known_pressure, 2))


def _sample(runs: Sequence[NeighbouredRun]) -> list[NeighbouredRun]:
    """Only runs of equal work can be compared, so every batch keeps those of the lowest digests, evenly over time."""
    by_work: dict[int, list[NeighbouredRun]] = defaultdict(list)
    for run in runs:
        by_work[run.work].append(run)
    most_of_one = max(KEPT_OF_A_BATCH // len(by_work), 4)
    kept = [run for _, alike in sorted(by_work.items()) for run in alike[:: math.ceil(len(alike) / most_of_one)]]
    return kept[:KEPT_OF_A_BATCH]


def read_shape_records(database: sqlite3.Connection, keys: Collection[bytes]) -> dict[bytes, ShapeRecord]:
    rows = rows_with_keys(database, "SELECT key, record FROM co_runs WHERE key IN", keys)
    return {key: msgspec.msgpack.decode(stored, type=ShapeRecord) for key, stored in rows}


def add_runs(database: sqlite3.Connection, runs: Mapping[bytes, Sequence[NeighbouredRun]]) -> None:
    before = read_shape_records(database, runs)
    for key, new_runs in runs.items():
        record = before.get(key, ShapeRecord())
        _put(database, key, msgspec.structs.replace(record, runs=[*record.runs, *new_runs][-KEPT_RUNS:]))


def set_measured(database: sqlite3.Connection, command: Command, times: Sequence[float], effects: Effects) -> None:
    """The command's times alone replace the earlier runs of its work."""
    key = shape_key(command)
    work = work_of(command)
    before = read_shape_records(database, [key]).get(key, ShapeRecord())
    runs = [run for run in before.runs if run.work != work] + [NeighbouredRun(seconds, work, 0) for seconds in times]
    _put(database, key, ShapeRecord(runs[-KEPT_RUNS:], *effects))


def _put(database: sqlite3.Connection, key: bytes, record: ShapeRecord) -> None:
    database.execute("REPLACE INTO co_runs VALUES (?, ?, ?)", (key, time.time(), msgspec.msgpack.encode(record)))
