"""What happened to a batch, in the shape of a plan, and what the history learns from it."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from simsched.dispatching.control import Control
from simsched.estimation.contention.timeline import Neighbour, Timeline
from simsched.estimation.learning.recording import remember
from simsched.estimation.prediction.lessons import Lessons
from simsched.model import Piece, Plan, Scenario
from simsched.model.figures import figures
from simsched.model.load import nominal_seconds, shape_of
from simsched.model.validation import limit_breaches
from simsched.planning.retiming import end_after
from simsched.profiling.profile import Profile
from simsched.simulation.shared import shared_plan
from simsched.simulation.shared_saving import JobTimes, auto_saving
from simsched.store.packing import PackedJson
from simsched.store.records import JobRecord, RunSpan

from .documents import plan_json


class Attempts:
    """The pieces and times of a batch's jobs, in columns. Their whole records would be too large to hold together.

    A piece's cores are the system's CPU ids, or its slot if the CPUs were shared.
    """

    def __init__(self, scenario: Scenario, records: Iterable[JobRecord], is_shared: bool) -> None:
        self.last: list[Piece] = []
        self.cpu_of_last = array("d")  # the CPU seconds of each of those pieces
        self.earlier: list[tuple[Piece, float]] = []  # each with its CPU seconds
        # These are of each job's last attempt.
        self.seconds = array("d")
        self.cpu_seconds = array("d")
        self.cpu_wait_seconds = array("d")
        for record in records:
            job = scenario.jobs[record.position]
            for piece, cpu_seconds in _pieces(job.id, record.spans, record.cpu_seconds, is_shared):
                self.last.append(piece)
                self.cpu_of_last.append(cpu_seconds)
            for spans, cpu_seconds in record.earlier_attempts:
                self.earlier.extend(_pieces(job.id, spans, cpu_seconds, is_shared))
            self.seconds.append(record.seconds)
            self.cpu_seconds.append(record.cpu_seconds)
            self.cpu_wait_seconds.append(record.cpu_wait_seconds)

    def times(self) -> list[JobTimes]:
        """The times of the jobs that ran."""
        return [job for job in map(JobTimes, self.seconds, self.cpu_seconds, self.cpu_wait_seconds) if job.seconds]


class Circumstances(NamedTuple):
    algorithm: str | None  # of the batch's plan; None if its jobs shared the CPUs
    control: Control
    cpus: Sequence[int]  # for each of the scenario's cores
    quota: float | None  # in CPUs
    profile: Profile | None
    neighbours: Sequence[Neighbour]
    steal: str | None


class WrittenUp(NamedTuple):
    makespan: float
    document: PackedJson  # the run
    auto_saving: float | None
    first_start: float | None


def _pieces(name: str, spans: Sequence[RunSpan], cpu_seconds: float, is_shared: bool) -> Iterator[tuple[Piece, float]]:
    """An attempt's pieces, with its CPU time spread evenly over them."""
    seconds = sum(span.end - span.start for span in spans)
    for start, end, setting in spans:
        first = spans[0].setting
        share = (end - start) / seconds if seconds else 1.0
        cores = _cores(max(first.slot - 1, 0)) if is_shared else _cores(*setting.cpus)
        work = (share or None) if len(spans) > 1 else None
        yield Piece(name, start, end_after(start, end), cores, setting.speed, first.mode, work), cpu_seconds * share


@lru_cache(maxsize=4096)
def _cores(*cores: int) -> tuple[int, ...]:
    """One tuple for all the pieces that have these cores, to save memory."""
    return cores


