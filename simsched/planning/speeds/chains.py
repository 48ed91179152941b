"""Sums and maxima over all chains of the precedence graph, one layer of jobs at a time."""

from collections.abc import Iterable, Sequence

import numpy as np

from simsched.model import Scenario

_LAYER_EFFORT = 250  # numpy's overhead for one layer, in jobs


class _Traversal:
    """One direction through the graph."""

    def __init__(self, order: Iterable[int], earlier: Sequence[Sequence[int]]) -> None:
        depths = [0] * len(earlier)
        layers: dict[int, tuple[list[int], list[int], list[int]]] = {}
        for job in order:
            if earlier[job]:
                depths[job] = 1 + max(depths[other] for other in earlier[job])
                jobs, offsets, sources = layers.setdefault(depths[job], ([], [], []))
                jobs.append(job)
                offsets.append(len(sources))
                sources += earlier[job]
        self.layers = [tuple(map(np.array, layers[depth])) for depth in sorted(layers)]
        self.firsts = np.flatnonzero(np.array(depths) == 0)

    def totals(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """For each job, the sums of values along the chains that end with it, combined."""
        totals = values.copy()
        for jobs, offsets, sources in self.layers:
            totals[jobs] += combine.reduceat(totals[sources], offsets)
        return totals


class Chains:
    """A chain leads from a job without predecessors to one without successors."""

    def __init__(self, scenario: Scenario) -> None:
        self._forward = _Traversal(scenario.topological_order, scenario.predecessors)
        self._backward = _Traversal(reversed(scenario.topological_order), scenario.successors)
        edges = sum(map(len, scenario.predecessors))
        self.effort = len(scenario.jobs) + edges + _LAYER_EFFORT * len(self._forward.layers)

    def longest(self, durations: np.ndarray) -> float:
        return float(self._forward.totals(durations, np.maximum).max())

    def shares(self, scores: np.ndarray) -> tuple[np.ndarray, float]:
        """Each job's share of the chains, which weigh exp(their scores), and the logarithm of their whole weight."""
        up_to, from_on = self._forward.totals(scores, np.logaddexp), self._backward.totals(scores, np.logaddexp)
        total = float(np.logaddexp.reduce(from_on[self._forward.firsts]))
        return np.exp(up_to + from_on - scores - total), total
