"""A finished run as the history keeps it, and the reading and writing of such runs."""

import hashlib
import sqlite3
from collections.abc import Collection, Iterator, Sequence

import msgspec

KEY_BYTES = 16  # of a shape's digest; the rest is never stored
KEYS_A_QUERY = 500

# A rerun that finds its work done takes no longer than a program needs to start, and a small part of its real time.
STARTING_SECONDS = 2.0
CACHED_SHARE = 0.1
SHORTEST_WORK = 0.2  # seconds; below this, a tenfold change comes as easily from the page cache


class PastRun(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """`sizes`, `numbers` and `modified` have an item for each argument of the command, None where it has none."""

    seconds: float = msgspec.field(name="t")
    cpu_seconds: float | None = msgspec.field(default=None, name="c")
    memory: float | None = msgspec.field(default=None, name="m")  # the peak, in megabytes
    sizes: tuple[int | None, ...] = msgspec.field(default=(), name="s")
    version: int = msgspec.field(default=0, name="v")  # of its programs and scripts
    batch: int = msgspec.field(default=0, name="b")
    cached: bool = msgspec.field(default=False, name="x")  # it seems to have found its work done
    # Only in a shape's runs:
    numbers: tuple[float | None, ...] = msgspec.field(default=(), name="n")
    member: int = msgspec.field(default=0, name="g")  # tells apart the narrower groups within the shape's
    # Only in a command's runs:
    modified: tuple[float | None, ...] = msgspec.field(default=(), name="w")
    width: int = msgspec.field(default=1, name="k")


_decode = msgspec.msgpack.Decoder(list[PastRun]).decode
_encode = msgspec.msgpack.Encoder().encode


def ended_at_once(seconds: float, usual_seconds: float) -> bool:
    """Whether a run looks like one that found its work done."""
    return usual_seconds >= SHORTEST_WORK and seconds < min(CACHED_SHARE * usual_seconds, STARTING_SECONDS)


def rows_with_keys(database: sqlite3.Connection, query: str, keys: Collection[bytes]) -> Iterator[tuple]:
    """The rows of a query that ends where a list of keys belongs."""
    ordered = sorted(keys)
    for start in range(0, len(ordered), KEYS_A_QUERY):
        chunk = ordered[start : start + KEYS_A_QUERY]
        yield from database.execute(f"{query} ({','.join('?' * len(chunk))})", chunk)


def read_command_runs(database: sqlite3.Connection, keys: Collection[bytes]) -> dict[bytes, list[PastRun]]:
    rows = rows_with_keys(database, "SELECT key, runs FROM command_runs WHERE key IN", keys)
    return {key: _decode(runs) for key, runs in rows}


def write_command_runs(database: sqlite3.Connection, runs: dict[bytes, list[PastRun]], now: float) -> None:
    rows = ((key, now, _encode(runs[key])) for key in sorted(runs))
    database.executemany("REPLACE INTO command_runs VALUES (?, ?, ?)", rows)


def read_shape_runs(database: sqlite3.Connection, keys: Collection[bytes]) -> dict[bytes, list[PastRun]]:
    whole_keys = {key[:KEY_BYTES]: key for key in keys}
    rows = rows_with_keys(database, "SELECT key, runs FROM shape_runs WHERE key IN", whole_keys)
    return {whole_keys[key]: _rescaled(_decode(runs), whole_keys[key], hide=False) for key, runs in rows}


def write_shape_runs(database: sqlite3.Connection, runs: dict[bytes, list[PastRun]], now: float) -> None:
    rows = ((key[:KEY_BYTES], now, _encode(_rescaled(kept, key, hide=True))) for key, kept in runs.items())
    database.executemany("REPLACE INTO shape_runs VALUES (?, ?, ?)", rows)


def _rescaled(runs: Sequence[PastRun], key: bytes, *, hide: bool) -> list[PastRun]:
    """Any number may be a secret, so it is stored rounded, times a factor that follows from the command's text."""
    count = max((len(run.numbers) for run in runs), default=0)
    noise = hashlib.shake_128(key[KEY_BYTES:]).digest(4 * count)
    factors = [10 ** (int.from_bytes(noise[4 * index : 4 * index + 4]) / 2**29 - 4) for index in range(count)]
    rescaled = []
    for run in runs:
        pairs = zip(run.numbers, factors, strict=False)
        if hide:
            numbers = tuple(number and _rounded(_rounded(number, 3) * factor, 5) for number, factor in pairs)
        else:
            numbers = tuple(number and _rounded(number / factor, 3) for number, factor in pairs)
        rescaled.append(msgspec.structs.replace(run, numbers=numbers))
    return rescaled


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")