def write_up(scenario: Scenario, attempts: Attempts, circumstances: Circumstances, lessons: Lessons) -> WrittenUp:
    """Make the run's document, and teach the history. This runs on a thread or in a worker process."""
    earlier = [piece for piece, _ in attempts.earlier]
    if circumstances.algorithm is None:
        last = zip(attempts.last, attempts.cpu_of_last, strict=True)
        run = shared_plan(scenario.host, last, sum(seconds for _, seconds in attempts.earlier))
    else:
        run = _exclusive_run(scenario, attempts.last, earlier, circumstances.cpus, circumstances.algorithm)
        core_of = {cpu: core for core, cpu in enumerate(circumstances.cpus)}
        earlier = [
            piece._replace(cores=tuple(sorted({core_of.get(cpu, 0) for cpu in piece.cores}))) for piece in earlier
        ]
    is_shared = circumstances.algorithm is None
    remember(lessons, Timeline(scenario, run, is_shared, circumstances.neighbours, circumstances.profile))
    notes = [f"The run exceeds a limit: {breach}." for breach in limit_breaches(scenario, run.makespan, run.energy)]
    if circumstances.steal:
        notes.append(f"During the run, {circumstances.steal}.")
    if run.pieces:
        notes.append("The run's energy is modelled from its observed times.")
    if earlier:
        notes.append("The energy counts every attempt.")
    saving = auto_saving(scenario, circumstances.control, attempts.times(), run.makespan) if is_shared else None
    further_keys = {
        "earlier_attempts": [
            {"job": name, "start": start, "end": end, "cores": cores, "cpu": round(cpu_seconds / (end - start), 4)}
            for (name, start, end, cores, *_), (_, cpu_seconds) in zip(earlier, attempts.earlier, strict=True)
        ],
        "cpu_seconds": (round(seconds, 6) for seconds in attempts.cpu_seconds),
        "cpu_wait_seconds": (round(seconds, 6) for seconds in attempts.cpu_wait_seconds),
        "cpu_quota": circumstances.quota,
    }
    first_start = min((piece.start for piece in (*run.pieces[:1], *earlier)), default=None)
    return WrittenUp(run.makespan, plan_json(replace(run, notes=tuple(notes)), further_keys), saving, first_start)


def _exclusive_run(
    scenario: Scenario, last: list[Piece], earlier: list[Piece], cpus: Sequence[int], algorithm: str
) -> Plan:
    pieces = _with_work(scenario, _on_cores(last, cpus, scenario.host.cores))
    every_piece = _on_cores(last + earlier, cpus, scenario.host.cores) if earlier else pieces
    return Plan(algorithm, scenario.objective, *figures(scenario, every_piece), tuple(pieces))


def _on_cores(pieces: Iterable[Piece], cpus: Sequence[int], core_count: int) -> list[Piece]:
    """The pieces on the scenario's cores. A CPU outside its host is shown as one of its cores that was free then."""
    core_of = {cpu: core for core, cpu in enumerate(cpus)}
    busy_until = [-math.inf] * core_count
    placed = []
    for piece in sorted(pieces, key=lambda piece: (piece.start, piece.end)):
        cores = [core_of[cpu] for cpu in piece.cores if cpu in core_of and busy_until[core_of[cpu]] <= piece.start]
        if missing := len(piece.cores) - len(cores):
            cores += sorted(set(range(core_count)) - set(cores), key=busy_until.__getitem__)[:missing]
        for core in cores:
            busy_until[core] = piece.end
        moved = piece._replace(cores=_cores(*sorted(cores)), work=None)
        placed.append(piece if moved == piece else moved)
    return placed


def _with_work(scenario: Scenario, pieces: list[Piece]) -> list[Piece]:
    """The pieces with their `work`. That of a cut job cannot be observed, so it is shared out by core-seconds."""
    counts = Counter(piece.job for piece in pieces)
    if len(counts) == len(pieces):
        return pieces
    sizes = [
        nominal_seconds(shape_of(scenario, piece), piece.speed, piece.end - piece.start) * len(piece.cores)
        for piece in pieces
    ]
    totals: dict[str, float] = {}
    for piece, size in zip(pieces, sizes, strict=True):
        totals[piece.job] = totals.get(piece.job, 0.0) + size
    return [
        piece._replace(work=size / totals[piece.job]) if counts[piece.job] > 1 else piece
        for piece, size in zip(pieces, sizes, strict=True)
    ]
