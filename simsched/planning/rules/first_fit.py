"""The rule "start the first ready job that fits", for any order of priority."""

import math
from collections.abc import Iterable, Sequence

from simsched.model import Piece, Scenario
from simsched.planning.rules.loop import Choice, Floor, run_rule


class _Queue:
    """Jobs that need the same cores. A tree of minima finds the first ready one whose memory fits, in log time."""

    def __init__(self, jobs: list[int]) -> None:
        self.jobs = jobs
        self._leaves = 1 << (len(jobs) - 1).bit_length()
        self._least = [math.inf] * (2 * self._leaves)

    def put(self, slot: int, memory: float) -> None:
        """Infinite memory stands for a job that is not ready."""
        least, node = self._least, self._leaves + slot
        while node and least[node] != memory:
            least[node] = memory
            memory = min(memory, least[node ^ 1])
            node >>= 1

    @property
    def empty(self) -> bool:
        return self._least[1] == math.inf

    def first(self, memory: float) -> int | None:
        least, node = self._least, 1
        memory = min(memory, 1e300)
        if least[node] > memory:
            return None
        while node < self._leaves:
            node = 2 * node + (least[2 * node] > memory)
        return self.jobs[node - self._leaves]


class FirstFit:
    def __init__(self, scenario: Scenario, choices: Sequence[Choice], order: Iterable[int]) -> None:
        self._jobs, self._choices = scenario.jobs, choices
        self._rank, self._slot = [0] * len(choices), [0] * len(choices)
        groups: dict[tuple[int, tuple[int, ...] | None], list[int]] = {}
        for rank, job in enumerate(order):
            group = groups.setdefault(self._need(job), [])
            self._rank[job], self._slot[job] = rank, len(group)
            group.append(job)
        self._queues = {need: _Queue(jobs) for need, jobs in groups.items()}
        self._waiting: dict[tuple[int, tuple[int, ...] | None], _Queue] = {}

    def _need(self, job: int) -> tuple[int, tuple[int, ...] | None]:
        shape = self._choices[job].shape
        return shape.width, shape.pin

    def add(self, job: int) -> None:
        need = self._need(job)
        self._waiting[need] = self._queues[need]
        self._queues[need].put(self._slot[job], self._jobs[job].memory)

    def take(self, floor: Floor) -> tuple[int, tuple[int, ...]] | None:
        heads = (queue.first(floor.free_memory) for need, queue in self._waiting.items() if floor.has_room(*need))
        job = min((head for head in heads if head is not None), key=self._rank.__getitem__, default=None)
        if job is None:
            return None
        need = self._need(job)
        self._queues[need].put(self._slot[job], math.inf)
        if self._queues[need].empty:
            del self._waiting[need]
        return job, floor.lowest_cores(self._choices[job].shape)


def first_fit(scenario: Scenario, choices: Sequence[Choice], order: Iterable[int] | None = None) -> list[Piece]:
    """At each event start every ready job that fits, in this order (by default the file's), on the lowest cores."""
    return run_rule(scenario, choices, FirstFit(scenario, choices, range(len(choices)) if order is None else order))
