"""The ready jobs, kept so that the next one that fits is found in log time.

A job must fit the free cores and the free memory. The jobs are shelved by their pin and by one of those two needs, the
one with fewer distinct values, and each shelf is a tree of minima over the other.
"""

import math
from collections.abc import Sequence

from simsched.model import Scenario
from simsched.planning.rules.loop import Choice, Floor


class Shelf:
    """Jobs in numbered slots, by ascending key. One that is not ready has an infinite size."""

    def __init__(self, jobs: list[int], keys: list[float], need: float, pin: tuple[int, ...] | None) -> None:
        self.jobs, self.keys, self.need, self.pin = jobs, keys, need, pin
        self._leaves = 1 << len(jobs).bit_length()
        self.least = [math.inf] * (2 * self._leaves)  # the root is at 1

    def put(self, slot: int, size: float) -> None:
        least, node = self.least, self._leaves + slot
        while node and least[node] != size:
            least[node] = size
            size = min(size, least[node ^ 1])
            node >>= 1

    def find(self, room: float, slot: int = 0, upwards: bool = True) -> int | None:
        """The first slot from this one on whose job fits in so much room."""
        least = self.least
        node = self._leaves + slot if slot or not upwards else 1
        while least[node] > room:
            while node > 1 and node & 1 == upwards:
                node >>= 1
            if node == 1:
                return None
            node ^= 1
        while node < self._leaves:
            node = 2 * node + 1 - upwards
            node ^= least[node] > room
        return node - self._leaves


class ReadyJobs:
    """`keys` are by job. Among equal keys, the jobs keep the file's order."""

    def __init__(self, scenario: Scenario, choices: Sequence[Choice], keys: Sequence[float]) -> None:
        widths: Sequence[float] = [choice.shape.width for choice in choices]
        memories: Sequence[float] = [job.memory if scenario.host.memory else 0.0 for job in scenario.jobs]
        self._by_width = len(set(widths)) < len(set(memories))
        needs, self._sizes = (widths, memories) if self._by_width else (memories, widths)
        groups: dict[tuple[float, tuple[int, ...] | None], list[int]] = {}
        for job in sorted(range(len(choices)), key=keys.__getitem__):
            groups.setdefault((needs[job], choices[job].shape.pin), []).append(job)
        shelves = (Shelf(jobs, [keys[job] for job in jobs], *shared) for shared, jobs in groups.items())
        self._places = {job: (shelf, slot) for shelf in shelves for slot, job in enumerate(shelf.jobs)}
        self._stocked: dict[Shelf, None] = {}

    def add(self, job: int) -> None:
        shelf, slot = self._places[job]
        shelf.put(slot, self._sizes[job])
        self._stocked[shelf] = None

    def remove(self, job: int) -> None:
        shelf, slot = self._places[job]
        shelf.put(slot, math.inf)
        if shelf.least[1] == math.inf:
            del self._stocked[shelf]

    def fitting(self, floor: Floor) -> tuple[list[Shelf], float]:
        """The shelves with a job that fits, and the room for their `find`."""
        cores, memory = len(floor.free), min(floor.free_memory, 1e300)
        most, room = (cores, memory) if self._by_width else (memory, cores)
        shelves = [shelf for shelf in self._stocked if shelf.need <= most and shelf.least[1] <= room]
        return [shelf for shelf in shelves if not shelf.pin or floor.busy_pins.isdisjoint(shelf.pin)], room
