"""Where each job of a batch stands, and what follows from each piece of news. No I/O and no clock."""

from collections import defaultdict
from collections.abc import Iterable

from simsched.client.job_status import CANCELLED, FAIL_FAST, FAILURES, UNFINISHED, may_retry
from simsched.cluster.batches.fleet import Fleet
from simsched.cluster.batches.records import JobEntry, Order, Part, State
from simsched.cluster.batches.splitting import split
from simsched.cluster.batches.visit import Answer
from simsched.formats.plan_json import plan_from_document

_MOST_NAMES = 20


class Ledger:
    def __init__(self, fleet: Fleet, state: State, fail_fast: bool = False) -> None:
        self.fleet, self.state, self.jobs = fleet, state, state.jobs
        self._scenario, self._fail_fast = fleet.scenario, fail_fast

    @property
    def over(self) -> bool:
        unsettled = any(not part.closed and not part.abandoned for part in self.state.parts)
        return not unsettled and all(job.state not in UNFINISHED for job in self.jobs)

    def hear(self, answer: Answer, now: float) -> None:
        """Take in what a daemon says of a part."""
        part, document = self.state.parts[answer.number], answer.document
        if answer.refusal:
            part.closed = True
            for job in self._unfinished(answer.number):
                called_off = self.state.cancelled or self.state.halted
                job.state, job.reason = ("cancelled", CANCELLED) if called_off else ("failed", answer.refusal)
        elif document:
            part.batch, part.seen, part.closed = document["batch"], answer.seen, document["finished"] is not None
            if answer.age is not None:  # an answer's delay can only make the start seem later
                part.origin = min(now - answer.age, now if part.origin is None else part.origin)
            if not part.abandoned:
                self._copy(answer.number, answer)
                if answer.fenced:
                    self._give_up([answer.number], f"{self.fleet.names[part.site]} was without a worker for too long")
        self._settle()

    def _copy(self, number: int, answer: Answer) -> None:
        part, document = self.state.parts[number], answer.document or {}
        origin, error = part.origin or 0.0, document["error"]
        mine = {self.jobs[own].id: self.jobs[own] for own in part.jobs if self.jobs[own].part == number}
        for told in document["jobs"]:
            if not (job := mine.get(told["id"])) or (answer.fenced and told["state"] not in ("done", "failed")):
                continue
            if told["attempts"] or not job.attempts or told["state"] not in UNFINISHED:
                job.reason = told["reason"]
            job.state, job.exit_code, job.cpus, job.pieces = told["state"], told["exit_code"], told["cpus"], []
            job.start, job.end = (None if told[key] is None else origin + told[key] for key in ("start", "end"))
            job.attempts = job.earlier_attempts + told["attempts"]
            if error and job.state == "skipped":
                job.state, job.reason = "failed", f"its part could not be planned: {error['message']}"
            elif self.state.halted and job.state == "cancelled" and not job.cancelled:
                job.reason = FAIL_FAST
        for piece in plan_from_document(document["run"]).pieces if document["run"] else ():
            if (job := mine.get(piece.job)) and job.end is not None:
                job.pieces.append(piece._replace(start=origin + piece.start, end=origin + piece.end))

    def lose(self, site: int) -> None:
        self.state.lost.append(site)
        parts = [number for number, part in enumerate(self.state.parts) if part.site == site and not part.closed]
        self._give_up(parts, f"{self.fleet.names[site]} was lost")
        self._settle()

    def regain(self, site: int) -> None:
        self.state.lost.remove(site)
        self.state.notes.append(f"Host {self.fleet.names[site]} is back.")

    def _give_up(self, numbers: list[int], cause: str) -> None:
        """A job that a daemon had may have started unseen, so it moves only at the cost of a retry."""
        moved, failed, cancelled = list[JobEntry](), list[JobEntry](), list[JobEntry]()
        for number in numbers:
            self.state.parts[number].abandoned = True
            for job in self._unfinished(number):
                job.spent += max(job.attempts - job.earlier_attempts, 1)
                if job.cancelled or self.state.cancelled or self.state.halted:
                    job.state, job.reason = "cancelled", f"{CANCELLED}, and its host {cause}"
                    cancelled.append(job)
                elif job.spent <= self._scenario.job(job.id).retries:
                    self._requeue(job, f"it moved, since its host {cause}")
                    moved.append(job)
                else:
                    job.state, job.reason = "failed", f"its host {cause}, and it has no retry left"
                    failed.append(job)
        self._settle()
        sent = {job.id for job in moved}
        stranded = [job for job in self._waiting() if job.site in self.state.lost and job.id not in sent]
        self._place_again()
        failed += (job for job in moved + stranded if job.state == "failed")
        groups = {
            "Moved, and may run twice": [job for job in moved if job.state == "queued"],
            "Moved before they reached it": [job for job in stranded if job.state == "queued"],
            "Failed": failed,
            "Cancelled, but not seen to end": cancelled,
        }
        fates = (f" {label}: {_names(jobs)}." for label, jobs in groups.items() if jobs)
        self.state.notes.append(f"Host {cause}.{''.join(fates) or ' It had no unfinished job.'}")

    def obey(self, order: Order) -> None:
        state = self.state
        if order.action in ("pause", "resume"):
            state.paused = order.action == "pause"
        elif order.action == "retry":
            self._retry(order.cancelled)
        elif order.job is not None:
            self._call_off([self.jobs[self._scenario.index[order.job]]], CANCELLED)
        elif not self.over:
            state.cancelled, state.paused = True, False
            self._call_off(self._waiting(), CANCELLED)
        self._settle()

    def _retry(self, cancelled: bool) -> None:
        self.state.cancelled = self.state.halted = False
        for position in self._scenario.topological_order:
            job, earlier = self.jobs[position], self._scenario.predecessors[position]
            if may_retry(job.state, job.reason, cancelled, (self.jobs[before].state for before in earlier)):
                job.spent, job.cancelled = 0, False
                self._requeue(job, None)
        self._place_again()

    def _call_off(self, jobs: Iterable[JobEntry], reason: str) -> None:
        for job in jobs:
            job.cancelled = job.state in UNFINISHED
            if job.cancelled and job.part is None:
                job.state, job.reason = "cancelled", reason

    @staticmethod
    def _requeue(job: JobEntry, reason: str | None) -> None:
        job.state, job.reason, job.part, job.earlier_attempts = "queued", reason, None, job.attempts
        job.exit_code, job.start, job.end, job.cpus, job.pieces = None, None, None, [], []

    def _place_again(self) -> None:
        """Split the jobs that no daemon has over the hosts that are left."""
        fleet, backlog = self.fleet, defaultdict[int, float](float)
        for position, job in enumerate(self.jobs):
            if job.part is not None and job.site is not None and job.state in UNFINISHED:
                shape = fleet.job(job.site, position).shape()
                backlog[job.site] += shape.time * shape.width / fleet.hosts[job.site].cores
        waiting = [self._scenario.index[job.id] for job in self._waiting()]
        left = {site: backlog[site] for site in range(len(fleet.hosts)) if site not in self.state.lost}
        placed = split(fleet, waiting, left)
        for position in waiting:
            job = self.jobs[position]
            if position in placed:
                job.site = None if fleet.guessed else placed[position].site
            else:
                job.state, job.reason = "failed", "no host that can run it is left"

    def _settle(self) -> None:
        """Skip what can no longer run. A daemon does that for the jobs that it has."""
        if self._fail_fast and not self.state.halted and any(job.state in FAILURES for job in self.jobs):
            self.state.halted = True
            self._call_off(self._waiting(), FAIL_FAST)
        for position in self._scenario.topological_order:
            if (job := self.jobs[position]).part is None and job.state == "queued":
                earlier = (self.jobs[before] for before in self._scenario.predecessors[position])
                if cause := next((own for own in earlier if own.state not in ("done", *UNFINISHED)), None):
                    job.state, job.reason = "skipped", f"it comes after {cause.id[:80]!r}, which did not succeed"

    def form_part(self, site: int) -> bool:
        """Make a part of the site's jobs that wait for nothing outside that part, and say whether there were any."""
        room = self._room(site)
        chosen: dict[int, None] = {}
        for position in self._scenario.topological_order if not self.state.paused else ():
            job, earlier = self.jobs[position], self._scenario.predecessors[position]
            if job.part is not None or job.state != "queued":
                continue
            wanted = job.site == site or (job.site is None and len(chosen) < room and self.fleet.jobs[site][position])
            if wanted and all(before in chosen or self.jobs[before].state == "done" for before in earlier):
                chosen[position] = None
        for position in chosen:
            self.jobs[position].site, self.jobs[position].part = site, len(self.state.parts)
        if chosen:
            self.state.parts.append(Part(site, sorted(chosen)))
        return bool(chosen)

    def _room(self, site: int) -> int:
        """Jobs of unknown length go out in ever smaller lots, as each host runs short: guided self-scheduling."""
        if not self.fleet.guessed:
            return 0
        cores, waiting = self.fleet.hosts[site].cores, len(self._waiting())
        held = sum(job.site == site and job.part is not None and job.state in UNFINISHED for job in self.jobs)
        lot = waiting * cores // (4 * self.fleet.first_cores[-1])
        return max(lot, cores - held) if held <= cores else 0

    def _waiting(self) -> list[JobEntry]:
        return [job for job in self.jobs if job.part is None and job.state == "queued"]

    def _unfinished(self, number: int) -> list[JobEntry]:
        jobs = (self.jobs[position] for position in self.state.parts[number].jobs)
        return [job for job in jobs if job.part == number and job.state in UNFINISHED]


def _names(jobs: list[JobEntry]) -> str:
    more = f" and {len(jobs) - _MOST_NAMES:,} more" if len(jobs) > _MOST_NAMES else ""
    return ", ".join(job.id[:80] for job in jobs[:_MOST_NAMES]) + more
