"""The bound of the `sequences` search: the jobs that are left, each on its own and as a fluid on shared cores."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from simsched.model.tolerances import ROUNDING
from simsched.planning.exact.catalogue import Catalogue
from simsched.planning.exact.demands import core_needs
from simsched.planning.precedence import latest_ends, tails

FRESH = -1  # the family of a core that has run nothing, and of every core where there are no setups


class Partial(NamedTuple):
    """The state after some jobs are placed."""

    placed: int  # a bit set
    now: float  # the latest start; no other job starts earlier
    free: tuple[float, ...]  # for each core
    last: tuple[int, ...]  # the family that each core ran last
    ends: tuple[float, ...]  # 0 for a job that is not placed
    cost: float  # the placed jobs' part of a lateness or of a sum
    energy: float


class _Resource(NamedTuple):
    """Cores, and what each job that cannot avoid them needs of them at the least."""

    cores: tuple[int, ...]
    needs: list[tuple[int, int, float, list[tuple[float, int]]]]  # job, width, area, (setup, jobs that lead to it)


class SequenceBound:
    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.scenario = catalogue.scenario
        jobs = self.scenario.jobs
        objective = self.scenario.objective
        names = [job.setup_family for job in jobs]
        self.family = [names.index(name) if self.scenario.has_setups else FRESH for name in names]
        self.members = [
            sum(1 << job for job, its_family in enumerate(self.family) if its_family == family)
            for family in range(len(jobs))
        ]
        self.setups: list[list[list[float]]] = [[]] * self.scenario.host.cores  # by core, family and next job
        for pool in catalogue.pools:
            table = self.scenario.core_setups.get(pool[0], self.scenario.setups)
            rows = [[table.get(a, {}).get(b, 0.0) for b in names] for a in names] + [[0.0] * len(jobs)]
            for core in pool:
                self.setups[core] = rows
        self.longest_setup = max(max(row) for pool in catalogue.pools for row in self.setups[pool[0]])
        self.shortest = [min(variant.seconds for variant in variants) for variants in catalogue.variants]
        self.cheapest = [min(variant.energy for variant in variants) for variants in catalogue.variants]
        self.dues = [0.0 if objective == "total_completion" else job.due for job in jobs]
        self.summed = objective.startswith("total")
        self.weights = [0.0 if due is None else job.weight for job, due in zip(jobs, self.dues, strict=True)]
        self.tails = tails(self.scenario, self.shortest)
        self.latest = latest_ends(self.scenario, self.shortest, (math.inf if due is None else due for due in self.dues))
        self.resources = list(self._resources())
        self.by_urgency = [job for job, *_ in self.resources[0].needs]

    def _resources(self) -> Iterator[_Resource]:
        """All the cores, and each pool that some job is pinned to. Their jobs are in the fluid's best order."""
        for cores, needs in core_needs(self.catalogue):
            entries = []
            tables = [self.setups[pool[0]] for pool in self.catalogue.pools if pool[0] in cores]
            for _, job in sorted((self._turn(job, need.area), job) for job, need in needs.items()):
                ways = [
                    (min(table[family][job] for table in tables), members & ~(1 << job))
                    for family, members in enumerate(self.members)
                ]
                entries.append((job, *needs[job], sorted(way for way in ways if way[1])))
            yield _Resource(cores, entries)

    def _turn(self, job: int, area: float) -> tuple[float, float]:
        if self.summed:
            return -self.weights[job] / area, 0.0
        return self.latest[job] if self.scenario.objective == "max_lateness" else -self.tails[job], -area

    def charged(self, cost: float, job: int, end: float) -> float:
        """The cost so far, with this job ending then."""
        due = self.dues[job]
        objective = self.scenario.objective
        if due is None or objective in ("makespan", "energy"):
            return cost
        if objective == "max_lateness":
            return max(cost, end - due)
        return cost + self.weights[job] * (max(end - due, 0.0) if objective == "total_tardiness" else end - due)

    def __call__(self, state: Partial) -> float:
        """No plan that goes on from here is worth less. Once all jobs are placed, this is the plan's value."""
        scenario = self.scenario
        objective = self.scenario.objective
        ends = self._soonest_ends(state)
        cost = state.cost
        energy = state.energy
        for job, end in enumerate(ends):
            if not state.placed >> job & 1:
                cost = self.charged(cost, job, end)
                energy += self.cheapest[job]
        makespan = max(ends)
        crowding = 0.0
        for resource in self.resources:
            finish, lateness, extra = self._fluid(state, resource, ends)
            makespan = max(makespan, finish)
            crowding = max(crowding, extra)
            cost = max(cost, lateness) if objective == "max_lateness" else cost
        energy += scenario.host.power.idle * makespan
        for figure, limit in ((makespan, scenario.deadline), (energy, scenario.energy_budget)):
            if limit is not None and figure > limit * (1 + ROUNDING):
                return math.inf
        if objective in ("makespan", "energy"):
            return makespan if objective == "makespan" else energy
        return cost + crowding if cost > -math.inf else 0.0

    def _soonest_ends(self, state: Partial) -> list[float]:
        scenario = self.scenario
        ends = list(state.ends)
        ordered = sorted(state.free)
        for job in scenario.topological_order:
            if state.placed >> job & 1:
                continue
            ready = max(state.now, scenario.jobs[job].release, *(ends[other] for other in scenario.predecessors[job]))
            end = math.inf
            for variant in self.catalogue.variants[job]:
                pin = variant.shape.pin
                start = max(state.free[core] for core in pin) if pin else ordered[variant.shape.width - 1]
                end = min(end, max(start, ready) + variant.seconds)
            ends[job] = end
        return ends

    def _fluid(self, state: Partial, resource: _Resource, ends: list[float]) -> tuple[float, float, float]:
        """Pour the jobs that are left onto these cores, each with its least setup unless a core has run nothing.

        Gives a bound on the makespan, one on the lateness, and by how much a sum exceeds that of `ends`. The last is
        Eastman, Even and Isaacs': a job ends half its length after its mean busy time, or later.
        """
        cores = resource.cores
        leading = ~state.placed
        with_setups = self.longest_setup > 0 and all(state.last[core] != FRESH for core in cores)
        if with_setups:
            for core in cores:
                leading |= self.members[state.last[core]]
        free = sorted(state.free[core] if with_setups else max(state.free[core], state.now) for core in cores)
        jobs = []
        for job, width, area, ways in resource.needs:
            if not state.placed >> job & 1:
                setup = next(seconds for seconds, leaders in ways if leaders & leading) if with_setups else 0.0
                jobs.append((job, area + width * setup, self.shortest[job] + setup))
        if self.summed and with_setups:
            jobs.sort(key=lambda entry: -self.weights[entry[0]] / entry[1])
        level = free[0]
        busy = 1
        finish = 0.0
        lateness = -math.inf
        extra = 0.0
        for job, area, length in jobs:
            left = area
            moment = 0.0
            while left > 0:
                room = (free[busy] - level) * busy if busy < len(free) else math.inf
                poured = min(left, room)
                moment += poured * (level + poured / busy / 2)
                level += poured / busy
                left -= poured
                if poured == room:
                    busy += 1
            if self.summed:
                floor = (
                    max(ends[job], self.dues[job] or 0.0) if self.scenario.objective == "total_tardiness" else ends[job]
                )
                extra += self.weights[job] * (moment / area + length / 2 - floor)
            elif self.scenario.objective == "max_lateness":
                lateness = max(lateness, level - self.latest[job])
            else:
                finish = max(finish, level + self.tails[job])
        return max(finish, level if jobs else 0.0), lateness, extra
