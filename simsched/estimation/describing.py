"""All that is read from the disk for a prediction: the files that jobs name, and their history."""

import gc
import logging
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import NamedTuple

import msgspec

from simsched.estimation.command_key import command_keys
from simsched.estimation.command_reader import CommandReader
from simsched.estimation.command_shape import Command
from simsched.estimation.database import connect, filled_tables, history_path, trouble
from simsched.estimation.drift import USUAL_DRIFT, read_drift
from simsched.estimation.files import FileProbe, within_budget
from simsched.estimation.runs import PastRun, read_command_runs, read_shape_runs, rows_with_keys
from simsched.model import Job

LOOKING_SECONDS = 0.5
LOOKING_SECONDS_A_JOB = 15e-6

log = logging.getLogger("simsched")


class Descriptions(NamedTuple):
    """Some jobs of a batch, with what is known of them. It can be pickled, and no predictor changes it."""

    jobs: Sequence[Job]
    directory: str
    commands: Sequence[Command]
    own_runs: Mapping[int, Sequence[PastRun]]  # of the very same command, by position
    shape_runs: Mapping[bytes, Sequence[PastRun]]
    drift: float = USUAL_DRIFT


def describe(
    jobs: Sequence[Job], directory: str, seconds: float | None = None, env: Mapping[str, str] | None = None
) -> Descriptions:
    """Look at the jobs' files for at most `seconds`, and read their history.

    `env` is the submitter's environment, by default this process's. It finds the programs and expands variables.
    """
    with without_collection():
        commands = read_commands(jobs, directory, seconds, env)
        try:
            if history_path().exists():
                with closing(connect()) as database:
                    return _with_history(database, jobs, directory, commands)
        except (sqlite3.Error, OSError, msgspec.DecodeError) as error:
            log.warning("%s", trouble(error))
    return Descriptions(jobs, directory, commands, {}, {})


@contextmanager
def without_collection() -> Iterator[None]:
    """A long list makes many small objects and no cycles, so the garbage collector would search them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_commands(
    jobs: Sequence[Job], directory: str, seconds: float | None = None, env: Mapping[str, str] | None = None
) -> list[Command]:
    """The jobs that are not reached in time get their shapes and numbers, but no sizes."""
    probe = FileProbe(LOOKING_SECONDS + LOOKING_SECONDS_A_JOB * len(jobs) if seconds is None else seconds, env)
    read: list[Command] = []

    def read_all() -> None:
        reader = CommandReader(directory, probe)
        for job in jobs:
            if probe.given_up:
                return
            read.append(reader.read(job))

    if within_budget(probe, read_all):
        return read
    commands = read[:]  # the thread that was left behind may still add one
    reader = CommandReader(directory, probe)
    return commands + [reader.read(job) for job in jobs[len(commands) :]]


def _with_history(
    database: sqlite3.Connection, jobs: Sequence[Job], directory: str, commands: Sequence[Command]
) -> Descriptions:
    tables = filled_tables(database)
    shape_runs = {}
    if "shape_runs" in tables:
        shape_runs = read_shape_runs(database, {key for command in commands for key in command.shape.keys})
    own_runs = {}
    if tables & {"command_runs", "commands"}:
        keys = command_keys(jobs, directory)
        wanted = {key for key, job in zip(keys, jobs, strict=True) if key and job.run is not None}
        found = read_command_runs(database, wanted) if "command_runs" in tables else {}
        if "commands" in tables:
            found |= _runs_without_sizes(database, wanted - found.keys())
        own_runs = {position: found[key] for position, key in enumerate(keys) if key in found}
    drift = read_drift(database) if "batch_errors" in tables else USUAL_DRIFT
    return Descriptions(jobs, directory, commands, own_runs, shape_runs, drift)


def _runs_without_sizes(database: sqlite3.Connection, keys: Collection[bytes]) -> dict[bytes, list[PastRun]]:
    """From the table that earlier versions kept, and that still holds what runs show of the bus."""
    rows = list(rows_with_keys(database, "SELECT key, width, record FROM commands WHERE key IN", keys))
    if not rows:
        return {}
    from simsched.estimation.history import decode_record

    found: dict[bytes, list[PastRun]] = {}
    for key, width, stored in rows:
        found.setdefault(key, []).extend(decode_record(stored).as_runs(width))
    return found
