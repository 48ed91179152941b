"""One round of decisions: the batches, in their rank, each take what those before them leave."""

import math
from collections.abc import Iterator
from heapq import merge
from itertools import islice

from simsched.dispatching.backlog import Need, urgency
from simsched.dispatching.batch import Batch
from simsched.dispatching.intent import ROUNDING, Step
from simsched.dispatching.machine import Machine
from simsched.model.physics import Demands

LOOKAHEAD = 32  # ready steps tried for one start, which bounds the cost of an event
OVERSTAY = 2.0  # a job may fill a gap that is half its length: waiting would waste more than it delays
Choice = tuple[Step, tuple[int, ...]]


class Turn:
    def __init__(self, machine: Machine, now: float) -> None:
        self.machine = machine
        self.horizon = now + abs(now) * 1e-12  # what is due by then is due now
        self.free = set(machine.free)  # less what is withheld
        self.wake_at = math.inf
        self.short_of_memory = False
        self._memory_withheld = 0.0
        self._protected: dict[int, float] = {}  # on each bus, the largest demand of a batch that had its turn

    def choose(self, batch: Batch) -> Choice | None:
        """The most urgent step that is due and fits; failing that, one that only crowds the bus more than planned."""
        room = min(len(self.free), batch.scenario.host.cores - batch.busy)
        queues = [reversed(queue) for need, queue in batch.backlog.ready.items() if self._has(need, room)]
        crowding: Choice | None = None
        spare, gap = self._reservation(batch) if len(queues) < len(batch.backlog.ready) else (room, math.inf)
        for step in islice(queues[0] if len(queues) == 1 else merge(*queues, key=urgency, reverse=True), LOOKAHEAD):
            if not crowding and self.waits_until(batch.due(step)):
                break
            if batch.last_on and self.waits_until(batch.set_up_at(step)):
                continue
            if (len(step.cores) > spare and step.seconds > gap) or not self._has_memory(batch, step):
                continue
            for cores in self._places(step):
                demands = batch.demands_on(step, cores)
                if self._slows_earlier_batch(demands):
                    continue
                if all(batch.load[bus] + demand <= step.bus_allowance * (1 + 1e-6) for bus, demand in demands):
                    return step, cores
                if not crowding and (batch.guessed or batch.busy + len(cores) <= step.company):
                    crowding = step, cores
        return crowding

    def close(self, batch: Batch) -> None:
        """Keep from later batches what this one is waiting for, and the share of the bus that it has."""
        for run in batch.running.values():
            for bus, demand in run.demands:
                self._protected[bus] = max(self._protected.get(bus, 0.0), demand)
        if batch.paused_at is not None:
            return
        if batch.backlog.waiting:
            self.free -= {core for core, (_, set_up) in batch.last_on.items() if self.waits_until(set_up)}
        step = batch.backlog.most_urgent()
        if step is None or batch.due(step) > self.horizon:
            return
        if not self._has_memory(batch, step):
            # Waiting is no use while the memory is with the batch itself, or with paused ones.
            stuck = batch.memory_held + sum(self.machine.memory_paused.values())
            if stuck + (asked := batch.scenario.jobs[step.job].memory) <= (self.machine.host.memory or 0.0):
                self._memory_withheld += asked
        elif step.fixed:
            if not any(core in step.cores for run in batch.running.values() for core in run.cores):
                self.free.difference_update(step.cores)
        elif len(self.free) < len(step.cores) <= batch.scenario.host.cores - batch.busy:
            self.free.clear()

    def _reservation(self, batch: Batch) -> tuple[int, float]:
        """While the most urgent step waits for cores: how many it can spare, and for how long the others."""
        head, free = batch.backlog.most_urgent(), len(self.free)
        if head and not head.fixed and not batch.guessed and free < len(head.cores):
            for run in sorted(batch.running.values(), key=lambda run: run.planned_end):
                if (free := free + len(run.cores)) >= len(head.cores):
                    return free - len(head.cores), OVERSTAY * (run.planned_end - self.horizon)
        return free, math.inf

    def _places(self, step: Step) -> Iterator[tuple[int, ...]]:
        if planned := self.free.issuperset(step.cores):
            yield step.cores
        if not step.fixed and (not planned or len(self.machine.asked) > 1):
            yield self.machine.quietest(self.free, len(step.cores))

    def _has(self, need: Need, room: int) -> bool:
        return need <= room if isinstance(need, int) else len(need) <= room and self.free.issuperset(need)

    def waits_until(self, moment: float) -> bool:
        if moment <= self.horizon:
            return False
        self.wake_at = min(self.wake_at, moment)
        return True

    def _has_memory(self, batch: Batch, step: Step) -> bool:
        asked = batch.scenario.jobs[step.job].memory
        if not asked or step.job in batch.begun:
            return True
        # A job that is larger than the machine may still run alone, since its own scenario allows it.
        shared = max(self.machine.host.memory or math.inf, asked)
        own = batch.scenario.host.memory or math.inf
        held = self.machine.memory_held + self._memory_withheld
        fits = held + asked <= shared * (1 + ROUNDING) and batch.memory_held + asked <= own * (1 + ROUNDING)
        self.short_of_memory |= not fits
        return fits

    def _slows_earlier_batch(self, demands: Demands) -> bool:
        protected = self._protected
        return any(bus in protected and self.machine.level_with(bus, own) < protected[bus] for bus, own in demands)
