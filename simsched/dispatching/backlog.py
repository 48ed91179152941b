"""A batch's steps that are not running, and which of them are ready."""

import math
from bisect import bisect_left, insort
from collections.abc import Collection
from heapq import heappop, heappush
from operator import attrgetter

from simsched.dispatching.intent import Step
from simsched.model import Scenario

Need = int | tuple[int, ...]  # so many cores, or exactly these
urgency = attrgetter("urgency")


class Backlog:
    """Ready steps queue by the cores that they need, so that a whole queue that cannot fit costs one comparison."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.waiting: dict[int, Step] = {}  # each job's next step
        self.ready: dict[Need, list[Step]] = {}  # the most urgent last
        self.unstarted = 0.0  # planned core-seconds
        self.has_holes = False  # planned steps were dropped, so the plan's idle times mean nothing any more
        self._missing = [len(earlier) for earlier in scenario.predecessors]
        self._queued: set[int] = set()
        self._unreleased: list[tuple[float, int]] = []
        self._released_until = 0.0

    @property
    def next_release(self) -> float:
        return self._unreleased[0][0] if self._unreleased else math.inf

    def most_urgent(self) -> Step | None:
        return max((queue[-1] for queue in self.ready.values()), key=urgency, default=None)

    def refill(self, steps: Collection[Step]) -> None:
        """Replace everything that waits."""
        self.waiting, self.ready, self._queued, self._unreleased = {}, {}, set(), []
        self.unstarted, self.has_holes = sum(own.area for step in steps for own in step.onwards()), False
        for step in sorted(steps, key=urgency):
            self.put(step)

    def promote(self, step: Step, urgency: float) -> None:
        if self.waiting.get(step.job) is step:
            self.take(step.job).urgency = urgency
            self.put(step)

    def put(self, step: Step) -> None:
        self.waiting[step.job] = step
        self._offer(step.job)

    def take(self, job: int) -> Step:
        step = self.waiting.pop(job)
        if job in self._queued:
            self._queued.remove(job)
            queue = self.ready[_need(step)]
            del queue[-1 if queue[-1] is step else queue.index(step, bisect_left(queue, step.urgency, key=urgency))]
            if not queue:
                del self.ready[_need(step)]
        return step

    def spend(self, step: Step) -> None:
        if step.planned and not step.spent:
            step.spent = True
            self.unstarted -= step.area

    def release(self, elapsed: float) -> None:
        self._released_until = elapsed
        while self._unreleased and self._unreleased[0][0] <= elapsed:
            self._offer(heappop(self._unreleased)[1])

    def job_done(self, job: int) -> None:
        for later in self._scenario.successors[job]:
            self._missing[later] -= 1
            self._offer(later)

    def step_over(self, step: Step) -> None:
        """The step has run, or never will."""
        followers, step.followers = step.followers, ()
        for later in followers:
            later.blockers -= 1
            self._offer(later.job)

    def drop_from(self, step: Step) -> None:
        """This step and the later ones of its job are not needed any more."""
        for own in step.onwards():
            self.has_holes |= own.planned and not own.spent
            self.spend(own)
            self.step_over(own)

    def drop_dependents(self, job: int) -> list[int]:
        dropped = [job]
        for member in dropped:
            for later in self._scenario.successors[member]:
                if later in self.waiting:
                    self.drop_from(self.take(later))
                    dropped.append(later)
        return dropped[1:]

    def _offer(self, job: int) -> None:
        step = self.waiting.get(job)
        if step is None or step.blockers > 0 or self._missing[job] or job in self._queued:
            return
        if (release := self._scenario.jobs[job].release) > self._released_until:
            heappush(self._unreleased, (release, job))
            return
        self._queued.add(job)
        queue = self.ready.setdefault(_need(step), [])
        if queue and queue[-1].urgency > step.urgency:
            insort(queue, step, key=urgency)
        else:
            queue.append(step)


def _need(step: Step) -> Need:
    return step.cores if step.fixed else len(step.cores)
