"""One batch under way: what runs, what waits, and how far through its plan it is."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from simsched.dispatching.actions import BatchKey
from simsched.dispatching.backlog import Backlog
from simsched.dispatching.drift import Drift
from simsched.dispatching.intent import Step, read_intent
from simsched.dispatching.machine import Machine
from simsched.model import Job, Piece, Scenario
from simsched.model.physics import Demands, bus_demands


@dataclass(slots=True, eq=False)
class Running:
    step: Step
    cores: tuple[int, ...]
    demands: Demands
    since: float

    @property
    def planned_end(self) -> float:
        return self.since + self.step.seconds


class Batch:
    """The plan's clock runs with the real one, and jumps ahead whenever a piece ends before its time.

    So where the plan has every core busy, there is always a step whose time has come for each core that falls free.
    """

    def __init__(self, key: BatchKey, scenario: Scenario, machine: Machine, cores: Sequence[int], began: float) -> None:
        self.key, self.scenario, self.machine, self.cores, self.began = key, scenario, machine, cores, began
        self.backlog = Backlog(scenario)
        self.running: dict[int, Running] = {}
        self.begun: set[int] = set()  # running or suspended
        self.cancelled: set[int] = set()  # begun, and soon to be reported as ended
        self.busy = 0
        self.load = [0.0] * len(machine.asked)
        self.memory_held = 0.0
        self.energy_spent = 0.0
        self.scale = self.asked_scale = 1.0  # on the scenario's times: in the plan followed, and in the one asked for
        self.paused_at: float | None = None
        self.plan_zero = began  # when the plan's clock read 0
        self.drift = Drift(scenario, {})
        self.guessed = any(job.guessed for job in scenario.jobs)
        self.last_on: dict[int, tuple[Job, float]] = {}  # with setups: each core's last job, and when it is set up
        self._own_core = {core: own for own, core in enumerate(cores)}

    @property
    def over(self) -> bool:
        return not self.backlog.waiting and not self.begun

    def follow(self, pieces: Iterable[Piece], zero: float) -> None:
        """Take up a plan for the jobs that have not begun. Those that have will run to their ends."""
        steps = read_intent(self.scenario, pieces, self.machine.host, self.cores)
        suspended = [step for job, step in self.backlog.waiting.items() if job in self.begun]
        self.backlog.refill(steps.values())
        self.plan_zero, self.drift = zero, Drift(self.scenario, steps, self.drift)
        self.scale = self.asked_scale
        for run in self.running.values():
            run.step = run.step.unplanned()
        for step in suspended:
            self.backlog.put(step.unplanned())

    def due(self, step: Step) -> float:
        """When the plan's clock reaches the step."""
        at_once = self.guessed or self.backlog.has_holes or step.urgency > 0
        return -math.inf if at_once else self.plan_zero + step.piece.start

    def set_up_at(self, step: Step) -> float:
        """When the step's cores will have been idle for as long as its setups ask."""
        job, since = self.scenario.jobs[step.job], self.machine.free_since
        used = [core for core in step.cores if core in self.last_on]
        return max((since[core] + self.setup(core, self.last_on[core][0], job) for core in used), default=-math.inf)

    def begin(self, job: int) -> None:
        self.begun.add(job)
        self._hold(self.scenario.jobs[job].memory)

    def run(self, step: Step, cores: tuple[int, ...], now: float) -> Running:
        demands = self.demands_on(step, cores)
        self.running[step.job] = run = Running(step, cores, demands, now)
        self.machine.occupy(cores, demands)
        self.busy += len(cores)
        self.backlog.spend(step)
        for bus, demand in demands:
            self.load[bus] += demand
        return run

    def demands_on(self, step: Step, cores: tuple[int, ...]) -> Demands:
        if cores == step.cores or len(self.load) == 1:
            return step.demands
        return bus_demands(self.machine.host, step.shape, cores, step.piece.speed)

    def halt(self, job: int, now: float) -> Running:
        """Take the job off its cores."""
        run = self.running.pop(job)
        self.machine.vacate(run.cores, run.demands, now)
        self.busy -= len(run.cores)
        for bus, demand in run.demands:
            self.load[bus] -= demand
        self.energy_spent += run.step.energy * self.scale * (now - run.since) / run.step.seconds
        if self.scenario.has_setups:
            own = self.scenario.jobs[job]
            for core in run.cores:
                later = [self.scenario.jobs[step.job] for step in run.step.followers if core in step.cores]
                self.last_on[core] = own, now + (self.setup(core, own, later[0]) if later else 0.0)
        return run

    def reach_end_of(self, step: Step, now: float) -> None:
        if step.planned:
            self.plan_zero = min(self.plan_zero, now - step.piece.end)

    def end(self, job: int, now: float, ok: bool) -> Step | None:
        """The job's process is gone. Returns the step that it had reached."""
        step = None
        if job in self.running:
            run = self.halt(job, now)
            step = run.step
            self.reach_end_of(step, now)
            if ok and step.planned and not self.guessed:
                self.drift.ended(step, now - run.since)
                if self.scenario.objective == "makespan" and not self.scenario.has_setups:
                    for critical, tail in self.drift.newly_critical(self.backlog.unstarted):
                        self.backlog.promote(critical, tail)
        elif job in self.backlog.waiting:
            step = self.backlog.take(job)
        if step:
            self.backlog.drop_from(step)
        if job in self.begun:
            self.begun.remove(job)
            self.cancelled.discard(job)
            self._hold(-self.scenario.jobs[job].memory)
        return step

    def _hold(self, megabytes: float) -> None:
        self.memory_held += megabytes
        self.machine.memory_held += megabytes

    def setup(self, core: int, before: Job, after: Job) -> float:
        return self.scenario.setup(self._own_core.get(core, -1), before, after)
