"""What a plan asks of its host from moment to moment, for traces and charts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsched.model import BUS_CAPACITY, Piece, Scenario
from simsched.model.physics import Demands, bus_demands, shape_of, water_level, watts


@dataclass(frozen=True)
class Timeline:
    """Each array has a value for every time, which holds until the next time."""

    times: np.ndarray
    spans: np.ndarray  # for each piece, the positions of its start and end in `times`
    demands: list[Demands]  # of each piece
    asked: np.ndarray  # percent, a row for each bus
    levels: np.ndarray  # the most that one piece gets, a row for each bus

    def paces(self, piece: int) -> np.ndarray:
        """The piece's pace in each interval of its span."""
        first, last = self.spans[piece]
        paces = np.ones(last - first)
        for bus, demand in self.demands[piece]:
            np.minimum(paces, self.levels[bus, first:last] / demand, out=paces)
        return paces

    @property
    def slowed(self) -> np.ndarray:
        """Whether some piece is slowed, for each time."""
        return np.asarray(np.isfinite(self.levels).any(axis=0))

    @property
    def fullness(self) -> np.ndarray:
        """The fraction of each bus that is handed out, a row for each bus."""
        return np.minimum(self.asked / BUS_CAPACITY, 1)

    def total(self, amounts: Sequence[float]) -> np.ndarray:
        """The sum over the running pieces, given an amount for each piece."""
        changes = np.zeros(len(self.times))
        np.add.at(changes, self.spans[:, 0], amounts)
        np.subtract.at(changes, self.spans[:, 1], amounts)
        return np.cumsum(changes).round(9) + 0.0

    def power(self, scenario: Scenario, pieces: Sequence[Piece]) -> np.ndarray:
        full = [watts(scenario.host, len(piece.cores), piece.speed) for piece in pieces]
        power = self.total(full)
        for piece, (first, last) in enumerate(self.spans):
            if self.demands[piece]:
                power[first:last] -= full[piece] * (1 - self.paces(piece))
        power[:-1] += scenario.host.power.idle
        return power


def timeline(scenario: Scenario, pieces: Sequence[Piece]) -> Timeline:
    host = scenario.host
    times, moments = np.unique([0.0, *(time for p in pieces for time in (p.start, p.end))], return_inverse=True)
    spans = moments[1:].reshape(-1, 2)
    demands = [bus_demands(host, shape_of(scenario, piece), piece.cores, piece.speed) for piece in pieces]
    changes: list[dict[int, list[float]]] = [{} for _ in host.bus_cores]
    for (first, last), own in zip(spans.tolist(), demands, strict=True):
        for bus, demand in own:
            changes[bus].setdefault(first, []).append(demand)
            changes[bus].setdefault(last, []).append(-demand)
    asked = np.zeros((len(changes), len(times)))
    levels = np.full(asked.shape, np.inf)
    for bus, by_moment in enumerate(changes):
        running, since = list[float](), 0
        for moment in sorted(by_moment):
            asked[bus, since:moment], levels[bus, since:moment], since = sum(running), water_level(running), moment
            running += (demand for demand in by_moment[moment] if demand > 0)
            for demand in by_moment[moment]:
                if demand < 0:
                    running.remove(-demand)
            running.sort()
    return Timeline(times, spans, demands, asked, levels)
