"""The rule "start the first ready job that fits", for any order of priority."""

import math
from collections.abc import Iterable, Sequence

from simsched.model import Piece, Scenario
from simsched.planning.rules.loop import Choice, Floor, run_rule
from simsched.planning.rules.memory_tree import MemoryTree

_Need = tuple[int, tuple[int, ...] | None]  # a width and a pin


class _Queue(MemoryTree):
    """The jobs that need the same cores, by rank."""

    def __init__(self, ranks: list[int]) -> None:
        super().__init__(len(ranks))
        self._ranks = ranks

    def first(self, memory: float) -> int | None:
        slot = self.find(memory)
        return None if slot is None else self._ranks[slot]


class FirstFit:
    def __init__(self, scenario: Scenario, choices: Sequence[Choice], order: Iterable[int]) -> None:
        self._jobs, self._choices, self._order = scenario.jobs, choices, list(order)
        self._rank, self._slot = [0] * len(choices), [0] * len(choices)
        groups: dict[_Need, list[int]] = {}
        for rank, job in enumerate(self._order):
            group = groups.setdefault(self._need(job), [])
            self._rank[job], self._slot[job] = rank, len(group)
            group.append(rank)
        self._queues = {need: _Queue(ranks) for need, ranks in groups.items()}
        self._waiting: dict[_Need, _Queue] = {}
        # Where only the number of free cores matters, the first ready rank of each width says it all.
        self._by_width = scenario.host.memory is None and not any(pin for _, pin in groups)
        self._none = len(choices)
        self._first_of_width = [self._none] * (max(width for width, _ in groups) + 1)

    def _need(self, job: int) -> _Need:
        shape = self._choices[job].shape
        return shape.width, shape.pin

    def _mark(self, job: int, memory: float) -> None:
        need = self._need(job)
        queue = self._waiting[need] = self._queues[need]
        queue.put(self._slot[job], memory)
        first = queue.first(math.inf)
        self._first_of_width[need[0]] = self._none if first is None else first
        if first is None:
            del self._waiting[need]

    def add(self, job: int) -> None:
        self._mark(job, self._jobs[job].memory)

    def take(self, floor: Floor) -> tuple[int, tuple[int, ...]] | None:
        if self._by_width:
            rank = min(self._first_of_width[: len(floor.free) + 1])
        else:
            heads = (queue.first(floor.free_memory) for need, queue in self._waiting.items() if floor.has_room(*need))
            rank = min((head for head in heads if head is not None), default=self._none)
        if rank == self._none:
            return None
        job = self._order[rank]
        self._mark(job, math.inf)
        return job, floor.lowest_cores(self._choices[job].shape)


def first_fit(scenario: Scenario, choices: Sequence[Choice], order: Iterable[int] | None = None) -> list[Piece]:
    """At each event start every ready job that fits, in this order (by default the file's), on the lowest cores."""
    return run_rule(scenario, choices, FirstFit(scenario, choices, range(len(choices)) if order is None else order))
