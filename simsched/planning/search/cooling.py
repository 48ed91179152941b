"""One run from hot to cold, on several chains at once."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from simsched.model import Scenario
from simsched.model.tolerances import SHORTEST_SECONDS
from simsched.planning import clock
from simsched.planning.best_plan import BestPlan
from simsched.planning.effort import Effort
from simsched.planning.engine.candidate import Candidate
from simsched.planning.engine.decoder import decode
from simsched.planning.engine.problem import ENERGY, Problem
from simsched.planning.engine.state import State, new_state
from simsched.planning.search.annealing import anneal
from simsched.planning.search.chain import ENERGY_LIMIT, TIME_LIMIT, Chain, new_chain
from simsched.planning.search.settings import AnnealingSettings, settings_for

_SLICE_SECONDS = 0.004  # a chain looks at the clock this often
_QUENCH_FROM = 0.85  # from this share of the effort on, all chains refine the best candidate
_QUENCH_BY = 30  # and end so many times colder
_STIFFNESS = 20


class Cooling:
    """Chains that start from one candidate. With an evaluation budget, no result depends on time or on threads."""

    def __init__(
        self, scenario: Scenario, problem: Problem, start: Candidate, chains: int, seed: int, step: float | None
    ) -> None:
        self._problem = problem
        self._states = [new_state(problem) for _ in range(chains)]
        decode(problem, self._states[0], start, 0, math.inf, 0, False)
        run = self._states[0].run[0]
        self._settings = settings_for(scenario, problem, start, float(run["makespan"]), step)
        seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
        self._chains = [new_chain(scenario, problem, start, self._settings.odds, chain_seed) for chain_seed in seeds]
        for chain, state in zip(self._chains, self._states, strict=True):
            _prepare(problem, chain, state, self._settings)
        self.evaluations = 0

    @property
    def best(self) -> Candidate:
        return min(self._chains, key=_best_score).best

    @property
    def best_score(self) -> tuple[float, float]:
        """The best candidate's excess over the limits, and its value."""
        return min(map(_best_score, self._chains))

    @property
    def ends(self) -> list[Candidate]:
        """Where the chains are. Near a limit they may be better than the best, once they are fitted to it."""
        return [chain.current for chain in self._chains]

    def run(self, effort: Effort, pool: ThreadPoolExecutor, record: BestPlan, heat: float = 1.0) -> None:
        """Spend the effort, or stop at a value that the record's bound proves optimal."""
        began = clock.now()
        seconds = effort.seconds_left
        steps = math.inf if effort.evaluations is None else max(effort.evaluations // len(self._chains), 1)
        hottest = self._settings.hottest * heat
        coldest = min(self._settings.coldest, hottest)
        done = [0] * len(self._chains)

        def advance(index: int, until: float) -> None:
            chain = self._chains[index]
            size = max(20_000 // len(self._problem.tasks), 1)
            # With an evaluation budget a chain must not depend on the others, so only its array result stops it.
            while not effort.over and (self.best_score if seconds < math.inf else _best_score(chain)) > (
                0.0,
                record.enough,
            ):
                now = clock.now()
                progress = max(done[index] / steps, (now - began) / seconds)
                if progress >= until:
                    return
                chain.control["temperature"] = _temperature(hottest, coldest, progress)
                chain.control["enough"] = record.enough
                if steps < math.inf:
                    size = min(size, math.ceil(steps * until - done[index]), max(int(steps) // 24, 1))
                done[index] += max(anneal(self._problem, self._states[index], chain, size), 1)
                if seconds < math.inf:
                    size = max(min(int(size * _SLICE_SECONDS / max(clock.now() - now, SHORTEST_SECONDS)), 4 * size), 1)
                else:
                    size = max(400_000 // len(self._problem.tasks), 1)
                if index == 0:
                    record.report(None if self.best_score[0] else self.best_score[1], sum(done))

        indices = range(len(self._chains))
        list(pool.map(advance, indices, [_QUENCH_FROM] * len(indices)))
        if (0.0, record.enough) < self.best_score < (math.inf, math.inf):
            best = self.best
            for chain in self._chains:
                for array, better in zip(chain.current, best, strict=True):
                    array[:] = better
            list(pool.map(advance, indices, [1.0] * len(indices)))
        self.evaluations = sum(done)


def _temperature(hottest: float, coldest: float, progress: float) -> float:
    if progress < _QUENCH_FROM:
        return float(hottest * (coldest / hottest) ** (progress / _QUENCH_FROM))
    return float(coldest * _QUENCH_BY ** ((_QUENCH_FROM - progress) / (1 - _QUENCH_FROM)))


def _best_score(chain: Chain) -> tuple[float, float]:
    return float(chain.control[0]["best_excess"]), float(chain.control[0]["best_value"])


def _prepare(problem: Problem, chain: Chain, state: State, settings: AnnealingSettings) -> None:
    chain.control["overtaking"] = settings.overtaking
    chain.control["margin"] = settings.margin
    state.run["overshoot_weight"] = settings.overshoot_weight
    # Prices start at what they are when all speeds change together.
    elasticity = {ENERGY_LIMIT: 1 / (problem.alpha - 1), TIME_LIMIT: problem.alpha - 1}
    for which, limit in enumerate(chain.limits):
        if limit["limit"] < math.inf:
            binds = (which == TIME_LIMIT) == (problem.combine == ENERGY)
            limit["price"] = settings.scale * elasticity[which] / limit["limit"] if binds else 0.0
            limit["stiffness"] = _STIFFNESS * settings.scale / limit["limit"] ** 2
