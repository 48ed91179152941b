"""What a plan asks of its host from moment to moment, as arrays: for traces, charts and the figures of large plans."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simsched.model.bus import BusTraffic
from simsched.model.contention import share_of_one_bus
from simsched.model.load import Demands, Load, piece_load
from simsched.model.plan import Piece
from simsched.model.scenario import Scenario
from simsched.model.sweep import sweep


@dataclass(frozen=True)
class Timeline:
    """Each array has a value for every time, which holds until the next time."""

    times: np.ndarray
    spans: np.ndarray  # for each piece, the positions of its start and end in `times`
    loads: list[Load]  # of each piece
    asked: np.ndarray  # percent, a row for each bus
    levels: np.ndarray  # the most that one piece gets, a row for each bus

    @cached_property
    def demands(self) -> list[Demands]:
        return [load.demands for load in self.loads]

    @property
    def slowed(self) -> np.ndarray:
        """Whether some piece is slowed, for each time."""
        return np.asarray(np.isfinite(self.levels).any(axis=0))

    @property
    def fullness(self) -> np.ndarray:
        """The fraction of each bus that is handed out, a row for each bus."""
        return np.minimum(share_of_one_bus(self.asked), 1)

    def paces(self, piece: int) -> np.ndarray:
        """The piece's pace in each interval of its span: `BusTraffic.pace` for many intervals at once."""
        first, last = self.spans[piece]
        paces = np.ones(last - first)
        for bus, demand in self.loads[piece].demands:
            np.minimum(paces, self.levels[bus, first:last] / demand, out=paces)
        return paces

    def paced_seconds(self) -> list[float]:
        """Each piece's pace integrated over its span."""
        lengths = np.diff(self.times)
        seconds: list[float] = np.diff(self.times[self.spans]).ravel().tolist()
        for piece, (first, last) in enumerate(self.spans.tolist()):
            if self.loads[piece].demands:
                seconds[piece] = float(self.paces(piece) @ lengths[first:last])
        return seconds

    def total(self, amounts: Sequence[float]) -> np.ndarray:
        """The sum over the running pieces, given an amount for each piece."""
        changes = np.zeros(len(self.times))
        np.add.at(changes, self.spans[:, 0], amounts)
        np.subtract.at(changes, self.spans[:, 1], amounts)
        return np.cumsum(changes).round(9) + 0.0

    def power(self, scenario: Scenario, pieces: Sequence[Piece]) -> np.ndarray:
        power = self.total([load.watts for load in self.loads])
        for piece, (first, last) in enumerate(self.spans):
            if self.loads[piece].demands:
                power[first:last] -= self.loads[piece].watts * (1 - self.paces(piece))
        power[:-1] += scenario.host.power.idle
        return power


def timeline(scenario: Scenario, pieces: Sequence[Piece]) -> Timeline:
    edges = [0.0, *(time for piece in pieces for time in (piece.start, piece.end))]
    times, positions = np.unique(edges, return_inverse=True)
    spans = positions[1:].reshape(-1, 2)
    loads = [piece_load(scenario, piece) for piece in pieces]
    asked = np.zeros((len(scenario.host.bus_cores), len(times)))
    levels = np.full(asked.shape, np.inf)
    traffic = BusTraffic()
    unchanged_since = [0] * len(asked)

    def fill(bus: int, until: int) -> None:
        """Write what the bus has carried since its last change."""
        since = unchanged_since[bus]
        if since < until:
            asked[bus, since:until] = traffic.asked(bus)
            levels[bus, since:until] = traffic.level(bus)
            unchanged_since[bus] = until

    asking = [position for position, load in enumerate(loads) if load.demands]
    last_end = 0
    for period in sweep(spans[asking].tolist()):
        for index in (*period.ended, *period.started):
            for bus, _ in loads[asking[index]].demands:
                fill(bus, int(period.start))
        for index in period.ended:
            traffic.remove(loads[asking[index]])
        for index in period.started:
            traffic.add(loads[asking[index]])
        last_end = int(period.end)
    for bus in range(len(asked)):
        fill(bus, last_end)
    return Timeline(times, spans, loads, asked, levels)
