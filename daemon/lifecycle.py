"""A batch's way through the daemon: planned, then simulated or dispatched, then concluded."""

import json
import logging
import time
from functools import partial

import msgspec

from simsched.client.folder import Folder
from simsched.client.job_status import CANCELLED, nothing_to_retry
from simsched.client.messages import Context, Planning, error_document
from simsched.dispatching.actions import Replan
from simsched.estimation.observation import Neighbour
from simsched.formats.plan_json import plan_from_document
from simsched.formats.scenario_document import from_document
from simsched.hardware.load import cpu_times
from simsched.model import InputError, Plan, SimschedError

from . import memory, tasks
from .archive import Archive
from .batch import Batch
from .dispatch import KEEP_SUPERVISOR, Dispatch
from .loop import Loop
from .outcome import observed_pieces
from .power import Meter, Throttle
from .quick_plan import is_slight
from .records import Header
from .store import Store
from .workers import Workers

SEARCHES_AT_ONCE = 3
LARGE_BATCH = 1000  # jobs
NOTABLE_WAIT = 1.0  # seconds

log = logging.getLogger("simsched")


class Lifecycle:
    def __init__(self, loop: Loop, folder: Folder, store: Store, archive: Archive, throttle: Throttle) -> None:
        self.active: dict[int, Batch] = {}
        self.dispatch = Dispatch(loop, folder, throttle, self._conclude, self._replan)
        self._loop, self._store, self._archive = loop, store, archive
        self._meter, self._root = Meter(loop, throttle.root), throttle.root
        self._searchers, self._clerks = Workers(loop, SEARCHES_AT_ONCE), Workers(loop, 1)
        self._replanning: set[Batch] = set()

    def load(self, header: Header) -> Batch:
        """A stored batch. Any thread may call this."""
        scenario, context, plan = (
            json.loads(self._archive.document(header.id, kind) or "null") for kind in ("scenario", "context", "plan")
        )
        context = msgspec.convert(context, Context) if context else Context("/", {})
        jobs = self._archive.jobs(header.id)
        return Batch(self._store, header, from_document(scenario), context, jobs, plan and plan_from_document(plan))

    def advance(self, batch: Batch) -> None:
        """Take the batch on from wherever it stands."""
        self.active[batch.id] = batch
        if not batch.header.simulate:
            batch.locate(self.dispatch.layout)
        if batch.over:
            self._conclude(batch)
        elif batch.plan is None:
            self._plan(batch)
        elif batch.header.simulate:
            task = partial(tasks.simulate, batch.scenario, batch.plan)
            self._clerks.run(batch, task, partial(self._simulated, batch), partial(self._fail, batch))
        else:
            if batch.header.started is None:
                self._meter.begin(batch.id)
                batch.cpu_times = cpu_times(batch.cpus, self._root)
            self.dispatch.add(batch)

    def cancel(self, batch: Batch, name: str | None) -> None:
        job = None if name is None else batch.job(name)
        if job and batch.header.simulate:
            raise InputError(f"batch {batch.id} is simulated, and can only be cancelled whole")
        if batch.over:
            return
        if job is None:
            batch.header.cancelled, batch.header.paused = True, False
            batch.save()
        self.dispatch.call_off(batch, job, "cancelled", CANCELLED)

    def retry(self, batch: Batch, cancelled: bool) -> None:
        if not batch.requeue(cancelled):
            raise InputError(nothing_to_retry(batch.id, bool(batch.header.counts.get("cancelled"))))
        header, batch.closing = batch.header, False
        header.finished = header.error = header.makespan = header.measured_energy = None
        header.cancelled = False
        batch.summary()
        batch.save()
        self._store.put_document(batch.id, "run", None)
        self.advance(batch)

    def _plan(self, batch: Batch) -> None:
        planning, fail = batch.header.planning, partial(self._fail, batch)
        slight, urgent = is_slight(batch.scenario), not batch.header.simulate

        def accept(made: tuple[Plan, str] | None) -> None:
            if batch.plan or batch.closing or self.active.get(batch.id) is not batch:
                return
            if made is None:
                free = self.dispatch.free_cores
                task = partial(tasks.plan_somehow, batch.scenario, planning, urgent and not slight, max(free, 1))
                self._searchers.run(batch, task, accept, fail, polite=not free)
                return
            batch.plan = made[0]
            if not all(job.guessed for job in batch.scenario.jobs):
                batch.header.predicted_makespan = batch.plan.makespan
            self._store.put_document(batch.id, "plan", made[1])
            batch.save()
            self.advance(batch)

        if slight:
            self._loop.aside(partial(tasks.plan_quickly, batch.scenario, planning, urgent), accept, fail)
        else:
            accept(None)

    def _replan(self, batch: Batch, request: Replan) -> None:
        def done(made: tuple[Plan, str] | SimschedError) -> None:
            self._replanning.discard(batch)
            if isinstance(made, SimschedError):
                log.info("batch %s keeps its plan: %s", batch.id, made)
            else:
                self.dispatch.follow_plan(batch, made[0])
                batch.note("The times drifted from the plan, so the rest of the batch was planned again as it ran.")

        if batch not in self._replanning and batch.header.planning.algorithm == "auto":
            self._replanning.add(batch)
            planning = Planning(time_limit=request.seconds, seed=batch.header.planning.seed)
            task = partial(tasks.replan, request.scenario, planning, request.start_from)
            self._searchers.run(batch, task, done, done, polite=True)

    def _fail(self, batch: Batch, error: SimschedError) -> None:
        if not batch.closing:
            batch.header.error = error_document(error)
            batch.save()
            self.dispatch.call_off(batch, None, "skipped", "the batch could not be planned")

    def _simulated(self, batch: Batch, result: tuple[dict[str, tuple[float, float]], float, str]) -> None:
        for job in batch.jobs:
            job.start, job.end = result[0][job.id]
            batch.set(job, "done")
        self._finish(batch, result[1:])

    def _conclude(self, batch: Batch) -> None:
        """Every job has ended. The batch finishes once its run is written up and the history has learnt from it."""
        if batch.closing:
            return
        batch.closing = True
        self._replanning.discard(batch)
        self._searchers.abandon(batch)
        self._clerks.abandon(batch)
        if batch.plan is None or batch.header.simulate:
            self._finish(batch, None)
            return
        batch.header.measured_energy = self._meter.end(batch.id)
        pieces, host = observed_pieces(batch), batch.scenario.host
        if pieces and (late := pieces[0].start - batch.plan.pieces[0].start) > NOTABLE_WAIT:
            batch.note(f"Its first job started {late:.1f} s later than planned.")
        fresh = [job for job in batch.jobs if job.state == "done" and not job.learnt]
        bus_of = {cpu: host.bus_of[core] for core, cpu in enumerate(batch.cpus)}
        lessons = {
            "done": [job.id for job in fresh],
            "directory": batch.context.cwd,
            "memory": {job.id: job.peak for job in fresh},
            "profile": self.dispatch.layout.profile,
            "beside": [Neighbour(start, end, bus_of.get(cpu, 0), asked) for start, end, cpu, asked in batch.beside],
        }
        steal = batch.cpu_times and cpu_times(batch.cpus, self._root).steal_since(batch.cpu_times)
        task = partial(tasks.conclude, batch.scenario, batch.plan, pieces, lessons, steal)

        def finish(run: tuple[float, str] | SimschedError) -> None:
            if isinstance(run, SimschedError):
                batch.note(f"Its run could not be written up: {run}.")
            for job in fresh if batch.final_state() != "done" else ():  # only such a batch can be retried
                job.learnt = True
                batch.set(job, job.state, job.reason)
            self._finish(batch, None if isinstance(run, SimschedError) else run)

        if is_slight(batch.scenario):
            self._loop.aside(task, finish, finish)
        else:
            self._clerks.run(object(), task, finish, finish)

    def _finish(self, batch: Batch, run: tuple[float, str] | None) -> None:
        header = batch.header
        header.state, header.finished, header.paused = batch.final_state(), time.time(), False
        if run:
            header.makespan = run[0]
            self._store.put_document(batch.id, "run", run[1])
        if header.state == "done":  # nothing can need its environment again
            self._store.put_document(batch.id, "context", None)
        batch.save()
        del self.active[batch.id]
        if len(batch.jobs) > LARGE_BATCH:
            self._loop.after("trim", KEEP_SUPERVISOR + 1, memory.give_back)
