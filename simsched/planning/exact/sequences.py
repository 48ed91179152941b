"""`sequences`: branch and bound over the order of the jobs' starts, for uncut jobs that the bus never slows.

Such a job gains nothing by waiting, so an order, with each job's variant and cores, fixes the plan. A partial plan is
dropped where another of the same jobs leaves everything free as early, and has cost no more.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from operator import le
from typing import NamedTuple

from simsched.planning.effort import Effort
from simsched.planning.exact.catalogue import Catalogue, Variant, splits
from simsched.planning.exact.incumbent import Incumbent
from simsched.planning.exact.sequence_bound import FRESH, Partial, SequenceBound
from simsched.planning.exact.tree import explore

MOST_REMEMBERED = 300_000


class _Step(NamedTuple):
    state: Partial
    placed: tuple[tuple[Variant, float, tuple[int, ...]], ...]  # with its start and its cores


def search(catalogue: Catalogue, best: Incumbent, effort: Effort) -> None:
    cores = catalogue.scenario.host.cores
    jobs = len(catalogue.variants)
    cost = -math.inf if catalogue.scenario.objective == "max_lateness" else 0.0
    root = Partial(0, 0.0, (0.0,) * cores, (FRESH,) * cores, (0.0,) * jobs, cost, 0.0)
    explore(_Step(root, ()), _Sequences(catalogue, best).examine, best, effort)


class _Sequences:
    def __init__(self, catalogue: Catalogue, best: Incumbent) -> None:
        self.catalogue = catalogue
        self.scenario = catalogue.scenario
        self.best = best
        self.bound = SequenceBound(catalogue)
        self.everything = (1 << len(catalogue.variants)) - 1
        self.energy_counts = self.scenario.energy_budget is not None or self.scenario.objective == "energy"
        self.successors = [sum(1 << later for later in successors) for successors in self.scenario.successors]
        self.holders = [
            job for job, claims in enumerate(catalogue.claims) if any(claims[at] for at in catalogue.scarce)
        ]
        self.seen: dict[object, list[tuple[float, ...]]] = {}
        self.remembered = 0

    def examine(self, step: _Step) -> tuple[float, Iterator[_Step] | None]:
        if self._dominated(step.state):
            return math.inf, None
        bound = self.bound(step.state)
        if step.state.placed != self.everything:
            return bound, self._children(step)
        if bound < self.best.cutoff:
            self.best.offer([self.catalogue.piece(v, at, at + v.seconds, cores) for v, at, cores in step.placed])
        return bound, None

    def _dominated(self, state: Partial) -> bool:
        cores = [sorted((state.last[core], state.free[core]) for core in pool) for pool in self.catalogue.pools]
        families, free = zip(*chain(*cores), strict=True)
        awaited = [job for job, later in enumerate(self.successors) if later & ~state.placed] + self.holders
        ends = (max(state.ends[job], state.now) for job in awaited)
        figures = (state.cost, *free, state.now, state.energy, *ends)
        rivals = self.seen.get((state.placed, families), [])
        if any(all(map(le, rival, figures)) for rival in rivals):
            return True
        if self.remembered < MOST_REMEMBERED:
            kept = [figures, *(rival for rival in rivals if not all(map(le, figures, rival)))]
            self.seen[state.placed, families] = kept
            self.remembered += len(kept) - len(rivals)
        return False

    def _children(self, step: _Step) -> Iterator[_Step]:
        state = step.state
        catalogue = self.catalogue
        for job in self.bound.by_urgency:
            if state.placed >> job & 1 or catalogue.waits_for[job] & ~state.placed:
                continue
            ready = self._ready(state, job)
            usable = [at + self.bound.setups[core][state.last[core]][job] for core, at in enumerate(state.free)]
            for index in catalogue.options_of[job]:
                variant, counts, _ = catalogue.options[index]
                for cores in self._cores(state, counts, usable):
                    start = max(ready, *(usable[core] for core in cores))
                    yield _Step(self._after(state, variant, start, cores), (*step.placed, (variant, start, cores)))

    def _ready(self, state: Partial, job: int) -> float:
        """When its release, its predecessors and its claims allow it, and the job before it has started."""
        jobs = self.scenario.jobs
        ready = max(state.now, jobs[job].release, *(state.ends[other] for other in self.scenario.predecessors[job]))
        claims = self.catalogue.claims
        for resource in self.catalogue.scarce:
            room = self.catalogue.capacities[resource] - claims[job][resource]
            for other in sorted(self.holders, key=state.ends.__getitem__, reverse=True):
                room -= claims[other][resource]
                if room < 0:
                    ready = max(ready, state.ends[other])
                    break
        return ready

    def _cores(
        self, state: Partial, counts: Sequence[tuple[int, int]], usable: list[float]
    ) -> Iterator[tuple[int, ...]]:
        """Without setups the cores of a pool that are free first will do. With them, try all that differ."""
        if not counts:
            yield ()
            return
        pool = self.catalogue.pools[counts[0][0]]
        count = counts[0][1]
        alike = [sorted(pool, key=lambda core: (usable[core], state.free[core], state.last[core]))]
        if self.scenario.has_setups:
            alike = [list(group) for _, group in groupby(alike[0], lambda core: (state.free[core], state.last[core]))]
        for way in splits(count, [len(group) for group in alike]):
            cores = tuple(chain(*(group[:taken] for group, taken in zip(alike, way, strict=True))))
            yield from (cores + others for others in self._cores(state, counts[1:], usable))

    def _after(self, state: Partial, variant: Variant, start: float, cores: tuple[int, ...]) -> Partial:
        job = variant.job
        end = start + variant.seconds
        last = list(state.last)
        free = [max(at, start - self.bound.longest_setup) for at in state.free]  # any earlier is no use
        for core in cores:
            free[core] = end
            last[core] = self.bound.family[job]
        return Partial(
            state.placed | 1 << job,
            start,
            tuple(free),
            tuple(last),
            (*state.ends[:job], end, *state.ends[job + 1 :]),
            self.bound.charged(state.cost, job, end),
            state.energy + variant.energy if self.energy_counts else state.energy,
        )
