"""The daemon's unfinished batches, from when they are submitted or read back until they finish or are released."""

import gc
import json
import time
from itertools import chain, pairwise

from simsched.client.folder import Folder
from simsched.client.messages import Context
from simsched.dispatching.batch import FollowedPlan
from simsched.dispatching.states import BEGUN, BatchState, JobState
from simsched.estimation.prediction.describing import describe
from simsched.formats.plans.plan_json import plan_from_document
from simsched.formats.scenarios.scenario_document import from_document
from simsched.formats.text.limits import MOST_JOBS
from simsched.hardware.gpu_variables import VISIBILITY_VARIABLES
from simsched.hardware.process_status import process_birth
from simsched.heap import trim_heap
from simsched.store.archive import Archive
from simsched.store.records import Header
from simsched.store.writer import Store

from ..batch import ActiveBatch
from ..launching.launcher import KEEP_SUPERVISOR, Launcher
from ..launching.power import BatchMeter, Throttle
from ..loop import Loop, as_message, sleep, until
from ..workers import Workers
from .admission import Admitted, admit_addition
from .courses import CourseTools, course_for
from .retention import Retention

SEARCHES_AT_ONCE = 3
CHECK_WRITER_EVERY = 1.0  # seconds
CHECK_PARENT_EVERY = 0.25  # seconds


class Registry:
    def __init__(self, loop: Loop, folder: Folder, store: Store, archive: Archive, throttle: Throttle) -> None:
        self.active: dict[int, ActiveBatch] = {}
        self.launcher = Launcher(loop, folder, throttle)
        self._loop = loop
        self._folder = folder
        self._store = store
        self._archive = archive
        self._retention = Retention(loop, folder, store, archive, self.active)
        planners, reporters = Workers(loop, SEARCHES_AT_ONCE), Workers(loop, 1)
        meter = BatchMeter(loop, throttle.root)
        self._tools = CourseTools(loop, store, archive, self.launcher, planners, reporters, meter)

    def add_batch(self, token: str, admitted: Admitted) -> ActiveBatch:
        header = admitted.header
        header.counts = {JobState.QUEUED: len(admitted.scenario.jobs)}
        self._store.add_batch(token, header, admitted.context, admitted.scenario.jobs, admitted.documents)
        batch = ActiveBatch(self._store, header, admitted.scenario, admitted.context)
        batch.learner.kinds = self.launcher.cpus.layout.kinds
        batch.take_jobs(admitted.scenario.jobs, admitted.descriptions)
        if admitted.descriptions:
            header.kind = batch.learner.predictor.commonest_kind().hex()
            batch.ramp = self._archive.last_ramp(header.kind) if header.control.is_automatic else None
        batch.cpus_in_use = admitted.cpus_in_use
        self.activate(batch)
        batch.save()
        return batch

    def load(self, header: Header, context: Context | None = None) -> ActiveBatch:
        """Read a batch back from the store, part by part. `context` replaces its own. Any thread may call this."""
        archive = self._archive
        scenario = from_document(json.loads(archive.document(header.id, "scenario") or ""))
        context = context or archive.context(header.id)
        batch = ActiveBatch(self._store, header, scenario, context)
        batch.learner.kinds = self.launcher.cpus.layout.kinds
        descriptions = None if header.simulate else describe(scenario.jobs, context.cwd, env=context.env)
        batch.take_jobs(scenario.jobs, descriptions, [*archive.jobs(header.id, 0, len(scenario.jobs))])
        for (first, entries), (end, _) in pairwise(chain(archive.additions(header.id), [(MOST_JOBS, [])])):
            if not (records := [*archive.jobs(header.id, first, end)]):  # the rest is unread
                break
            addition = admit_addition(entries, first + 1, batch.host, context)
            batch.take_jobs(addition.jobs, addition.descriptions, records)
        if document := archive.document(header.id, "plan"):
            plan = plan_from_document(json.loads(document))
            batch.planned_jobs = len({piece.job for piece in plan.pieces})
            if header.follows_plan:
                batch.plan = FollowedPlan(batch.scenario(batch.planned_jobs), plan, header.planning.algorithm == "auto")
        return batch

    def activate(self, batch: ActiveBatch) -> None:
        """Make a batch active, until it has finished or is released."""
        self.active[batch.key] = batch
        self._loop.start(self._run_to_end(batch))

    async def _run_to_end(self, batch: ActiveBatch) -> None:
        """Run the batch and finish it. A stranded one is left in the store, for whichever daemon resumes it."""
        await until(lambda: not batch.is_stranded or batch.over or not self.launcher.may_have_processes(batch))
        course = course_for(batch, self._tools)
        if not batch.is_stranded and not batch.over:
            self._loop.in_background(self._watch_writer(batch))
            self._loop.in_background(self._watch_parent_elsewhere(batch))
            await course.run()
        self.launcher.remove(batch)
        if batch.over:
            if batch.is_stranded:  # nothing is left to resume
                self._folder.withdraw_notice(batch.key)
            try:
                await course.conclude()
            except Exception as error:
                batch.note(f"Its run could not be written up: {as_message(error)}.")
            self._finish(batch)
        else:
            batch.header.daemon = None
        batch.save()
        del self.active[batch.key]
        self._loop.after("trim", KEEP_SUPERVISOR + 1, _give_memory_back)

    async def _watch_writer(self, batch: ActiveBatch) -> None:
        while (writer := batch.header.writer) and writer.pid:
            await sleep(CHECK_WRITER_EVERY)
            if writer.birth is None or process_birth(writer.pid) != writer.birth:
                batch.cut_input_short()

    async def _watch_parent_elsewhere(self, batch: ActiveBatch) -> None:
        """Pause the batch while the job that submitted it is suspended. If another daemon has that, the store tells."""
        while batch.header.parent and batch.header.parent[0] not in self.active and not batch.over:
            number, position = batch.header.parent
            states = {job.state for job in self._archive.jobs(number, position, position + 1)}
            batch.is_parent_suspended = JobState.SUSPENDED in states
            if not states & BEGUN:
                return
            await sleep(CHECK_PARENT_EVERY)

    def _finish(self, batch: ActiveBatch) -> None:
        header = batch.header
        header.finished = time.time()
        header.paused = False
        header.learnt_serial = batch.serial
        batch.update_header()
        if header.state is BatchState.DONE:  # its environment may hold secrets, so a later retry brings its own
            own = batch.context
            visible = {name: own.env[name] for name in VISIBILITY_VARIABLES if name in own.env}
            header.place = Context(own.cwd, visible, own.umask)
            self._store.put_context(batch.key, None)
        if header.conventions.output_expires:
            self._retention.apply_soon()


def _give_memory_back() -> None:
    gc.collect()
    trim_heap()
