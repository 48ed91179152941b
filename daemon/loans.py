"""Which jobs wait for another batch, and so lend it their cores."""

import math
import time
from collections.abc import Callable

from .loop import Loop

LINGER = 2.0  # seconds after a request, within which a job that still waits sends the next


class Loans:
    def __init__(self, loop: Loop, changed: Callable[[], None]) -> None:
        self.pairs: set[tuple[int, int]] = set()  # the launch that waits, and the batch that it waits for
        self._loop = loop
        self._changed = changed

    def renew(self, launch: int, batch: int, seconds: float) -> None:
        pair = launch, batch
        self._loop.at(("loan", pair), time.monotonic() + seconds + LINGER, lambda: self._end({pair}))
        if pair not in self.pairs:
            self.pairs.add(pair)
            self._changed()

    def end_for(self, batch: int) -> None:
        self._end({pair for pair in self.pairs if pair[1] == batch})

    def _end(self, pairs: set[tuple[int, int]]) -> None:
        for pair in pairs:
            self._loop.at(("loan", pair), math.inf)
        if pairs:
            self.pairs -= pairs
            self._changed()
