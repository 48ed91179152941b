"""`stages`: branch and bound over the order of the jobs' ends, for a full bus or jobs that may be cut.

With the order of ends and releases fixed, the best plan that may cut every job is a linear program over
configurations. The search fixes that order from the front, and forbids a cut only where the program makes one. Both
branches of each rule exclude the program's answer, and every plan lies in one of them.
"""

import math
from collections.abc import Iterator
from itertools import chain, combinations

from simsched.planning.effort import Effort
from simsched.planning.exact.catalogue import Catalogue
from simsched.planning.exact.incumbent import Incumbent
from simsched.planning.exact.reach import SECONDS_PER_CONFIGURATION
from simsched.planning.exact.stage_program import Node, Relaxed, StageProgram
from simsched.planning.exact.timeline import pieces_of
from simsched.planning.exact.tree import explore


def search(catalogue: Catalogue, best: Incumbent, effort: Effort) -> None:
    count = len(catalogue.variants)
    if effort.seconds_left < SECONDS_PER_CONFIGURATION * len(catalogue.running_sets):
        return
    explore(Node((), (0,) * count, (math.inf,) * count), _Rules(catalogue, best, effort).examine, best, effort)


class _Rules:
    """Each rule gives a node's children, or None where the program's answer obeys it."""

    def __init__(self, catalogue: Catalogue, best: Incumbent, effort: Effort) -> None:
        self.catalogue = catalogue
        self.best = best
        self.program = StageProgram(catalogue, effort)
        self.members: list[int] = self.program.members.tolist()
        self.jobs = range(len(catalogue.variants))
        self.uncut = sum(1 << job for job in self.jobs if not catalogue.cut[job])
        self.commitments = [
            {catalogue.options[index].commitment for index in options} for options in catalogue.options_of
        ]

    def examine(self, node: Node) -> tuple[float, Iterator[Node] | None]:
        relaxed = self.program.solve(node)
        if not relaxed.stages or relaxed.bound >= self.best.cutoff:
            return relaxed.bound, None
        for rule in (self.one_commitment, self.no_pause, self.starts_in_order, self.claims_are_held):
            if (children := rule(node, relaxed)) is not None:
                return relaxed.bound, iter(children)
        if len(node.order) < len(self.jobs) + len(self.program.releases):
            return relaxed.bound, (
                node._replace(order=(*node.order, milestone)) for milestone in self.milestones(node, relaxed)
            )
        self.best.offer(pieces_of(self.catalogue, relaxed.stages))
        return relaxed.bound, None

    def one_commitment(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        """A job keeps its mode and width and, if it is uncut, its speed and its buses."""
        done: dict[int, dict[int, float]] = {job: {} for job in self.jobs if len(self.commitments[job]) > 1}
        if not done:
            return None
        for index, seconds in chain.from_iterable(relaxed.stages):
            for option, rate in zip(*self.catalogue.configurations[index], strict=True):
                variant, _, commitment = self.catalogue.options[option]
                if (work := done.get(variant.job)) is not None:
                    work[commitment] = work.get(commitment, 0.0) + rate * seconds
        undecided = [job for job, work in done.items() if len(work) > 1]
        if not undecided:
            return None
        job = max(undecided, key=lambda job: (1 - max(done[job].values())) * self.catalogue.variants[job][0].seconds)
        main = {max(done[job], key=done[job].__getitem__)}
        return [node._replace(banned=node.banned | ban) for ban in (self.commitments[job] - main, main)]

    def no_pause(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        """An uncut job that has run in one stage runs throughout the later ones, up to its end."""
        begun = 0
        first_stage = dict[int, int]()
        for stage, milestone in enumerate(node.order):
            seen = 0
            for index, _ in relaxed.stages[stage]:
                if paused := begun & ~self.members[index]:
                    job = min(_bits(paused), key=first_stage.__getitem__)
                    return self._begun_or_not(node, job, first_stage[job])
                seen |= self.members[index] & self.uncut
            first_stage |= dict.fromkeys(_bits(seen & ~begun), stage)
            begun = (begun | seen) & ~(1 << milestone)
        return None

    def starts_in_order(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        """No job ends within a stage, so its sets of uncut jobs must form a chain."""
        for stage in relaxed.stages[:-1]:
            for one, other in combinations([self.members[index] & self.uncut for index, _ in stage], 2):
                if one & ~other and other & ~one:
                    pair = _bits(one & ~other)[0], _bits(other & ~one)[0]
                    return [node._replace(leads=(*node.leads, lead)) for lead in (pair, pair[::-1])]
        return None

    def claims_are_held(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        """A cut job holds its claims while it pauses."""
        for resource in self.catalogue.scarce:
            if (children := self._resource_is_held(resource, node, relaxed)) is not None:
                return children
        return None

    def _resource_is_held(self, resource: int, node: Node, relaxed: Relaxed) -> list[Node] | None:
        claimed = [claims[resource] for claims in self.catalogue.claims]
        room = self.catalogue.capacities[resource]
        begun = 0
        for stage, milestone in enumerate(node.order):
            for index, _ in relaxed.stages[stage]:
                begun |= self.members[index]
            holders = [job for job in _bits(begun) if job not in node.order[:stage] and claimed[job]]
            if sum(claimed[job] for job in holders) > room:
                certain = [job for job in holders if node.begun_by[job] <= stage or job == milestone]
                if sum(claimed[job] for job in certain) > room:
                    return []
                return self._begun_or_not(node, next(job for job in holders if job not in certain), stage)
        return None

    def _begun_or_not(self, node: Node, job: int, stage: int) -> list[Node]:
        return [
            node._replace(not_before=(*node.not_before[:job], stage + 1, *node.not_before[job + 1 :])),
            node._replace(begun_by=(*node.begun_by[:job], stage, *node.begun_by[job + 1 :])),
        ]

    def milestones(self, node: Node, relaxed: Relaxed) -> list[int]:
        """What can come next: the end of a job, first those with the least left to run, or a release."""
        ended = sum(1 << job for job in node.order if job in self.jobs)
        ready = [job for job in _bits(self.program.unblocked(node.order)) if not self.catalogue.waits_for[job] & ~ended]
        ready.sort(key=lambda job: sum(time for index, time in relaxed.stages[-1] if self.members[index] >> job & 1))
        passed = len(node.order) - ended.bit_count()
        if passed < len(self.program.releases):
            ready.append(len(self.jobs) + passed)
        return ready


def _bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
