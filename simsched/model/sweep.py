"""The sweep over events: what runs together, given when everything starts and ends."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple


class Period(NamedTuple):
    """The time from one start or end to the next. Intervals are known by their positions."""

    start: float
    end: float
    ended: Sequence[int]  # at its start
    started: Sequence[int]  # at its start
    running: Collection[int]  # in the order of their starts; it changes when the sweep moves on


def sweep(intervals: Iterable[tuple[float, float]]) -> Iterator[Period]:
    """The periods from the first start to the last end, idle ones included. Empty intervals are left out."""
    starting: dict[float, list[int]] = defaultdict(list)
    ending: dict[float, list[int]] = defaultdict(list)
    for position, (start, end) in enumerate(intervals):
        if start < end:
            starting[start].append(position)
            ending[end].append(position)
    running: dict[int, None] = {}
    for start, end in pairwise(sorted({*starting, *ending})):
        ended = ending.get(start, ())
        started = starting.get(start, ())
        for position in ended:
            del running[position]
        for position in started:
            running[position] = None
        yield Period(start, end, ended, started, running)
