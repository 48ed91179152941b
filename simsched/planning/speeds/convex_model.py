"""The convex models of Kononov and Zakharova, which choose durations within an energy budget and ignore the bus.

Both come down to prices: the objective is at least the sum of price × duration over the jobs. By the KKT conditions,
the speeds that make this sum least for their energy are proportional to (price / width) ** (1 / alpha).

In these models a duration is time / speed. They only suggest speeds; every plan is timed by the real physics.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simsched.model import Job, Scenario, Shape
from simsched.planning.speeds.chains import Chains

_GAP = 1e-4  # between the makespan model's durations and its bound, at which the iteration stops
_LEAST_PRICE = 1e-15  # as a fraction of the highest
_MOST_ROUNDS = 400
_WEIGHTLESS = 0.05  # of the mean weight: without a price, a job would hold its cores for ever
_WORK = 5e6  # in jobs and edges visited, so that a huge graph gets fewer rounds


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Not through BLAS, whose rounding depends on the number of cores."""
    return float(np.sum(left * right))


def leanest_shape(job: Job) -> Shape:
    """The shape with the fewest core-seconds. The papers' jobs are rigid, so the choice is made once."""
    return min(job.shapes(1), key=lambda shape: shape.time * shape.width) if job.modes else job.shape()


class ConvexModel:
    """The model for the scenario's objective: that of total completion for sums, and that of makespan otherwise."""

    def __init__(self, scenario: Scenario, shapes: Sequence[Shape] | None = None) -> None:
        self.scenario = scenario
        self.shapes: Sequence[Shape] = shapes or [leanest_shape(job) for job in scenario.jobs]
        self.times = np.array([shape.time for shape in self.shapes], dtype=float)
        self.widths = np.array([shape.width for shape in self.shapes], dtype=float)
        self._ordered = any(scenario.predecessors)

    @cached_property
    def chains(self) -> Chains:
        return Chains(self.scenario)

    @cached_property
    def prices(self) -> np.ndarray:
        """What one more second of each job costs the objective."""
        if self.scenario.objective.startswith("total"):
            weights = np.array([job.weight for job in self.scenario.jobs], dtype=float)
            weights[weights == 0] = _WEIGHTLESS * (weights.mean() or 1.0)
            return self._completion_prices(weights, self.widths)
        return self._chain_prices() if self._ordered else self._independent_prices()

    def bound(self) -> float | None:
        """The papers' lower bound, or None outside their class: uncut rigid jobs, unweighted, with a budget."""
        scenario = self.scenario
        power = self.scenario.host.power
        if scenario.energy_budget is None or scenario.preemptive or not scenario.host.speeds.unlimited:
            return None
        if any(job.modes or job.max_cores or job.stall for job in scenario.jobs):
            return None
        if scenario.objective == "makespan":
            prices = self.prices
        elif scenario.objective == "total_completion" and all(job.weight == 1 for job in scenario.jobs):
            # With every job taken as the widest, the cost is area × a function of position, so shortest first is best.
            prices = self._completion_prices(np.ones(len(self.times)), self.widths.max())
        else:
            return None
        cost = self._cost(prices)
        with np.errstate(over="ignore"):
            bound = float(cost * np.float64(cost * power.core / scenario.energy_budget) ** (1 / (power.alpha - 1)))
        return bound if np.isfinite(bound) else None

    def relative_speeds(self, prices: np.ndarray) -> np.ndarray:
        return np.maximum(prices / self.widths, _LEAST_PRICE * prices.max()) ** (1 / self.scenario.host.power.alpha)

    def makespan(self, speeds: np.ndarray) -> float:
        """The model's makespan at these speeds: no plan that keeps them is shorter."""
        durations = self.times / speeds
        longest = self.chains.longest(durations) if self._ordered else float(durations.max())
        return max(longest, dot(self.widths, durations) / self.scenario.host.cores)

    def _cost(self, prices: np.ndarray) -> float:
        """The sum of price × duration at the relative speeds. It is also their energy on cores of one watt."""
        return dot(prices, self.times / self.relative_speeds(prices))

    def _completion_prices(self, weights: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
        """The bound of Eastman, Even and Isaacs, for the jobs in Smith's order on one machine as fast as all cores."""
        order = np.argsort(-weights / (self.times * self.widths), kind="stable")
        waiting = np.empty(len(order))
        waiting[order] = np.cumsum(weights[order][::-1])[::-1]
        return self.widths * ((waiting - weights / 2) / self.scenario.host.cores + weights / (2 * widths))

    def _independent_prices(self) -> np.ndarray:
        """Jobs longer than a cut-off run from start to end, and the rest share one speed and fill the other cores."""
        cores = self.scenario.host.cores
        order = np.argsort(-self.times)
        times = self.times[order]
        widths = self.widths[order]
        area_left = np.cumsum((times * widths)[::-1])[::-1]
        cores_left = cores - (np.cumsum(widths) - widths)
        fitting = np.flatnonzero(times * cores_left <= area_left)
        cutoff = area_left[fitting[0]] / cores_left[fitting[0]] if len(fitting) else 0.0
        speeds = np.maximum(self.times, cutoff) / max(times[0], cutoff)
        prices = self.widths * speeds**self.scenario.host.power.alpha
        # The multipliers of the rows sum to 1: one for each long job, and one for the area.
        common = (cutoff / max(times[0], cutoff)) ** self.scenario.host.power.alpha
        return prices / (prices.sum() + common * (cores - self.widths.sum()))

    def _chain_prices(self) -> np.ndarray:
        """Ascend the dual by multiplicative weights with momentum. Its variables weigh the area row and every chain.

        A chain's weight is the exponential of its jobs' scores, so one pass over the graph sums them all. Every
        round's prices give a valid bound and feasible durations; those with the shortest makespan are kept.
        """
        chains = self.chains
        alpha = self.scenario.host.power.alpha
        area = self.widths / self.scenario.host.cores

        def assess(prices: np.ndarray) -> tuple[np.ndarray, float, float]:
            """The rows' gradient, and the logarithms of the makespan and of its bound for an energy of one joule."""
            durations = self.times / self.relative_speeds(prices)
            cost = dot(prices, durations)
            filled = dot(area, durations)
            makespan = max(chains.longest(durations), filled)
            stretch = math.log(cost) / (alpha - 1)
            return np.append(durations, filled) / makespan, math.log(makespan) + stretch, math.log(cost) + stretch

        best = area
        _, shortest, bound = assess(area)
        scores = np.zeros(len(area) + 1)  # the last is the area row's
        scores[-1] = chains.shares(scores[:-1])[1]
        momentum = np.zeros_like(scores)
        streak = 0
        previous = -math.inf
        for _ in range(int(min(_WORK / chains.effort, _MOST_ROUNDS))):
            if shortest - bound < _GAP:
                break
            shares, total = chains.shares(scores[:-1])
            both = np.logaddexp(total, scores[-1])
            prices = np.exp(total - both) * shares + np.exp(scores[-1] - both) * area
            gradient, reached, proven = assess(prices)
            if reached < shortest:
                best = prices
                shortest = reached
            streak = streak + 1 if proven >= previous else 0
            previous = proven
            bound = max(bound, proven)
            momentum = momentum * max(streak - 1, 0) / (streak + 2) + alpha * gradient
            scores += momentum
        return best
