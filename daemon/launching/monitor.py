"""Measuring the machine and the running jobs for the scheduler, and only while it has use for that."""

import math
from collections.abc import Callable, Collection

from simsched.dispatching.events import CpusContested, Event, MachineMeasured
from simsched.dispatching.parameters import TUNING
from simsched.dispatching.scheduler import Scheduler
from simsched.hardware.claims import CpuClaims
from simsched.hardware.pressure import LoadMeter, TaskMeter

from ..batch import ActiveBatch
from ..loop import Loop
from ..supervisor.messages import WatchOrder
from .link import Link


class Monitor:
    def __init__(self, loop: Loop, link: Link, claims: CpuClaims, on_event: Callable[[Event], None]) -> None:
        self._loop = loop
        self._link = link
        self._claims = claims
        self._on_event = on_event
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget all measurements, since a new connection to the supervisor starts without usage reports."""
        self._is_watching = False
        self._cpus: frozenset[int] = frozenset()  # those that the meters are for
        self._measured_at = self._claims_read_at = -math.inf
        self._has_usage = False
        self._pinning: list[ActiveBatch] = []

    def note_usage(self) -> None:
        """Note a usage report, since the free memory is best read right after the jobs' own."""
        self._has_usage = True

    def measure_if_due(self, scheduler: Scheduler, batches: Collection[ActiveBatch], now: float) -> None:
        pinning = [batch for batch in batches if not batch.control.shared]
        if pinning and (pinning != self._pinning or now - self._claims_read_at >= TUNING.measure_every):
            self._claims_read_at = now
            in_use = {
                cpu for batch in pinning if now < batch.began + TUNING.avoids_busy_cpus for cpu in batch.cpus_in_use
            }
            self._on_event(CpusContested(self._claims.taken_elsewhere(scheduler.machine.cpus) or in_use))
        self._pinning = pinning
        if scheduler.shared.cpus_in_use != self._cpus:
            self._cpus = scheduler.shared.cpus_in_use
            self._load = LoadMeter(self._cpus)
            self._tasks = TaskMeter()
            self._measured_at = -math.inf
        interval = TUNING.soonest_measurement if self._has_usage else TUNING.measure_every
        if self._cpus and now - self._measured_at >= interval:
            self._measured_at = now
            self._has_usage = False
            self._on_event(MachineMeasured(*self._load.read(), self._tasks.most_jobs(scheduler.shared.running_jobs)))

    def schedule_next(self, scheduler: Scheduler) -> None:
        """Set the time of the next measurement, and have the supervisor report usage while jobs share the CPUs."""
        due = self._measured_at + TUNING.measure_every if scheduler.shared.totals.cores_held else math.inf
        self._loop.at(self, due)
        if bool(self._cpus) != self._is_watching:
            self._is_watching = not self._is_watching
            self._link.order(WatchOrder(self._is_watching))
