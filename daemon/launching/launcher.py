"""The scheduler's actions become orders to the supervisor, whose reports become changes of the job tables."""

import math
import random
import time
from collections import deque
from collections.abc import Iterable

from simsched.client.folder import Folder
from simsched.dispatching.actions import Action, Recall, Repin, Replan, Resume, SendAhead, Start, Suspend
from simsched.dispatching.events import AheadReturned, Event, JobMeasured, JobsCalledOff, Usage
from simsched.dispatching.scheduler import Scheduler
from simsched.dispatching.states import BEGUN, JobState
from simsched.hardware.limits import LOWEST_LAUNCH
from simsched.model import SimschedError
from simsched.store.records import JobRecord, RunSpan, SpanSetting

from ..batch import ActiveBatch, Launch
from ..loop import Loop
from ..supervisor import messages
from ..supervisor.messages import AheadOrder, EndOrder, PinOrder, ResumeOrder, StopOrder
from ..supervisor.reports import Ended, Greeting, LaunchReport, Measured, Recalled, Report
from .commands import ahead_command, start_order
from .cores import DaemonCpus
from .link import PAUSE_AFTER_FAILED_START, Link
from .loans import Loans
from .monitor import Monitor
from .pinned import PinnedCpus
from .power import Throttle
from .recovery import reconcile

KEEP_SUPERVISOR = 10.0  # seconds with no batch
EARLIER_RELEASE = "jobs that an earlier release of simsched started are still running"


