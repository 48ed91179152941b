"""A candidate: the order in which the tasks start, and the decisions about each."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simsched.planning.engine.compiling import hot, inlined
from simsched.planning.engine.problem import Problem

ANYWHERE = -1

GENE = np.dtype(
    [
        ("shape", "u4"),
        ("home", "i4"),  # ANYWHERE, or a core: the task takes that core's bus or, with named cores, the cores from it
        ("speed", "f8"),
        ("work", "f8"),  # its fraction of the job
        ("gate", "f8"),  # it waits until the demand on the buses, its own included, is at most this many per bus
        ("delay", "f8"),  # seconds that it waits once it could start
        # `express` derives the rest.
        ("width", "u4"),
        ("first_pin", "i4"),
        ("seconds", "f8"),  # at full pace
        ("demand", "f8"),
        ("joules", "f8"),
    ],
    align=True,
)
TOTALS = np.dtype([("core_seconds", "f8"), ("traffic", "f8"), ("joules", "f8")], align=True)


class Candidate(NamedTuple):
    order: np.ndarray  # uint32 tasks, each after its predecessors
    genes: np.ndarray  # by task
    totals: np.ndarray  # one record: sums over the genes

    def copy(self) -> "Candidate":
        return Candidate(self.order.copy(), self.genes.copy(), self.totals.copy())


def new_candidate(
    problem: Problem,
    order: Sequence[int] | np.ndarray,
    speeds: float | Sequence[float] | np.ndarray = 1.0,
    shapes: int | Sequence[int] | np.ndarray = 0,
    works: float | Sequence[float] | np.ndarray = 1.0,
) -> Candidate:
    """A candidate in which every task starts as soon as its turn comes, wherever there is room."""
    genes = np.zeros(len(problem.tasks), dtype=GENE)
    genes["shape"], genes["speed"], genes["work"] = shapes, speeds, works
    genes["home"], genes["gate"] = ANYWHERE, math.inf
    candidate = Candidate(np.array(order, dtype=np.uint32), genes, np.zeros(1, dtype=TOTALS))
    express_all(problem, candidate)
    return candidate


@inlined
def count_in(totals: Any, gene: Any, sign: float) -> None:
    totals.core_seconds += sign * gene.seconds * gene.width
    totals.traffic += sign * gene.seconds * gene.demand
    totals.joules += sign * gene.joules


@hot
def express(problem: Problem, candidate: Candidate, task: int) -> None:
    """Call this after changing a task's shape, speed or work."""
    gene, own = candidate.genes[task], problem.tasks[task]
    count_in(candidate.totals[0], gene, -1.0)
    shape = problem.shapes[own.first_shape + (0 if own.moldable else gene.shape)]
    split = gene.shape + 1 if own.moldable else 1
    gene.width, gene.first_pin = shape.width * split, shape.first_pin
    gene.seconds = gene.work * shape.time / (split * gene.speed)
    gene.demand = shape.demand * split * (gene.speed if problem.proportional else 1.0)
    gene.joules = gene.width * problem.core_watts * gene.speed**problem.alpha * gene.seconds
    count_in(candidate.totals[0], gene, 1.0)


@hot
def express_all(problem: Problem, candidate: Candidate) -> None:
    """Derive every gene, and sum them afresh, free of the rounding that single changes leave."""
    totals = candidate.totals[0]
    for task in range(len(candidate.genes)):
        express(problem, candidate, task)
    totals.core_seconds = totals.traffic = totals.joules = 0.0
    for task in range(len(candidate.genes)):
        count_in(totals, candidate.genes[task], 1.0)
