"""Finding the next ready job whose memory fits, in log time."""

import math


class MemoryTree:
    """A tree of minima over numbered slots. Infinite memory stands for a job that is not ready."""

    def __init__(self, slots: int) -> None:
        self._leaves = 1 << slots.bit_length()
        self._least = [math.inf] * (2 * self._leaves)

    @property
    def empty(self) -> bool:
        return self._least[1] == math.inf

    def put(self, slot: int, memory: float) -> None:
        least, node = self._least, self._leaves + slot
        while node and least[node] != memory:
            least[node] = memory
            memory = min(memory, least[node ^ 1])
            node >>= 1

    def find(self, memory: float, slot: int = 0, upwards: bool = True) -> int | None:
        """The first slot from this one on whose job fits in so much memory."""
        least, memory = self._least, min(memory, 1e300)
        node = self._leaves + slot if slot or not upwards else 1
        while least[node] > memory:
            while node > 1 and node & 1 == upwards:
                node >>= 1
            if node == 1:
                return None
            node ^= 1
        while node < self._leaves:
            node = 2 * node + 1 - upwards
            node ^= least[node] > memory
        return node - self._leaves
