"""The three courses that a batch can take: it is planned and run, planned and simulated, or run without a plan."""

import json
import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from simsched.client.messages import MOST_JOBS_REPORTED
from simsched.dispatching.actions import Replan
from simsched.dispatching.batch import FollowedPlan
from simsched.dispatching.events import Replanned
from simsched.dispatching.parameters import TUNING
from simsched.dispatching.states import CallOff, JobState
from simsched.estimation.learning.recording import remember
from simsched.hardware.load import CpuTimes, cpu_times
from simsched.model import InputError, Scenario
from simsched.simulation.shared import UNDISTURBED, Conditions
from simsched.store.archive import Archive
from simsched.store.writer import Store, StoreError, added_kind

from ..batch import ActiveBatch
from ..launching.launcher import Launcher
from ..launching.power import BatchMeter
from ..loop import Abandoned, Loop, Task, as_message, sleep, until
from ..workers import Workers
from . import computations
from .admission import Addition, admit_addition
from .documents import scenario_json
from .forecasting import Planned, forecast_shared, planned
from .outcome import Attempts, Circumstances, write_up

READ_AGAIN_AFTER = 0.25  # seconds, for a part of a long list that could not be stored
NOTABLE_WAIT = 1.0  # seconds

log = logging.getLogger("simsched")


class CourseTools(NamedTuple):
    loop: Loop
    store: Store
    archive: Archive
    launcher: Launcher
    planners: Workers
    reporters: Workers
    meter: BatchMeter


def course_for(batch: ActiveBatch, tools: CourseTools) -> "Course":
    if batch.header.simulate:
        return SimulatedCourse(batch, tools)
    return PlannedCourse(batch, tools) if batch.header.needs_plan else UnplannedCourse(batch, tools)


class Course:
    """The steps that take one batch from its admission to its end. This class has what all courses share."""

    def __init__(self, batch: ActiveBatch, tools: CourseTools) -> None:
        self._batch = batch
        self._tools = tools
        self._cpu_times: CpuTimes | None = None  # at the batch's start, if this daemon saw that

    async def run(self) -> None:
        """Take each step as it becomes due, until the batch's last job has ended."""
        await self._attempt(self._begin)
        while True:
            await until(lambda: self._is_over() or self._has_step())
            if self._is_over():
                return
            await self._attempt(self._take_step)

    async def _attempt(self, step: Callable[[], Task]) -> None:
        try:
            await step()
        except Abandoned:
            pass
        except Exception as error:
            self._batch.fail(as_message(error), CallOff.NO_PLAN)
            await sleep(0)  # so that the jobs are called off before the step could be tried again

    async def conclude(self) -> None:
        """Write up the run of a batch whose jobs have all ended, and let the history learn from it."""

    async def _begin(self) -> None:
        """Do what must be done before the batch's submitter is answered."""

    def _has_step(self) -> bool:
        raise NotImplementedError

    async def _take_step(self) -> None:
        raise NotImplementedError

    def _is_over(self) -> bool:
        return self._batch.over

    def _launch(self) -> None:
        """Hand the batch to the launcher, as it stands now."""
        batch = self._batch
        launcher = self._tools.launcher
        if batch.key not in launcher.batches or not batch.cpus:
            launcher.cpus.place(batch)
            if batch.header.started is None:
                self._tools.meter.begin(batch.key)
                self._cpu_times = cpu_times(batch.cpus, launcher.pinned.throttle.root)
        launcher.add(batch)

    def _keep_plan(self, made: Planned) -> None:
        batch = self._batch
        batch.planned_jobs = made.jobs
        batch.header.predicted_makespan = made.makespan
        batch.header.predicted_range = made.likely_range
        batch.save()
        self._tools.store.put_document(batch.key, "plan", made.document)
        if made.scenario_document:
            self._tools.store.put_document(batch.key, "estimated", made.scenario_document)

    async def _write_up(self, algorithm: str | None, needs_worker: bool) -> None:
        """Store the run's document and figures. `algorithm` is None where the jobs shared the CPUs."""
        batch = self._batch
        header = batch.header
        tools = self._tools
        cpus = tools.launcher.cpus
        header.measured_energy = tools.meter.end(batch.key)
        root = tools.launcher.pinned.throttle.root
        steal = cpu_times(batch.cpus, root).steal_since(self._cpu_times) if self._cpu_times else None
        circumstances = Circumstances(
            algorithm, batch.control, batch.cpus, cpus.quota, cpus.layout.profile, batch.learner.neighbours, steal
        )
        records = tools.archive.latest_jobs(batch.key, tools.store.unwritten_jobs(batch.key))
        scenario = await tools.loop.in_thread(partial(batch.scenario, len(batch.table)))
        attempts = await tools.loop.in_thread(partial(Attempts, scenario, records, is_shared=algorithm is None))
        call = partial(write_up, scenario, attempts, circumstances, batch.learner.predictor.lessons())
        run = await (tools.reporters.run(call) if needs_worker else tools.loop.in_thread(call))
        header.makespan = run.makespan
        if batch.plan and (late := (run.first_start or 0.0) - batch.plan.plan.pieces[0].start) > NOTABLE_WAIT:
            batch.note(f"Its first job started {late:.1f} s later than planned.")
        more_jobs_did_harm = run.auto_saving and (ramp := tools.archive.last_ramp(header.kind)) and ramp.is_ceiling
        header.auto_saving = None if more_jobs_did_harm else run.auto_saving
        tools.store.put_document(batch.key, "run", run.document)


