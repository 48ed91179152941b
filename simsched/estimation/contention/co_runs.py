"""Who ran beside whom and for how long, by command shape."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from heapq import nlargest
from typing import NamedTuple

from simsched.estimation.commands.key import KEY_BYTES
from simsched.estimation.commands.shape import Command, Role
from simsched.estimation.contention.timeline import Timeline
from simsched.estimation.history.observation import Observation
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.lessons import JobRun
from simsched.model.load import pressure_at, shape_of


class _Stay(NamedTuple):
    """A stretch of time in which a job ran."""

    start: float
    end: float
    buses: Mapping[int, float]  # its part on each bus
    pressure: float  # counts where it has no command
    cores: float = 0.0  # that it wanted, if it had to share them
    command: Command | None = None
    seconds: float = 0.0  # of its whole run, if nothing but its neighbours' pressure has lengthened that


def shape_key(command: Command) -> bytes:
    return command.shape.keys[0][:KEY_BYTES]


def work_of(command: Command) -> int:
    """A digest of the command's sizes, its numbers but for seeds and names, and its programs' version.

    It is keyed with the part of the shape's digest that is never stored, since any number may be a secret.
    """
    shape = command.shape
    sizes = [
        round(math.log(size + TUNING.small_file) / TUNING.same_size)
        for size, role in zip(command.sizes, shape.roles, strict=True)
        if size is not None and role is not Role.OUTPUT
    ]
    numbers = [number for number, role in zip(command.numbers, shape.roles, strict=True) if role is Role.PLAIN]
    text = repr((sizes, numbers, shape.versions[0])).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=4, key=shape.keys[0][KEY_BYTES:]).digest())


def co_runs(timeline: Timeline, runs: Mapping[str, JobRun], batch: int) -> dict[bytes, list[Observation]]:
    """By shape, a sample of those of the runs that had their cores to themselves. `runs` are by job id."""
    stays = sorted(_stays(timeline, runs), key=lambda stay: stay.start)
    timed = [index for index, stay in enumerate(stays) if stay.seconds >= TUNING.shortest_telling_run]
    found: dict[bytes, list[Observation]] = defaultdict(list)
    for stay, others in _with_neighbours(stays, set(timed[:: len(timed) // TUNING.most_timed_runs + 1])):
        assert stay.command is not None
        if run := _run_beside(stay, others, timeline.scenario.host.cores, work_of(stay.command), batch):
            found[shape_key(stay.command)].append(run)
    return {key: _sample(of_shape) for key, of_shape in found.items()}


def _stays(timeline: Timeline, runs: Mapping[str, JobRun]) -> Iterator[_Stay]:
    """A stay for each piece. It has seconds if its job ran in one piece at full speed, and hardly waited for a CPU."""
    scenario, plan, is_shared, neighbours, _ = timeline
    host = scenario.host
    yield from (
        _Stay(other.start, other.end, {other.bus: 1.0}, other.pressure) for other in neighbours if not is_shared
    )
    piece_counts = Counter(piece.job for piece in plan.pieces)
    for index, piece in enumerate(plan.pieces):
        pressure = pressure_at(host, shape_of(scenario, piece), piece.speed)
        if is_shared:  # any two jobs may have shared a bus
            stay = _Stay(piece.start, piece.end, {0: 1 / len(host.bus_cores)}, pressure, max(round(plan.cpu[index]), 1))
        else:
            buses = {bus: len(cores) / len(piece.cores) for bus, cores in host.by_bus(piece.cores).items()}
            stay = _Stay(piece.start, piece.end, buses, pressure)
        if run := runs.get(piece.job):
            has_waited = is_shared and run.observation.seconds < TUNING.least_undelayed * (piece.end - piece.start)
            is_timed = (
                piece.speed == 1 and piece_counts[piece.job] == 1 and not has_waited and not run.observation.core_kind
            )
            seconds = run.observation.seconds_alone(scenario.job(piece.job).bus) if is_timed else 0.0
            stay = stay._replace(command=run.command, seconds=seconds)
        yield stay


def _with_neighbours(ordered: Sequence[_Stay], wanted: Collection[int]) -> Iterator[tuple[_Stay, list[_Stay]]]:
    neighbours: dict[int, list[_Stay]] = {}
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


def _run_beside(stay: _Stay, others: Sequence[_Stay], cores: int, work: int, batch: int) -> Observation | None:
    """The stay with its neighbours on the bus that has most of it, or None if the cores were too few for them all."""
    bus = max(stay.buses, key=stay.buses.__getitem__)
    copies: dict[bytes, float] = defaultdict(float)
    known_pressure = 0.0
    wanted_cores = stay.cores
    for other in others:
        overlap = (min(stay.end, other.end) - max(stay.start, other.start)) / (stay.end - stay.start)
        wanted_cores += overlap * other.cores
        share = overlap * other.buses.get(bus, 0.0)
        if other.command:
            copies[shape_key(other.command)] += share
        else:
            known_pressure += share * other.pressure
    if wanted_cores > cores + TUNING.spare_cores:
        return None
    closest = nlargest(TUNING.neighbours_of_a_run, copies, key=copies.__getitem__)
    beside = {key: rounded for key in closest if (rounded := round(copies[key], 2))}
    return Observation(stay.seconds, batch=batch, work=work, beside=beside, known_pressure=round(known_pressure, 2))


def _sample(runs: Sequence[Observation]) -> list[Observation]:
    """The runs of the lowest digests of work, evenly over time, so that every batch keeps runs that can be compared."""
    by_work: dict[int, list[Observation]] = defaultdict(list)
    for run in runs:
        by_work[run.work].append(run)
    most_of_one = max(TUNING.co_runs_of_a_batch // len(by_work), TUNING.co_runs_of_one_work)
    kept = [run for _, alike in sorted(by_work.items()) for run in alike[:: math.ceil(len(alike) / most_of_one)]]
    return kept[: TUNING.co_runs_of_a_batch]