class Launcher:
    """The driver of the scheduler: it passes on events, and has the supervisor carry out the actions."""

    def __init__(self, loop: Loop, folder: Folder, throttle: Throttle) -> None:
        self.batches: dict[int, ActiveBatch] = {}
        self.launches: dict[int, Launch] = {}
        self.cpus = DaemonCpus()
        self.scheduler = Scheduler(self.cpus.machine(), sends_ahead=True)
        self.link = Link(loop, folder, [str(throttle.journal), str(throttle.root)], self._take_report, self._fail_all)
        self.loans = Loans(loop, self.launches, self.batches, self.pass_event)
        self.pinned = PinnedCpus(throttle, self.link)
        self._loop = loop
        self._folder = folder
        self._monitor = Monitor(loop, self.link, self.pinned.claims, self.pass_event)
        self._ahead: deque[tuple[int, int]] = deque()  # the launch and the position of each job that was sent ahead
        self._earlier_cpus: dict[int, set[frozenset[int]]] = {}  # of the launches that have been moved
        self._sent_environment: dict[str, str] | None = None  # the variables that the supervisor holds

    @property
    def free_cores(self) -> int:
        cores = [cpu for bus in self.cpus.layout.chosen() for cpu in bus]
        return max(self.cpus.most_pinned(cores) - self.scheduler.busy_cores, 0)

    def has_pinned(self, launch: int, cpus: Iterable[int]) -> bool:
        """Whether the daemon has ever given the launch just these CPUs. It may have moved since it read them."""
        return frozenset(cpus) in {frozenset(self.launches[launch].job.cpus), *self._earlier_cpus.get(launch, ())}

    def may_have_processes(self, batch: ActiveBatch) -> bool:
        """Whether a job of the batch has begun, or the supervisor has yet to say whether one has."""
        is_unknown = batch.key in self.batches and self.link.greeting is None
        return is_unknown or any(batch.table.counts[state] for state in BEGUN)

    def prepare(self) -> None:
        """Have the supervisor ready for a batch that is on its way, and see the machine afresh if it is idle."""
        self.link.open()
        if not self.batches and not self.scheduler.is_recalling:
            self.cpus = DaemonCpus()
            self.scheduler = Scheduler(self.cpus.machine(), sends_ahead=True)
            self._loop.after("idle", KEEP_SUPERVISOR, self.link.close)

    def add(self, batch: ActiveBatch) -> None:
        """Take on a batch as it stands: a new one, a recovered one, or one with a new plan or jobs to retry."""
        self.batches[batch.key] = batch
        self._loop.at("idle", math.inf)
        self.link.is_needed = True
        self.link.open()
        if self.link.greeting:
            self._schedule(batch, self.link.greeting.epoch)

    def remove(self, batch: ActiveBatch) -> None:
        if self.batches.pop(batch.key, None) is None:
            return
        self._unschedule(batch)
        self.loans.end_for(batch.key)
        for other, job in self.launches.values():
            if job.state is JobState.RUNNING:
                so_far = RunSpan(job.start or 0.0, time.monotonic() - other.began, SpanSetting(job.cpus, 1.0))
                batch.learner.note_neighbour(batch, other, job.position, [so_far])
        if not self.batches:
            self.link.is_needed = False
            self.pinned.restore()
            self._loop.after("idle", KEEP_SUPERVISOR, self.link.close)

    def decide(self, may_start: bool) -> None:
        """Ask the scheduler what to do, and order it."""
        if self.link.greeting is None:
            return
        if self.link.greeting.is_outdated:
            self._replace_supervisor()
            may_start = False
        now = time.monotonic()
        for batch in self.batches.values():
            batch.update_flags(self.batches.get(batch.header.parent[0]) if batch.header.parent else None)
        self._monitor.measure_if_due(self.scheduler, self.batches.values(), now)
        for action in self.scheduler.decide(now, may_start and self.link.takes_starts):
            self._carry_out(action, now)
        self._monitor.schedule_next(self.scheduler)
        self.pinned.report_changes()
        self._loop.at("scheduler", self.scheduler.wake_at)

    def pass_event(self, event: Event) -> None:
        """Tell the scheduler, and end the processes of jobs that are called off."""
        self.scheduler.handle(event, time.monotonic())
        if isinstance(event, JobsCalledOff):
            records = self.batches[event.batch].table.records
            for job in map(records.__getitem__, event.positions):
                self._end_if_called_off(job)

    def _schedule(self, batch: ActiveBatch, epoch: str) -> None:
        batch.set_clock(messages.boot_id(), epoch)
        batch.table.on_event = self.pass_event
        for note in self.scheduler.add(batch, time.monotonic()):
            if not batch.serial:  # the notes help only while no job has started
                batch.note(note)
        self.loans.announce()

    def _unschedule(self, batch: ActiveBatch) -> None:
        batch.table.on_event = lambda event: None
        self.scheduler.remove(batch.key, time.monotonic())

    def _carry_out(self, action: Action, now: float) -> None:
        if isinstance(action, Recall):
            self.link.recall()
            return
        batch = self.batches[action.batch]
        match action:
            case Start():
                self._start(batch, action, now)
            case SendAhead():
                self._send_ahead(batch, action)
            case Replan():
                batch.replan_request = batch.replan_request or action
            case _ if batch.table.states[action.position] in BEGUN:
                self._move(batch, batch.table.records[action.position], action)

    def _start(self, batch: ActiveBatch, action: Start, now: float) -> None:
        launch = _new_launch()
        setting = SpanSetting(list(action.cpus), 1.0, action.mode, slot=batch.free_slot(), devices=action.devices)
        setting = self.pinned.take(batch, launch, setting, action.speed)
        job = batch.begin_launch(action.position, launch, setting, now - batch.began)
        self.launches[launch] = Launch(batch, job)
        order = start_order(self._folder, batch, job, action.threads, setting)
        order.base = self._environment_if_unsent(batch)
        order.may_be_followed = action.may_be_followed
        self.link.order(order)

    def _send_ahead(self, batch: ActiveBatch, action: SendAhead) -> None:
        jobs = []
        for position in action.positions:
            launch = _new_launch()
            self._ahead.append((launch, position))
            jobs.append(ahead_command(self._folder, batch, position, launch, action.threads))
        batch.table.ahead.update(action.positions)
        base = self._environment_if_unsent(batch)
        self.link.order(AheadOrder(batch.began, jobs, action.places, batch.stops_at_failure, base))

    def _move(self, batch: ActiveBatch, job: JobRecord, action: Suspend | Resume | Repin) -> None:
        assert job.launch
        if isinstance(action, Suspend):
            self.pinned.release(job.launch)
            self.link.order(StopOrder(job.launch))
            batch.table.move(job, JobState.SUSPENDED, job.reason)
            return
        self._earlier_cpus.setdefault(job.launch, set()).add(frozenset(job.cpus))
        job.cpus = list(action.cpus)
        if isinstance(action, Repin):
            self.link.order(PinOrder(job.launch, job.cpus))
        else:
            setting = self.pinned.take(batch, job.launch, SpanSetting(job.cpus, 1.0, slot=job.slot), action.speed)
            self.link.order(ResumeOrder(job.launch, job.cpus, setting))
            batch.table.move(job, JobState.RUNNING, job.reason)

    def _environment_if_unsent(self, batch: ActiveBatch) -> dict[str, str] | None:
        """The variables to send with the next order. None if the supervisor has them already."""
        if self._sent_environment is batch.context.env:
            return None
        self._sent_environment = batch.context.env
        return batch.context.env

    def _end_if_called_off(self, job: JobRecord) -> None:
        if job.called_off and job.launch:
            self.link.order(EndOrder(job.launch, job.called_off.sentence))

    def _take_report(self, report: Report) -> None:
        match report:
            case Ended(launch, was_followed):
                self._take_end(launch, was_followed)
            case Measured(samples):
                for sample in samples:
                    if found := self.launches.get(sample.launch):
                        self.pass_event(JobMeasured(found.batch.key, found.job.position, Usage(*sample[1:])))
                self._monitor.note_usage()
            case Recalled():
                self._take_back_ahead()
            case Greeting():
                self._take_greeting(report)

    def _take_end(self, launch: LaunchReport, was_followed: bool) -> None:
        self.link.forget(launch.launch)
        self._earlier_cpus.pop(launch.launch, None)
        if (found := self.launches.pop(launch.launch, None)) is None:
            return
        batch, job = found
        setting = SpanSetting(job.cpus, 1.0, slot=job.slot)
        batch.end_launch(job, launch)
        if was_followed:
            follower, position = self._ahead.popleft()
            self.pinned.pass_on(launch.launch, follower)
            self.launches[follower] = Launch(batch, batch.begin_launch(position, follower, setting, job.end or 0.0))
            self._end_if_called_off(self.launches[follower].job)
            return
        self.pinned.release(launch.launch)
        for other in self.batches.values():
            other.learner.note_neighbour(other, batch, job.position, job.spans)
        if launch.cause == messages.REFUSED and launch.reason:
            self.link.hold_starts(f"no job can start: {launch.reason}")

    def _take_back_ahead(self) -> None:
        self._ahead.clear()
        for batch in self.batches.values():
            if batch.table.ahead:
                batch.table.return_ahead()
        self.pass_event(AheadReturned())

    def _take_greeting(self, greeting: Greeting) -> None:
        """Bring the tables and the scheduler up to date with a supervisor that has just been connected."""
        self._sent_environment = None
        self._monitor.start_afresh()
        for launch in self.launches:
            self.pinned.release(launch)
        self.launches.clear()
        self._earlier_cpus = {key: cpus for key, cpus in self._earlier_cpus.items() if greeting.is_running(key)}
        for batch in self.batches.values():
            self._unschedule(batch)
            reconcile(batch, greeting)
        self._take_back_ahead()
        for batch in self.batches.values():
            for job in batch.table.begun():
                assert job.launch
                self.launches[job.launch] = Launch(batch, job)
                if job.state is JobState.RUNNING:
                    self.pinned.adopt(batch, job.launch, greeting.launches[job.launch].spans[-1].note)
                self._end_if_called_off(job)
            self._schedule(batch, greeting.epoch)
        for report in greeting.launches.values():
            if report.ended:
                self.link.forget(report.launch)

    def _replace_supervisor(self) -> None:
        """Hold all starts until the supervisor of an earlier release has no job left, and then let it leave."""
        if self.launches or not self.link.has_sent_all:
            self.link.problem = EARLIER_RELEASE
        else:
            self.link.close()
            self.link.hold_starts(EARLIER_RELEASE, PAUSE_AFTER_FAILED_START)

    def _fail_all(self, error: SimschedError) -> None:
        """Fail every batch, since without a supervisor no job can be started or followed."""
        for batch in self.batches.values():
            batch.fail(error)
        self._take_greeting(Greeting("", {}))


def _new_launch() -> int:
    return LOWEST_LAUNCH | random.getrandbits(56)
