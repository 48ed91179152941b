"""What happened to a batch, in the shape of a plan."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from simsched.model import Piece
from simsched.model.physics import demand_at
from simsched.planning.retiming import end_after

from .batch import Batch


def observed_pieces(batch: Batch) -> list[Piece]:
    """Each job's last attempt. A CPU outside the scenario's host is shown as one of its cores that was free then."""
    spans = [(span, job.id, job.spans[0][2][2]) for job in batch.jobs for span in job.spans]
    core_of = {cpu: core for core, cpu in enumerate(batch.cpus)}
    busy_until = [-math.inf] * batch.scenario.host.cores
    pieces = []
    for (start, end, (cpus, speed, *_)), name, mode in sorted(spans, key=lambda own: own[0][:2]):
        cores = [core_of[cpu] for cpu in cpus if cpu in core_of and busy_until[core_of[cpu]] <= start]
        if missing := len(cpus) - len(cores):
            cores += sorted(set(range(len(busy_until))) - set(cores), key=busy_until.__getitem__)[:missing]
        for core in cores:
            busy_until[core] = end
        pieces.append(Piece(name, start, end_after(start, end), tuple(sorted(cores)), speed, mode))
    return _with_work(pieces)


def _with_work(pieces: list[Piece]) -> list[Piece]:
    """A cut job's work is not seen from outside, so it is shared out by core-seconds."""
    counts, totals = Counter(piece.job for piece in pieces), dict[str, float]()
    sizes = [(piece.end - piece.start) * piece.speed * len(piece.cores) for piece in pieces]
    for piece, size in zip(pieces, sizes, strict=True):
        totals[piece.job] = totals.get(piece.job, 0.0) + size
    return [
        p._replace(work=size / totals[p.job]) if counts[p.job] > 1 else p for p, size in zip(pieces, sizes, strict=True)
    ]


def tell_neighbours(batch: Batch, position: int, spans: Sequence[Sequence[Any]], others: Iterable[Batch]) -> None:
    """Let other batches know what a job asked of the bus, so that the history can allow for it."""
    job = batch.scenario.jobs[position]
    for start, end, (cpus, speed, *_) in spans:
        demand = demand_at(batch.scenario.host, job.shape(spans[0][2][2], len(cpus)), speed)
        for other in others if demand else ():
            if other is not batch and batch.header.origin is not None and other.header.origin is not None:
                shift = batch.header.origin - other.header.origin
                other.beside.append((start + shift, end + shift, cpus[0], demand))