class PlannedCourse(Course):
    """The course of a batch whose jobs wait for a plan. Jobs that are added later are planned after the others."""

    async def conclude(self) -> None:
        if plan := self._batch.plan:
            await self._write_up(plan.plan.algorithm, needs_worker=not computations.is_slight(plan.scenario))

    async def _begin(self) -> None:
        if self._batch.plan:
            self._launch()
        else:
            self._tools.launcher.cpus.place(self._batch)

    def _has_step(self) -> bool:
        batch = self._batch
        return batch.is_due_to_plan or (batch.replan_request is not None and batch.header.planning.algorithm == "auto")

    async def _take_step(self) -> None:
        batch = self._batch
        if batch.is_due_to_plan:
            await self._plan()
            self._launch()
        elif batch.replan_request:
            await self._replan(batch.replan_request)
        batch.replan_request = None

    async def _plan(self) -> None:
        """Plan on a thread where that is all it takes, and otherwise search in a worker."""
        batch = self._batch
        planning = batch.header.planning
        scenario = batch.scenario(len(batch.table))
        made = await self._tools.loop.in_thread(partial(self._quick_plan, scenario), unless=self._is_over)
        if made is None:
            free = self._tools.launcher.free_cores
            call = partial(computations.plan, scenario, planning, not batch.header.simulate, max(free, 1))
            made = await self._tools.planners.run(call, unless=self._is_over, low_priority=not free)
        batch.plan = FollowedPlan(scenario, made.plan, may_reorder=planning.algorithm == "auto")
        self._keep_plan(made)

    def _quick_plan(self, scenario: Scenario) -> Planned | None:
        batch = self._batch
        if batch.plan:
            return computations.extend_plan(scenario, batch.plan.plan, batch.planned_jobs)
        return computations.plan_quickly(scenario, batch.header.planning, not batch.header.simulate)

    async def _replan(self, request: Replan) -> None:
        """Plan the rest again. Jobs that are added meanwhile would make that plan stale."""
        batch = self._batch
        call = partial(computations.replan, request, batch.header.planning.seed)
        try:
            plan = await self._tools.planners.run(call, lambda: batch.over or batch.is_due_to_plan, low_priority=True)
        except Abandoned:
            return
        except Exception as error:  # the batch can go on as it was planned
            log.info("batch %s keeps its plan: %s", batch.key, as_message(error))
            return
        self._tools.launcher.pass_event(Replanned(batch.key, plan, request.scenario))
        batch.note("The times drifted from the plan, so the rest of the batch was planned again as it ran.")


