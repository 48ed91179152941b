"""What a batch has shown, and the writing of it to the history."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simsched.estimation.co_runs import NeighbouredRun, add_runs
from simsched.estimation.command_key import command_keys
from simsched.estimation.command_shape import Command, Role, command_of
from simsched.estimation.database import MOST_ROWS, writing
from simsched.estimation.describing import LOOKING_SECONDS, LOOKING_SECONDS_A_JOB
from simsched.estimation.drift import BatchError, write_batch_error
from simsched.estimation.files import FileProbe, within_budget
from simsched.estimation.knowledge import KEPT_OWN_RUNS, KEPT_RUNS, modified_of
from simsched.estimation.runs import PastRun, read_command_runs, read_shape_runs, write_command_runs, write_shape_runs
from simsched.model import Job, SimschedError

log = logging.getLogger("simsched")


class Observation(NamedTuple):
    """One successful run."""

    job: Job
    directory: str
    command: Command
    seconds: float
    cpu_seconds: float | None
    memory: float | None
    cached: bool = False

    def for_group(self, key: bytes, batch: int) -> PastRun:
        shape = self.command.shape
        level = shape.keys.index(key)
        member = int.from_bytes(shape.keys[level - 1][:3]) if level else 0
        measured = self.seconds, self.cpu_seconds, self.memory
        version = shape.versions[level]
        return PastRun(*measured, self.command.sizes, version, batch, numbers=self.command.numbers, member=member)

    def for_command(self) -> PastRun:
        measured = self.seconds, self.cpu_seconds, self.memory
        modified = modified_of(self.command)
        version = self.command.shape.versions[0]
        width = self.job.shape().width
        return PastRun(*measured, self.command.sizes, version, modified=modified, cached=self.cached, width=width)


class Lessons(NamedTuple):
    """It can be pickled, and it is false if it holds nothing."""

    batch: int  # a random number, by which a later sample of the same batch replaces an earlier one
    observations: Sequence[Observation]
    samples: Mapping[bytes, Sequence[Observation]]  # of the whole batch so far, for the groups with new runs
    error: BatchError | None = None
    co_runs: Mapping[bytes, Sequence[NeighbouredRun]] | None = None  # by shape

    def __bool__(self) -> bool:
        return bool(self.observations)


def remember(lessons: Lessons) -> None:
    """Write the lessons to the history. One that cannot be written gives a warning, not an error."""
    try:
        write_lessons(lessons)
    except SimschedError as error:
        log.warning("%s", error)


def write_lessons(lessons: Lessons) -> None:
    if not lessons:
        return
    observations = lessons.observations[-MOST_ROWS["command_runs"] :]
    samples = dict(list(lessons.samples.items())[-MOST_ROWS["shape_runs"] :])
    written = _written_files([*(seen for sample in samples.values() for seen in sample), *observations])
    by_directory: dict[str, list[Observation]] = {}
    for seen in observations:
        by_directory.setdefault(seen.directory, []).append(seen)
    new_runs: dict[bytes, list[PastRun]] = {}
    for directory, members in by_directory.items():
        for key, seen in zip(command_keys([seen.job for seen in members], directory), members, strict=True):
            if key:
                new_runs.setdefault(key, []).append(_without_outputs(seen, written).for_command())
    now = time.time()
    with writing() as database:
        before = read_command_runs(database, new_runs)
        kept = {key: _kept_own_runs([*before.get(key, ()), *runs]) for key, runs in new_runs.items()}
        write_command_runs(database, kept, now)
        only_cached = {seen.command.shape.keys[0] for seen in observations if seen.cached} - samples.keys()
        before = read_shape_runs(database, samples.keys() | only_cached)
        kept = {}
        for key in only_cached & before.keys():
            # One mark for each such batch shows when a shape has become quick for good.
            if before[key][-1].batch != lessons.batch:
                real = [run for run in before[key] if not run.cached]
                marks = [run for run in before[key] if run.cached]
                kept[key] = [*real, *marks[-KEPT_OWN_RUNS:], PastRun(0.0, batch=lessons.batch, cached=True)]
        for key, sample in samples.items():
            runs = [run for run in before.get(key, ()) if run.batch != lessons.batch and not run.cached]
            runs += [_without_outputs(seen, written).for_group(key, lessons.batch) for seen in sample]
            kept[key] = runs[-KEPT_RUNS:]
        write_shape_runs(database, kept, now)
        if lessons.co_runs:
            add_runs(database, lessons.co_runs)
        if lessons.error:
            write_batch_error(database, lessons.batch, lessons.error, now)


def _kept_own_runs(runs: Sequence[PastRun]) -> list[PastRun]:
    """The last ones at each width."""
    widths = sorted({run.width for run in runs})
    return [kept for width in widths for kept in [run for run in runs if run.width == width][-KEPT_OWN_RUNS:]]


def _written_files(observations: Sequence[Observation]) -> set[str]:
    """The files that have changed since the jobs were described."""
    files = {file.path: file for seen in observations for file in seen.command.files if file and file.modified}
    probe = FileProbe(LOOKING_SECONDS + LOOKING_SECONDS_A_JOB * len(files))
    written: list[str] = []

    def compare() -> None:
        for path, before in files.items():
            now = probe.facts("", path)
            if now and now.modified > before.modified:
                written.append(path)

    within_budget(probe, compare)
    return set(written[:])


def _without_outputs(seen: Observation, written: set[str]) -> Observation:
    return seen._replace(command=without_outputs(seen.command, written)) if written else seen


def without_outputs(command: Command, written: set[str]) -> Command:
    """A file that the run wrote was an output, unless the command has nothing else to work on."""
    files = [None if file and file.path in written else file for file in command.files]
    roles = command.shape.roles
    has_number = any(role is Role.PLAIN and n is not None for role, n in zip(roles, command.numbers, strict=True))
    if not has_number and not any(file and file.modified for file in files):
        for slot, file in enumerate(command.files):
            if file and file.modified and roles[slot] is not Role.OUTPUT:
                files[slot] = file
                break
    return command_of(command.shape, files, command.numbers)
