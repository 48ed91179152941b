"""Carrying out the dispatch policy through the supervisor.

A launch is in the supervisor's journal before its process exists, and stays there until the store has its end. So
after any crash, the two together tell exactly what has started.
"""

import logging
import math
import os
import time
from collections.abc import Callable
from typing import Any

from simsched.client.folder import Folder
from simsched.client.job_status import FAIL_FAST
from simsched.dispatching.actions import Replan, Resume, Start, Suspend
from simsched.dispatching.exclusive.dispatcher import Dispatcher
from simsched.model import Plan, SimschedError
from simsched.profiling.layout import this_layout

from . import outcome, recovery
from .batch import Batch
from .commands import process_of
from .cores import Cores
from .link import Link
from .loop import Loop, as_message
from .power import Throttle
from .records import JobRecord, Setting
from .supervisor import messages
from .supervisor.messages import Record

PAUSE_AFTER_TROUBLE = 1.0  # seconds
KEEP_SUPERVISOR = 10.0  # seconds with no batch

log = logging.getLogger("simsched")


class Dispatch:
    def __init__(
        self,
        loop: Loop,
        folder: Folder,
        throttle: Throttle,
        over: Callable[[Batch], None],
        replan: Callable[[Batch, Replan], None],
    ) -> None:
        self.link = Link(loop, folder, [str(throttle.journal), str(throttle.root)], self._hear, self._lost)
        self.problem: str | None = None
        self._logged = ""
        self.layout = this_layout()
        self._loop, self._folder, self._throttle, self._over, self._replan = loop, folder, throttle, over, replan
        self._batches: dict[int, Batch] = {}
        self._launches: dict[int, tuple[Batch, JobRecord]] = {}
        self._settings: dict[int, Setting] = {}  # of the launches that are running, as the supervisor has them
        self._epoch: str | None = None  # None until the supervisor has greeted
        self._environment_of: Batch | None = None  # whose the supervisor holds
        self._rebuild()

    @property
    def free_cores(self) -> int:
        busy = sum(len(job.cpus) for _, job in self._launches.values() if job.state == "running")
        return max(len(self._cores.ids) - busy, 0)

    @property
    def awaits_greeting(self) -> bool:
        return self.link.is_open and not self._epoch

    def prepare(self) -> None:
        """A batch is on its way: have the supervisor ready for it, and see the machine afresh if it is idle."""
        if not self._batches:
            self.layout = this_layout()
            self._loop.after("idle", KEEP_SUPERVISOR, self._rest)
        self._connect()

    def add(self, batch: Batch) -> None:
        """Take on a planned batch, new or recovered, or look again at one whose jobs were queued again."""
        known, self._batches[batch.id] = batch.id in self._batches, batch
        self._launches |= {job.launch: (batch, job) for job in batch.jobs if job.launch}
        self._loop.at("idle", math.inf)
        self._connect()
        if not self._epoch:
            return
        if known:
            self._policy.cancel(batch.id, now := time.monotonic())
            for job in batch.begun():
                self._policy.ended(batch.id, job.id, now)
        batch.set_clock(messages.boot_id(), self._epoch)
        if len(self._batches) == 1 or not set(batch.cpus) <= set(self._cores.ids):
            self._rebuild()
        else:
            recovery.enter(self._policy, self._cores, batch)

    def call_off(self, batch: Batch, job: JobRecord | None, state: str, reason: str) -> None:
        """End one job or all, and skip their dependents."""
        for begun in batch.call_off([job] if job else batch.jobs, state, reason):
            self.link.order({"do": "end", "launch": begun.launch, "reason": reason})
        self._policy.cancel(batch.id, time.monotonic(), job.id if job else None)
        self._review(batch)

    def follow_pause(self, batch: Batch) -> None:
        (self._policy.pause if batch.header.paused else self._policy.resume)(batch.id, time.monotonic())

    def follow_plan(self, batch: Batch, plan: Plan) -> None:
        self._policy.replace(batch.id, plan, time.monotonic())

    def decide(self) -> None:
        if not self._epoch or self._loop.is_set("trouble"):
            return
        self.problem = None
        for action in self._policy.decide(now := time.monotonic()):
            batch = self._batches.get(action.batch)
            if batch is None:
                continue
            if isinstance(action, Replan):
                self._replan(batch, action)
            elif isinstance(action, Start):
                self._start(batch, action, now)
            elif (job := batch.job(action.job)).launch:
                self._move(batch, job, action)
        self._follow_speeds()
        self._loop.at("policy", self._policy.wake_at)

    def restore_speeds(self) -> None:
        """The daemon is leaving, and its jobs go on at nominal speed."""
        self._throttle.restore()
        self._follow_speeds()

    def _start(self, batch: Batch, start: Start, now: float) -> None:
        job, stated, cpus = batch.job(start.job), batch.scenario.job(start.job), self._cores.cpus(start.cores)
        assert batch.header.origin is not None
        launch = 1 << 62 | int.from_bytes(os.urandom(7))  # large, since it serves as a resource limit too
        batch.start(job, launch, cpus, now - batch.header.origin)
        self._launches[launch] = batch, job
        width = batch.widest(start.job) if stated.malleable else len(cpus)
        order = process_of(batch, stated, width, job.attempts)
        order |= {"do": "start", "launch": launch, "job": [job.position, job.attempts], "origin": batch.header.origin}
        order |= {"log": self._folder.job_log(batch.id, job.position), "cpus": cpus, "timeout": stated.timeout}
        order["note"] = self._settings[launch] = self._set_speed(batch, cpus, start.speed)._replace(mode=start.mode)
        if self._environment_of is not batch:
            self._environment_of, order["base"] = batch, batch.context.env
        self.link.order(order)

    def _move(self, batch: Batch, job: JobRecord, action: Suspend | Resume) -> None:
        assert job.launch
        if isinstance(action, Suspend):
            self._throttle.release(job.cpus)
            self._settings.pop(job.launch, None)
            self.link.order({"do": "stop", "launch": job.launch})
        else:
            job.cpus = self._cores.cpus(action.cores)
            note = self._settings[job.launch] = self._set_speed(batch, job.cpus, action.speed)
            self.link.order({"do": "resume", "launch": job.launch, "cpus": job.cpus, "note": note})
        batch.set(job, "suspended" if isinstance(action, Suspend) else "running", job.reason)

    def _set_speed(self, batch: Batch, cpus: list[int], speed: float) -> Setting:
        try:
            self._throttle.set(cpus, speed)
        except (SimschedError, OSError) as error:
            batch.note(f"Some jobs ran at nominal speed instead of their planned one: {as_message(error)}.")
        return Setting(cpus, self._throttle.speed(cpus), asked=speed)

    def _follow_speeds(self) -> None:
        """A running job's speed changes with its neighbours' under one policy, and with the daemon's coming and going.

        A new span begins then, so that the run's energy and the history rest on the speeds that were in force.
        """
        for launch, setting in self._settings.items():
            if (speed := self._throttle.speed(setting.cpus)) != setting.speed:
                note = self._settings[launch] = Setting(setting.cpus, speed, asked=setting.asked)
                self.link.order({"do": "resume", "launch": launch, "cpus": note.cpus, "note": note, "in_place": True})

    def _hear(self, message: Any) -> None:
        if "version" not in message:
            self._ended(message)
        elif message["version"] == messages.VERSION:
            self._reconcile(message["epoch"], {record["launch"]: record for record in message["records"]})
        else:
            self.link.close()
            self._hold_off("jobs of another version of simsched are still running")

    def _ended(self, record: Record) -> None:
        self.link.forget(record["launch"])
        self._settings.pop(record["launch"], None)
        if (found := self._launches.pop(record["launch"], None)) is None:
            return
        batch, job = found
        if job.state == "running":
            self._throttle.release(job.cpus)
        batch.conclude(job, record)
        self._policy.ended(batch.id, job.id, time.monotonic(), ok=job.state == "done", retry=job.state == "queued")
        if len(self._batches) > 1:
            outcome.tell_neighbours(batch, job.position, job.spans, self._batches.values())
        if record.get("cause") == messages.REFUSED and "reason" in record:
            self._hold_off(f"no job can start in {self._folder.path}: {record['reason']}")
        if batch.header.fail_fast and job.state in ("failed", "interrupted"):
            self.call_off(batch, None, "skipped", FAIL_FAST)
        else:
            self._review(batch)

    def _review(self, batch: Batch) -> None:
        if not batch.over:
            return
        if self._batches.pop(batch.id, None):
            now = time.monotonic()
            for other, job in self._launches.values():
                if job.state == "running" and other.header.origin is not None:
                    span = [job.start, now - other.header.origin, Setting(job.cpus, 1.0)]
                    outcome.tell_neighbours(other, job.position, [span], [batch])
            if not self._batches:
                self._throttle.restore()
                self._loop.after("idle", KEEP_SUPERVISOR, self._rest)
        self._over(batch)

    def _reconcile(self, epoch: str, records: dict[int, Record]) -> None:
        """Bring the store in line with the supervisor, which knows what really happened."""
        self._policy = Dispatcher(self._cores.host)
        self._settings.clear()
        recovery.match(self._batches.values(), self._launches, records, epoch)
        for launch, (batch, job) in self._launches.items():
            if not records[launch].get("ended"):
                if job.state == "running":
                    setting = self._settings[launch] = Setting(*records[launch]["spans"][-1][2])
                    self._set_speed(batch, job.cpus, setting.asked or setting.speed)
                if job.ending:
                    self.link.order({"do": "end", "launch": launch, "reason": job.ending})
        for record in records.values():
            if record.get("ended"):
                self._ended(record)
        self._epoch = epoch
        for batch in self._batches.values():
            batch.set_clock(messages.boot_id(), epoch)
        self._rebuild()

    def _rebuild(self) -> None:
        self._cores = Cores(self.layout, (cpu for batch in self._batches.values() for cpu in batch.cpus))
        self._policy = Dispatcher(self._cores.host)
        for batch in self._batches.values():
            recovery.enter(self._policy, self._cores, batch)

    def _connect(self) -> None:
        if not self.link.is_open:
            try:
                self.link.open()
            except (OSError, SimschedError) as error:
                self._hold_off(f"the supervisor cannot start: {as_message(error)}")

    def _reconnect(self) -> None:
        if self._batches:
            self._connect()
        else:
            self.problem = None

    def _lost(self) -> None:
        greeted, self._epoch, self._environment_of = self._epoch, None, None
        self._hold_off("the supervisor has ended", 0.0 if greeted else 0.25)

    def _rest(self) -> None:
        self.link.close()
        self._epoch = self._environment_of = self.problem = None

    def _hold_off(self, problem: str, seconds: float = PAUSE_AFTER_TROUBLE) -> None:
        if problem != self._logged:
            log.warning("%s", problem)
        self.problem = self._logged = problem
        self._loop.after("trouble", seconds, self._reconnect)
