"""`greedy`: the bus-aware rule of Eremeev, Malakhov, Sakhno and Sosnovskaya, at the speeds of the convex model.

At each event a free core takes the ready job whose demand per core is nearest to the free bus per free core. With no
bus free that aim is 0, which picks the job that asks for least.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from simsched.model import BUS_CAPACITY, Piece, Scenario
from simsched.model.physics import bus_demands, demand_at
from simsched.planning.effort import Draft, Effort
from simsched.planning.evolution.speeds import BlindSpeeds
from simsched.planning.retiming import standing, within_limits
from simsched.planning.rules.loop import Choice, Floor, run_rule
from simsched.planning.rules.memory_tree import MemoryTree

Need = tuple[int, tuple[int, ...] | None]  # a width and a pin


class _Shelf(MemoryTree):
    """Jobs that need the same cores, by demand."""

    def __init__(self, ascending: list[tuple[float, int]]) -> None:
        super().__init__(len(ascending))
        self._demands = [demand for demand, _ in ascending]
        self._jobs = [job for _, job in ascending]

    def nearest(self, aim: float, memory: float) -> Iterator[tuple[float, int]]:
        """(distance, job) for the nearest demand on each side of the aim. Among equals, the first in the file."""
        demands, at = self._demands, bisect_left(self._demands, aim)
        if (above := self.find(memory, at)) is not None:
            yield demands[above] - aim, self._jobs[above]
        if at and (below := self.find(memory, at - 1, upwards=False)) is not None:
            first = self.find(memory, bisect_left(demands, demands[below]))
            yield aim - demands[below], self._jobs[below if first is None else first]


class NearestDemand:
    """The rule. With several buses, the one with the most to spare for each free core chooses first."""

    def __init__(self, scenario: Scenario, choices: Sequence[Choice]) -> None:
        self._host, self._jobs, self._choices = scenario.host, scenario.jobs, choices
        groups: dict[Need, list[tuple[float, int]]] = {}
        for job, (shape, speed) in enumerate(choices):
            groups.setdefault(self._need(job), []).append((demand_at(self._host, shape, speed) / shape.width, job))
        self._slot = [0] * len(choices)
        for group in groups.values():
            group.sort()
            for slot, (_, job) in enumerate(group):
                self._slot[job] = slot
        self._shelves = {need: _Shelf(group) for need, group in groups.items()}
        self._waiting: dict[Need, _Shelf] = {}
        self._free: dict[int, list[int]] = {}  # the free cores of each bus that has some
        self._spare: dict[int, float] = {}
        self._expected = (-1.0, 0)  # the time and the count of free cores for which those two hold

    def _need(self, job: int) -> Need:
        shape = self._choices[job].shape
        return shape.width, shape.pin

    def add(self, job: int) -> None:
        shelf = self._waiting[self._need(job)] = self._shelves[self._need(job)]
        shelf.put(self._slot[job], self._jobs[job].memory)

    def take(self, floor: Floor) -> tuple[int, tuple[int, ...]] | None:
        fitting = [(pin, shelf) for (width, pin), shelf in self._waiting.items() if floor.has_room(width, pin)]
        if not fitting:
            return None
        if self._expected != (floor.progress.now, len(floor.free)):
            self._survey(floor)
        aims = {bus: max(self._spare[bus], 0.0) / len(cores) for bus, cores in self._free.items()}
        buses, memory = sorted(aims, key=lambda bus: -aims[bus]), floor.free_memory
        options = (
            shelf.nearest(aims[self._host.bus_of[pin[0]] if pin else buses[0]], memory) for pin, shelf in fitting
        )
        _, job = min(chain.from_iterable(options), default=(0.0, None))
        if job is None:
            return None
        shape = self._choices[job].shape
        cores = shape.pin or tuple(sorted(islice(chain.from_iterable(self._free[bus] for bus in buses), shape.width)))
        self._book(job, cores)
        self._expected = floor.progress.now, len(floor.free) - len(cores)
        return job, cores

    def _survey(self, floor: Floor) -> None:
        self._free = {}
        if len(self._host.bus_cores) == 1:
            self._free[0] = floor.free.copy()
        else:
            for core in floor.free:
                self._free.setdefault(self._host.bus_of[core], []).append(core)
        self._spare = {bus: BUS_CAPACITY - sum(floor.progress.asked[bus]) for bus in self._free}

    def _book(self, job: int, cores: tuple[int, ...]) -> None:
        need, (shape, speed) = self._need(job), self._choices[job]
        self._shelves[need].put(self._slot[job], math.inf)
        if self._shelves[need].empty:
            del self._waiting[need]
        for bus, demand in bus_demands(self._host, shape, cores, speed):
            self._spare[bus] -= demand
        for core in cores:
            bus = self._host.bus_of[core]
            self._free[bus].remove(core)
            if not self._free[bus]:
                del self._free[bus]


def greedy_pieces(scenario: Scenario, speeds: BlindSpeeds) -> list[Piece]:
    """The rule's plan at the model's speeds, or at the nearest ones that keep the limits under the whole physics."""
    pieces = _fitted(scenario, speeds.choices)
    if not scenario.host.speeds.fixed and standing(scenario, pieces).excess:
        # Speeds that favour some jobs can miss a deadline and a budget that one speed for all would keep.
        even = _fitted(scenario, speeds.even_choices)
        return min(pieces, even, key=lambda own: standing(scenario, own))
    return pieces


def _fitted(scenario: Scenario, choices_at: Callable[[float], list[Choice]]) -> list[Piece]:
    latest: tuple[list[Choice], list[Piece]] = ([], [])

    def at(scale: float) -> list[Piece]:
        nonlocal latest
        choices = choices_at(scale)
        if choices != latest[0]:  # many scales end at the same fastest or slowest speed
            latest = choices, run_rule(scenario, choices, NearestDemand(scenario, choices))
        return latest[1]

    return within_limits(scenario, at)


def plan(scenario: Scenario, effort: Effort) -> Draft:
    return Draft(greedy_pieces(scenario, BlindSpeeds(scenario)))
