"""The policy's face: events go in, and `decide` says what to do."""

import math
from collections.abc import Collection, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count

from simsched.dispatching.actions import Action, Adopted, BatchKey, Resume, Start, Suspend
from simsched.dispatching.batch import Batch, Running
from simsched.dispatching.handover import cores_left_idle, hand_over
from simsched.dispatching.intent import Step
from simsched.dispatching.machine import Machine
from simsched.dispatching.ranking import PATIENCE, Ranking
from simsched.dispatching.rest import ask_for_plan
from simsched.dispatching.turn import Turn
from simsched.model import Host, Plan, Scenario


class Dispatcher:
    """Report any number of events, then call `decide` and carry out its actions in order; again at `wake_at`.

    Times are seconds on any one monotonic clock. A batch is forgotten once all its jobs have ended or been dropped,
    and events for a batch that is not known are ignored.
    """

    def __init__(self, host: Host, patience: float = PATIENCE) -> None:
        self.wake_at = math.inf
        self._machine, self._ranking = Machine(host), Ranking(host.cores, patience)
        self._batches: dict[BatchKey, Batch] = {}
        self._cuts: list[tuple[float, int, Batch, Running]] = []
        self._serial = count()
        self._actions: list[Action] = []

    def __contains__(self, key: BatchKey) -> bool:
        return key in self._batches

    def add(
        self,
        key: BatchKey,
        scenario: Scenario,
        plan: Plan,
        began: float,
        *,
        priority: float = 0,
        cores: Sequence[int] | None = None,
        done: Collection[str] = (),
        dropped: Collection[str] = (),
        adopted: Mapping[str, Adopted] | None = None,
    ) -> None:
        """Add a batch whose releases count from `began`. `cores` gives the host's core for each of the scenario's.

        After a restart, name the jobs that are `done`, `dropped` (failed, skipped or cancelled) and `adopted`.
        """
        cores = range(scenario.host.cores) if cores is None else cores
        if key in self._batches or len(cores) < scenario.host.cores or max(cores) >= self._machine.host.cores:
            raise ValueError(f"batch {key!r} was added before, or needs cores that the dispatcher does not have")
        batch = self._batches[key] = Batch(key, scenario, self._machine, cores, began)
        self._ranking.add(batch, priority)
        batch.follow(plan.pieces, began)
        for name, found in (adopted or {}).items():
            self._adopt(batch, scenario.index[name], found)
        self._review(batch, began)
        for name in done:
            self.ended(key, name, began)
        for name in dropped:
            self.ended(key, name, began, ok=False)

    def ended(self, key: BatchKey, job: str, now: float, *, ok: bool = True, retry: bool = False) -> list[str]:
        """A job's processes are gone. If it failed for good, returns its dependents, which will never start."""
        if (batch := self._batches.get(key)) is None:
            return []
        index, skipped = batch.scenario.index[job], []
        cancelled, idle = index in batch.cancelled, cores_left_idle(batch, index)
        if (step := batch.end(index, now, ok and not retry)) is None and not cancelled:
            return []
        if step and retry and not cancelled:
            batch.backlog.put(step.unplanned())
        elif ok and not retry:
            batch.backlog.job_done(index)
            if request := ask_for_plan(batch, now):
                self._actions.append(request)
        else:
            skipped = batch.backlog.drop_dependents(index)
        for core in idle:
            hand_over(batch, core, now)
        self._review(batch, now)
        return [batch.scenario.jobs[later].id for later in skipped]

    def cancel(self, key: BatchKey, now: float, job: str | None = None) -> list[str]:
        """Start no more of the batch, or of one job and its dependents; returns the jobs that will now never start.

        A job that has begun keeps its cores and memory until it is reported as ended.
        """
        if (batch := self._batches.get(key)) is None:
            return []
        named = [*batch.backlog.waiting, *batch.running] if job is None else [batch.scenario.index[job]]
        dropped = []
        for index in named:
            if index in batch.begun:
                batch.cancelled.add(index)
            elif index in batch.backlog.waiting:
                dropped.append(index)
            else:
                continue
            if index in batch.backlog.waiting:
                batch.backlog.drop_from(batch.backlog.take(index))
            dropped += batch.backlog.drop_dependents(index)
        self._review(batch, now)
        return [batch.scenario.jobs[index].id for index in dropped]

    def pause(self, key: BatchKey, now: float) -> None:
        """Suspend the batch's jobs, and leave its cores to others."""
        if (batch := self._batches.get(key)) is None or batch.paused_at is not None:
            return
        batch.paused_at = now
        for job in [job for job in batch.running if job not in batch.cancelled]:
            step = self._suspend(batch, job, now)
            batch.backlog.drop_from(step)
            batch.backlog.put(step.unplanned())
        self._review(batch, now)

    def resume(self, key: BatchKey, now: float) -> None:
        if (batch := self._batches.get(key)) is not None and batch.paused_at is not None:
            batch.plan_zero += now - batch.paused_at
            batch.paused_at = None
            self._review(batch, now)

    def replace(self, key: BatchKey, plan: Plan, now: float) -> None:
        """Follow the plan that a `Replan` asked for. What has begun or been dropped meanwhile is left out of it."""
        if (batch := self._batches.get(key)) is None:
            return
        fresh = {batch.scenario.jobs[job].id for job in batch.backlog.waiting if job not in batch.begun}
        pieces = [piece for piece in plan.pieces if piece.job in fresh]
        if pieces and fresh == {piece.job for piece in pieces}:  # otherwise a job has come back for a retry
            batch.follow(pieces, now - min(piece.start for piece in pieces))
            batch.backlog.has_holes = len(pieces) < len(plan.pieces)

    def decide(self, now: float) -> list[Action]:
        """What to do now. The policy takes it as done; report a job that could not be started as ended."""
        self._cut(now)
        turn = Turn(self._machine, now)
        previous = None
        for batch in self._ranking.in_turn(now):
            if previous and turn.free:
                turn.close(previous)
            if not turn.free:
                break
            previous = batch
            if batch.paused_at is None:
                self._serve(batch, turn, now)
        if turn.short_of_memory and len(self._machine.free) == self._machine.host.cores:
            self._break_deadlock(turn, now)
        self.wake_at = min(turn.wake_at, self._cuts[0][0]) if self._cuts else turn.wake_at
        actions, self._actions = self._actions, []
        return actions

    def _serve(self, batch: Batch, turn: Turn, now: float) -> None:
        while batch.began + batch.backlog.next_release <= turn.horizon:
            batch.backlog.release(batch.backlog.next_release)
        turn.wake_at = min(turn.wake_at, batch.began + batch.backlog.next_release)
        while turn.free and batch.backlog.ready and (choice := turn.choose(batch)):
            step, cores = choice
            turn.free.difference_update(cores)
            self._start(batch, batch.backlog.take(step.job), cores, now)

    def _start(self, batch: Batch, step: Step, cores: tuple[int, ...], now: float) -> None:
        piece = step.piece
        if step.job in batch.begun:
            self._actions.append(Resume(batch.key, piece.job, cores, piece.speed))
        else:
            batch.begin(step.job)
            self._actions.append(Start(batch.key, piece.job, cores, piece.speed, piece.mode))
        run = batch.run(step, cores, now)
        if step.next:
            heappush(self._cuts, (run.planned_end, next(self._serial), batch, run))
        self._ranking.started(batch)

    def _suspend(self, batch: Batch, job: int, now: float) -> Step:
        step = batch.halt(job, now).step
        self._actions.append(Suspend(batch.key, step.piece.job))
        self._review(batch, now)
        return step

    def _cut(self, now: float) -> None:
        """Suspend the jobs whose piece has had its time."""
        while self._cuts:
            at, _, batch, run = self._cuts[0]
            step = run.step
            if step.next and batch.running.get(step.job) is run and step.job not in batch.cancelled:
                if at > now + abs(now) * 1e-12:
                    return
                self._suspend(batch, step.job, now)
                batch.reach_end_of(step, now)
                batch.backlog.step_over(step)
                batch.backlog.put(step.next)
            heappop(self._cuts)

    def _break_deadlock(self, turn: Turn, now: float) -> None:
        """Nothing runs, and suspended jobs hold the memory that the next ones need: let one of them finish."""
        for batch in self._ranking.ranked:
            for job in sorted(batch.begun - batch.cancelled) if batch.paused_at is None else ():
                step = batch.backlog.waiting[job]
                if not turn.waits_until(batch.set_up_at(step)):
                    batch.backlog.drop_from(batch.backlog.take(job))
                    return self._start(batch, step.unplanned(), step.cores, now)

    def _adopt(self, batch: Batch, job: int, found: Adopted) -> None:
        planned = batch.backlog.take(job)
        batch.backlog.drop_from(planned)
        batch.begin(job)
        if found.suspended:
            batch.backlog.put(planned.unplanned())
        else:
            batch.run(planned.unplanned(), tuple(c for c in found.cores if c in self._machine.free), found.since)

    def _review(self, batch: Batch, now: float) -> None:
        if batch.paused_at is None or batch.over:
            self._machine.memory_paused.pop(batch, None)
        else:
            self._machine.memory_paused[batch] = batch.memory_held
        if batch.over:
            self._ranking.remove(batch)
            del self._batches[batch.key]
        else:
            self._ranking.review(batch, now)
