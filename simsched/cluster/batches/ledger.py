"""The ledger records which host has each job, and what follows from each report and order. It has no I/O or clock.

A job that was handed over is run, retried and ended by its host's daemon, and its state is copied here. All other jobs
follow the rules of the same `JobTable` as in a daemon.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from simsched.cluster.batches.host_sync import PartReport
from simsched.cluster.batches.layout import ClusterLayout
from simsched.cluster.batches.records import ClusterBatch, ClusterJob, Part, UserOrder
from simsched.cluster.batches.splitting import split
from simsched.dispatching.control import FAIL_FAST
from simsched.dispatching.states import FAILURES, UNFINISHED, CallOff, JobState
from simsched.dispatching.table import JobTable
from simsched.formats.plans.plan_json import plan_from_document
from simsched.model.load import seconds_at, watts

_MOST_NAMES = 20
_JOBS_SAMPLED = 32  # for how many a host can run at once
_LOTS_PER_HOST = 4  # a lot of jobs of unknown length is a host's share of what is left, divided by this


class Ledger:
    """Changes a batch's records in place, as its hosts report and its user orders."""

    def __init__(self, batch: ClusterBatch, layout: ClusterLayout | None = None) -> None:
        self.header = batch.header
        self.submission = batch.submission
        self.jobs = batch.jobs
        self.parts = batch.parts
        self.lost_sites = batch.lost_sites
        self.layout = layout or ClusterLayout(batch.submission.sites, batch.submission.settings)
        self._scenario = self.layout.scenario
        self.table = JobTable(ClusterJob)
        self.table.add(self._scenario.jobs, batch.jobs)

    @property
    def is_halted(self) -> bool:
        """Whether --fail-fast has stopped the batch."""
        return self.header.halted_by is not None

    @property
    def over(self) -> bool:
        return self.table.over and all(part.closed or part.abandoned for part in self.parts)

    def take_report(self, report: PartReport, now: float) -> None:
        """Record what a host reports of a part."""
        part = self.parts[report.number]
        unfinished = self._unfinished(report.number)
        if report.refusal:
            part.closed = True
            for job in unfinished:
                self.table.mirror(job, JobState.RUNNING)
            for job in unfinished:
                self.table.end_attempt(job, JobState.FAILED, report.refusal, may_retry=False)
        elif document := report.document:
            self._update_part(part, report, document, now)
            if not part.abandoned:
                self._mirror_jobs(part, report, document)
                if report.fenced:
                    cause = f"{self.layout.names[part.site]} was without a worker for too long"
                    self._abandon([report.number], cause, now)
        self._propagate_ends(unfinished)

    def lose_host(self, site: int, now: float) -> None:
        self.lost_sites.append(site)
        parts = [number for number, part in enumerate(self.parts) if part.site == site and not part.closed]
        self._abandon(parts, f"{self.layout.names[site]} was lost", now)

    def regain_host(self, site: int) -> None:
        self.lost_sites.remove(site)
        self.header.notes.append(f"Host {self.layout.names[site]} is back.")

    def apply_order(self, order: UserOrder) -> None:
        if order.action in ("pause", "resume"):
            self.header.paused = order.action == "pause"
        elif order.action == "retry":
            self._retry(order.cancelled)
        elif order.job is not None:
            self._call_off([self.jobs[self._scenario.index[order.job]]], CallOff.CANCEL)
        elif not self.over:
            self.header.cancelled = True
            self.header.paused = False
            self._call_off(self.jobs, CallOff.CANCEL)

    def form_part(self, site: int) -> bool:
        """Make a part of the site's jobs that wait for nothing outside that part, and say whether there were any."""
        if self.header.paused:
            return False
        lot_size = self._lot_size(site)
        chosen: set[int] = set()
        for position in self._scenario.topological_order:
            job = self.jobs[position]
            if not _is_waiting(job):
                continue
            fits_lot = job.site is None and len(chosen) < lot_size and self.layout.jobs[site][position] is not None
            if (job.site == site or fits_lot) and all(
                before in chosen or self.jobs[before].state is JobState.DONE
                for before in self._scenario.predecessors[position]
            ):
                chosen.add(position)
        for position in chosen:
            self.jobs[position].site = site
            self.jobs[position].part = len(self.parts)
        if chosen:
            self.parts.append(Part(site, sorted(chosen)))
        return bool(chosen)

    def _update_part(self, part: Part, report: PartReport, document: dict[str, Any], now: float) -> None:
        if not any(other.site == part.site and other.batch for other in self.parts):
            # What a daemon says as it takes its first part, such as a limit that it cannot grant, holds for all.
            self.header.notes += [f"On {self.layout.names[part.site]}: {note}" for note in document["notes"]]
        part.batch = document["batch"]
        part.seen = report.seen
        part.closed = document["finished"] is not None
        if report.age is not None:  # a report's delay can only make the start seem later
            part.origin = min(now - report.age, now if part.origin is None else part.origin)
        if run := document["run"]:
            part.joules = max(run["energy"] - self.layout.hosts[part.site].power.idle * run["makespan"], 0.0)

    def _mirror_jobs(self, part: Part, report: PartReport, document: dict[str, Any]) -> None:
        origin = part.origin or 0.0
        jobs = {job.id: job for job in self._jobs_of(report.number)}
        for reported in document["jobs"]:
            state = JobState(reported["state"])
            stopped_by_guard = report.fenced and state not in (JobState.DONE, JobState.FAILED)
            if reported["id"] in jobs and not stopped_by_guard:
                self._mirror_job(jobs[reported["id"]], reported, origin, document["error"])
        if document["run"]:
            for piece in plan_from_document(document["run"]).pieces:
                if (job := jobs.get(piece.job)) and job.end is not None:
                    job.pieces.append(piece._replace(start=origin + piece.start, end=origin + piece.end))

    def _mirror_job(
        self, job: ClusterJob, reported: dict[str, Any], origin: float, error: dict[str, str] | None
    ) -> None:
        state = JobState(reported["state"])
        reason = reported["reason"]
        if state in UNFINISHED and job.attempts and not reported["attempts"]:
            reason = job.reason  # why it has moved here
        elif state is JobState.SKIPPED and error:
            state = JobState.FAILED
            reason = f"its part could not be planned: {error['message']}"
        elif state is JobState.CANCELLED and job.called_off is CallOff.FAIL_FAST:
            # To its daemon, a failure on another host came as a cancel.
            state = JobState.CANCELLED if reported["attempts"] else JobState.SKIPPED
            reason = job.called_off.sentence
        if state is JobState.DONE or state in FAILURES:
            job.called_off = None
        job.exit_code = reported["exit_code"]
        job.cpus = reported["cpus"]
        job.pieces = []
        job.start, job.end = (None if reported[key] is None else origin + reported[key] for key in ("start", "end"))
        job.attempts = job.attempts_in_earlier_parts + reported["attempts"]
        self.table.mirror(job, state, reason)

    def _propagate_ends(self, jobs: list[ClusterJob]) -> None:
        """Apply to the whole batch what follows from the ends of these jobs."""
        for job in jobs:
            if job.state not in UNFINISHED and job.state is not JobState.DONE:
                self.table.skip_dependents(job.position)
        if self.header.fail_fast and not self.is_halted and FAIL_FAST.is_met(self.table.counts, len(self.jobs)):
            self.header.halted_by = next(job.position for job in self.jobs if job.state in FAILURES)
            self._call_off(self.jobs, CallOff.FAIL_FAST)
        for job in jobs:
            if job.state is JobState.CANCELLED and not job.called_off:  # on its host, and not at our request
                job.called_off = CallOff.FAIL_FAST if self.is_halted else CallOff.CANCEL

    def _call_off(self, jobs: Iterable[ClusterJob], cause: CallOff) -> None:
        """Stop these jobs. One that was handed over is only marked, since it may have started: its daemon ends it."""
        unfinished = [job for job in jobs if job.state in UNFINISHED]
        for job in unfinished:
            if job.part is not None:
                job.called_off = job.called_off or cause
        self.table.call_off([job.position for job in unfinished if job.part is None], cause)

    def _abandon(self, numbers: list[int], cause: str, now: float) -> None:
        """Give up these parts, and place their jobs and the lost hosts' others again."""
        handed_over = [job for number in numbers for job in self._unfinished(number)]
        for number in numbers:
            part = self.parts[number]
            part.abandoned = True
            if part.joules is None:
                part.joules = sum(self._estimate_joules(job, part.site, now) for job in self._jobs_of(number))
        for job in handed_over:  # each may have started unseen, so it moves only at the cost of a retry
            self.table.mirror(job, JobState.RUNNING)
        for job in handed_over:
            self._end_lost_attempt(job, cause)
        self._propagate_ends(handed_over)
        positions = {job.position for job in handed_over}
        stranded = [job for job in self._waiting() if job.site in self.lost_sites and job.position not in positions]
        self._place_again()
        groups = {
            "Moved, and may run twice": _in_state(handed_over, JobState.QUEUED),
            "Moved before they reached it": _in_state(stranded, JobState.QUEUED),
            "Failed": _in_state(handed_over + stranded, JobState.FAILED),
            "Cancelled, but not seen to end": _in_state(handed_over, JobState.CANCELLED),
        }
        fates = "".join(f" {label}: {_names(jobs)}." for label, jobs in groups.items() if jobs)
        self.header.notes.append(f"Host {cause}.{fates or ' It had no unfinished job.'}")

    def _estimate_joules(self, job: ClusterJob, site: int, now: float) -> float:
        """The energy of a job's last attempt on a lost host, from its times, since that host reports no run."""
        if job.start is None:
            return 0.0
        end = now if job.end is None else job.end
        return watts(self.layout.hosts[site], len(job.cpus), 1.0) * max(end - job.start, 0.0)

    def _end_lost_attempt(self, job: ClusterJob, cause: str) -> None:
        job.retried += max(job.attempts - job.attempts_in_earlier_parts - 1, 0)  # those that its daemon has spent
        reason = f"its host {cause}, and it has no retry left"
        self.table.end_attempt(job, JobState.FAILED, reason)
        if job.state is JobState.QUEUED:
            retried = job.retried
            self._requeue(job, f"it moved, since its host {cause}")
            job.retried = retried
            job.may_have_run_twice = True
        elif job.state is JobState.CANCELLED:
            job.reason = f"{job.reason}, and its host {cause}"

    def _retry(self, cancelled: bool) -> None:
        self.header.cancelled = False
        self.header.halted_by = None
        for job in self.table.retriable(cancelled):
            self._requeue(job, None)
        self._place_again()

    def _requeue(self, job: ClusterJob, reason: str | None) -> None:
        """Queue the job again, to be handed over in a new part."""
        self.table.requeue(job, reason)
        job.part = None
        job.attempts_in_earlier_parts = job.attempts
        job.pieces = []

    def _place_again(self) -> None:
        """Split the jobs that no daemon has over the hosts that are left."""
        layout = self.layout
        backlog = defaultdict[int, float](float)
        for job in self.jobs:
            if job.part is not None and job.site is not None and job.state in UNFINISHED:
                shape = layout.job(job.site, job.position).shape()
                backlog[job.site] += seconds_at(shape, 1.0) * shape.width / layout.hosts[job.site].cores
        waiting = self._waiting()
        busy_until = {site: backlog[site] for site in range(len(layout.hosts)) if site not in self.lost_sites}
        placed = split(layout, [job.position for job in waiting], busy_until)
        for job in waiting:
            if job.position in placed:
                job.site = None if layout.guessed else placed[job.position].site
            else:
                self.table.move(job, JobState.FAILED, "no host that can run it is left")
        self._propagate_ends(waiting)

    def _lot_size(self, site: int) -> int:
        """How many jobs of unknown length the site gets now. Lots shrink with what is left: guided self-scheduling."""
        if not self.layout.guessed:
            return 0
        waiting = self._waiting()
        if not waiting:
            return 0
        at_once = self.layout.most_at_once(job.position for job in waiting[:_JOBS_SAMPLED])
        held = sum(job.site == site and job.part is not None and job.state in UNFINISHED for job in self.jobs)
        lot = len(waiting) * at_once[site] // (_LOTS_PER_HOST * sum(at_once))
        return max(lot, at_once[site] - held) if held <= at_once[site] else 0

    def _waiting(self) -> list[ClusterJob]:
        return [job for job in self.jobs if _is_waiting(job)]

    def _jobs_of(self, number: int) -> list[ClusterJob]:
        """The part's jobs, but for those that have moved since."""
        jobs = (self.jobs[position] for position in self.parts[number].jobs)
        return [job for job in jobs if job.part == number]

    def _unfinished(self, number: int) -> list[ClusterJob]:
        return [job for job in self._jobs_of(number) if job.state in UNFINISHED]


def _is_waiting(job: ClusterJob) -> bool:
    """Whether the job has yet to be handed over."""
    return job.part is None and job.state is JobState.QUEUED


def _in_state(jobs: list[ClusterJob], state: JobState) -> list[ClusterJob]:
    return [job for job in jobs if job.state is state]


def _names(jobs: list[ClusterJob]) -> str:
    more = f" and {len(jobs) - _MOST_NAMES:,} more (see `status --json`)" if len(jobs) > _MOST_NAMES else ""
    return ", ".join(job.id[:80] for job in jobs[:_MOST_NAMES]) + more