class SimulatedCourse(PlannedCourse):
    """The course of a batch that is planned as if it were to run, and then replayed in simulation."""

    async def conclude(self) -> None:
        """Do nothing, since the simulation has made the run, and teaches the history nothing."""

    async def _begin(self) -> None:
        """Do nothing, since the batch needs no CPUs."""

    def _has_step(self) -> bool:
        return True

    async def _take_step(self) -> None:
        batch = self._batch
        if batch.plan is None:
            await self._plan()
            return
        run = await self._tools.reporters.run(partial(computations.simulate, *batch.plan[:2]), unless=self._is_over)
        for job in map(batch.table.record, range(len(batch.table))):
            job.start, job.end = run.times[job.id]
            batch.table.mirror(job, JobState.DONE)
        batch.header.makespan = run.makespan
        self._tools.store.put_document(batch.key, "run", run.document)

    def _quick_plan(self, scenario: Scenario) -> Planned | None:
        """Take the forecast as the plan, where the jobs would share the CPUs."""
        batch = self._batch
        if batch.control.shared:
            return planned(scenario, forecast_shared(scenario, None, batch.control, UNDISTURBED))
        return super()._quick_plan(scenario)


class UnplannedCourse(Course):
    """The course of a batch whose jobs start at once. Its stored plan is only a forecast of what they will do."""

    _foreign_load = 0.0  # the cores that other programs kept busy beside its first jobs

    async def conclude(self) -> None:
        batch = self._batch
        if self._is_too_large:
            batch.header.makespan = batch.last_end
            batch.header.measured_energy = self._tools.meter.end(batch.key)
            batch.note(f"A batch of over {MOST_JOBS_REPORTED:,} jobs has no plan and no chart of its run.")
            await self._tools.loop.in_thread(partial(remember, batch.learner.predictor.lessons()))
            return
        if batch.planned_jobs < len(batch.table):
            await self._forecast()
        await self._write_up(None if batch.control.shared else batch.header.planning.algorithm, needs_worker=False)

    async def _begin(self) -> None:
        self._launch()

    def _has_step(self) -> bool:
        batch = self._batch
        return batch.is_due_to_read or (batch.planned_jobs < len(batch.table) and not self._is_too_large)

    async def _take_step(self) -> None:
        batch = self._batch
        jobs = len(batch.table)
        if batch.is_due_to_read:
            await self._read_next_part()
        elif not await until(lambda: batch.over or batch.is_due_to_read, TUNING.forecast_after):
            self._foreign_load = self._tools.launcher.scheduler.shared.foreign_load_on(batch.allowed)
            if not batch.header.may_grow and len(batch.table) == jobs:  # otherwise it would soon be stale
                await self._forecast()

    @property
    def _is_too_large(self) -> bool:
        return len(self._batch.table) + self._batch.header.unread > MOST_JOBS_REPORTED

    async def _read_next_part(self) -> None:
        """Read the next of the parts that the store has had from the start."""
        batch = self._batch
        first = len(batch.table)

        def read() -> Addition:
            entries = json.loads(self._tools.archive.document(batch.key, added_kind(first)) or "[]")
            return admit_addition(entries, first + 1, batch.host, batch.context)

        part = await self._tools.loop.in_thread(read, unless=lambda: not batch.header.awaits_reading)
        if twice := next((job.id for job in part.jobs if job.id in batch.table.stated.index), None):
            raise InputError(f"it has two jobs {twice[:200]!r}")
        try:
            batch.add_jobs(part.jobs, part.descriptions, None, unread=batch.header.unread - len(part.jobs))
        except StoreError:  # as on a full disk, which holds up the jobs too
            await sleep(READ_AGAIN_AFTER)

    async def _forecast(self) -> None:
        batch = self._batch
        predictor = batch.learner.predictor.as_first_known()
        conditions = Conditions(self._foreign_load, self._tools.launcher.cpus.quota, batch.ramp)
        jobs = len(batch.table)

        def compute() -> Planned:
            scenario = batch.predicted_scenario(predictor, jobs)
            if batch.control.shared:
                plan = forecast_shared(scenario, predictor, batch.control, conditions)
            else:
                plan = computations.forecast_long_list(scenario, batch.header.planning.algorithm)
            document = scenario_json(scenario) if any(job.basis for job in scenario.jobs) else None
            return planned(scenario, plan)._replace(scenario_document=document)

        try:
            self._keep_plan(await self._tools.loop.in_thread(compute))
        except Exception as error:
            batch.note(f"It could not be forecast: {as_message(error)}.")
            batch.planned_jobs = jobs
