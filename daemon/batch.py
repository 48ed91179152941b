"""An unfinished batch in memory, and every change of its jobs' states."""

import signal
import time
from collections import Counter
from functools import cached_property
from typing import Any

from simsched.client.job_status import BEGUN, may_retry
from simsched.client.messages import Context
from simsched.hardware.load import CpuTimes
from simsched.model import InputError, Plan, Scenario
from simsched.profiling.layout import Layout

from .records import Header, JobRecord
from .store import Store
from .supervisor import messages
from .supervisor.messages import Record

TIMEOUT_STATUS = 124  # as timeout(1) gives


class Batch:
    def __init__(
        self,
        store: Store,
        header: Header,
        scenario: Scenario,
        context: Context,
        jobs: list[JobRecord],
        plan: Plan | None,
    ) -> None:
        self.header, self.scenario, self.context, self.jobs, self.plan = header, scenario, context, jobs, plan
        self.id = header.id
        self.cpus: tuple[int, ...] = ()  # for each of the scenario's cores
        self.problem: str | None = None
        self.beside: list[tuple[float, float, int, float]] = []  # other batches' jobs: start, end, CPU, bus demand
        self.cpu_times: CpuTimes | None = None  # at its start, if this daemon saw that
        self.closing = False
        self._store = store
        header.counts = self._counts = Counter(job.state for job in jobs)

    @property
    def over(self) -> bool:
        counts = self._counts
        return not (counts["queued"] or counts["running"] or counts["suspended"])

    def summary(self, problem: str | None = None) -> dict[str, Any]:
        state = "queued" if self._counts["queued"] == len(self.jobs) else "running"
        self.header.state = "paused" if self.header.paused else state if self.plan else "planning"
        return self.header.summary(self.problem or problem)

    def final_state(self) -> str:
        if self.header.cancelled:
            return "cancelled"
        if self.header.error or self._counts["failed"] or self._counts["interrupted"]:
            return "failed"
        return "done" if self._counts["done"] == len(self.jobs) else "cancelled"

    def job(self, name: str) -> JobRecord:
        if name not in self.scenario.index:
            raise InputError(f"batch {self.id} has no job {name[:200]!r}; `simsched status {self.id}` lists them")
        return self.jobs[self.scenario.index[name]]

    def begun(self) -> list[JobRecord]:
        return [job for job in self.jobs if job.state in BEGUN]

    def widest(self, name: str) -> int:
        """The most cores that the plan gives the job. A malleable one starts so many threads, and moves with them."""
        return self._widths[name]

    @cached_property
    def _widths(self) -> dict[str, int]:
        pieces = sorted(self.plan.pieces if self.plan else (), key=lambda piece: len(piece.cores))
        return {piece.job: len(piece.cores) for piece in pieces}

    def locate(self, layout: Layout) -> None:
        try:
            self.cpus, self.problem = layout.core_cpus(self.scenario.host), None
        except InputError:
            needed, usable = self.scenario.host.cores, len(layout.topology.cpus)
            self.cpus, self.problem = (), f"it needs {needed} CPUs, and this daemon may use {usable}"

    def set_clock(self, boot: str, epoch: str) -> None:
        """Start the batch's clock, or carry it over a reboot, across which only the wall clock counts."""
        header = self.header
        if header.started is None:
            header.started, header.origin = time.time(), time.monotonic()
        elif header.boot != boot:
            reached = max(job.end or job.start or 0.0 for job in self.jobs)
            header.origin = time.monotonic() - max(time.time() - header.started, reached)
        header.boot, header.epoch = boot, epoch
        self.save()

    def save(self) -> None:
        self._store.put_header(self.header)

    def note(self, text: str) -> None:
        if text not in self.header.notes:
            self.header.notes.append(text)
            self.save()

    def set(self, job: JobRecord, state: str, reason: str | None = None) -> None:
        self._counts[job.state] -= 1
        self._counts[state] += 1
        job.state, job.reason = state, reason
        self._store.put_job(self.id, job)

    def start(self, job: JobRecord, launch: int, cpus: list[int], at: float) -> None:
        job.launch, job.cpus, job.start, job.end, job.exit_code, job.spans = launch, cpus, at, None, None, []
        job.attempts += 1
        self.set(job, "running")

    def catch_up(self, record: Record) -> JobRecord | None:
        """Take in a start that an earlier daemon did not live to store, if this is one."""
        (position, attempt), (at, _, (cpus, *_)) = record["job"], record["spans"][0]
        job = self.jobs[position]
        if job.state != "queued" or job.attempts >= attempt or record.get("cause") == messages.REFUSED:
            return None
        self.start(job, record["launch"], cpus, at)
        return job

    def conclude(self, job: JobRecord, record: Record) -> None:
        """Take in how a launch ended. The job is then finished, or queued again."""
        cause, reason, status = record.get("cause"), record.get("reason"), record.get("status")
        ending, job.launch, job.ending = job.ending, None, None
        if cause == messages.REFUSED:
            job.attempts, job.start, job.cpus = job.attempts - 1, None, []
            self.set(job, "cancelled" if ending else "queued", ending)
        else:
            job.spans, job.peak = [span for span in record["spans"] if span[1] is not None], record.get("peak", 0.0)
            if job.spans:
                job.start, job.end = job.spans[0][0], job.spans[-1][1]
            if status is not None:
                job.exit_code = TIMEOUT_STATUS if cause == messages.TIMEOUT else status if status >= 0 else 128 - status
            if status and not cause:
                reason = f"exit code {status}" if status > 0 else f"killed by {_signal_name(-status)}"
            if status == 0 and not cause:
                self.set(job, "done", reason)
            elif ending:
                self.set(job, "cancelled", ending)
            elif job.retried < self.scenario.jobs[job.position].retries:
                job.retried += 1
                self.set(job, "queued", f"attempt {job.attempts}: {reason}")
            else:
                self.set(job, "interrupted" if cause == messages.INTERRUPTED else "failed", reason)
        if job.state not in ("done", "queued"):
            self._skip_dependents(job)

    def call_off(self, jobs: list[JobRecord], state: str, reason: str) -> list[JobRecord]:
        """The queued ones get this state. Returns those that have begun, which the caller must end."""
        queued = [job for job in jobs if job.state == "queued"]
        for job in queued:
            self.set(job, state, reason)
        begun = [job for job in jobs if job.state in BEGUN and not job.ending]
        for job in begun:
            job.ending = reason
            self.set(job, job.state, reason)
        for job in queued + begun:
            self._skip_dependents(job)
        return begun

    def requeue(self, cancelled: bool) -> int:
        """Queue again what did not succeed, and return how many jobs that is."""
        count = 0
        for position in self.scenario.topological_order:
            job, earlier = self.jobs[position], (self.jobs[before] for before in self.scenario.predecessors[position])
            states = ("cancelled" if own.ending else own.state for own in earlier)
            if may_retry(job.state, job.reason, cancelled, states):
                count += 1
                job.retried, job.exit_code, job.start, job.end, job.spans, job.cpus = 0, None, None, None, [], []
                self.set(job, "queued")
        return count

    def _skip_dependents(self, cause: JobRecord) -> None:
        reached = [cause.position]
        for position in reached:
            for later in self.scenario.successors[position]:
                if self.jobs[later].state == "queued":
                    self.set(self.jobs[later], "skipped", f"it comes after {cause.id[:80]!r}, which did not succeed")
                    reached.append(later)


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
