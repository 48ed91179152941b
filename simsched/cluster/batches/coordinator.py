"""The process that sees a batch through: it visits each host, hands over what is ready, and keeps the ledger.

All that it knows is on disk before it acts on it, so another can take over from it at any moment.
"""

import logging
import os
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from simsched.client.job_status import UNFINISHED
from simsched.cluster.batches.fleet import Fleet
from simsched.cluster.batches.ledger import Ledger
from simsched.cluster.batches.publishing import publish
from simsched.cluster.batches.records import Part, State, Submission
from simsched.cluster.batches.roster import Roster
from simsched.cluster.batches.shelf import BatchFolder
from simsched.cluster.batches.visit import Answer, Visit, Wish, leave, pay
from simsched.cluster.connection import LOCAL, connect
from simsched.model import SimschedError

SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 0.25  # seconds between visits: just after news, and without any
SECONDS_BETWEEN_CONNECTIONS = 1.0

log = logging.getLogger("simsched")


class Coordinator:
    def __init__(self, folder: BatchFolder) -> None:
        self._folder, self._submission = folder, folder.read("submission", Submission)
        self._state = folder.read("state", State)
        fleet = Fleet(self._submission.sites, self._submission.settings)
        self._ledger = Ledger(fleet, self._state, self._submission.fail_fast)
        self._origin = 0.0  # the batch's start, on the monotonic clock
        self._visitors = ThreadPoolExecutor(4 * len(fleet.hosts))
        self._visits: dict[int, Future[tuple[list[Answer], float]]] = {}
        self._silent: dict[int, tuple[float, str]] = {}  # by site: since when, and why
        self._held_up: dict[int, str] = {}  # by part: what its daemon says
        self._changed, self._problem = True, ""

    def run(self) -> None:
        while True:
            try:
                with connect(self._submission.address) as client:
                    self._follow(Roster(client))
                    return
            except SimschedError as error:
                log.warning("%s", error)
                if self._do_without_scheduler(str(error)):
                    return
                time.sleep(SECONDS_BETWEEN_CONNECTIONS)

    @property
    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _follow(self, roster: Roster) -> None:
        self._state.started = self._state.started or time.time()
        self._origin = time.monotonic() - max(time.time() - self._state.started, 0.0)
        self._changed = True
        self._silent.clear()
        self._visits.clear()
        pause = SHORTEST_PAUSE
        while True:
            began, present = time.monotonic(), roster.workers()
            workers = {site: present.get(own.identity) for site, own in enumerate(self._submission.sites)}
            for site, worker in workers.items():
                self._listen(site, worker)
            orders = self._obey()
            due = {site: worker for site, worker in workers.items() if worker and site not in self._visits}
            for site in due.keys() - self._state.lost:
                self._changed |= self._ledger.form_part(site)
            pause = SHORTEST_PAUSE if self._changed else min(1.3 * pause, LONGEST_PAUSE)
            troubles = (f"host {self._ledger.fleet.names[site]} {why}" for site, (_, why) in self._silent.items())
            if self._store("; ".join([*troubles, *dict.fromkeys(self._held_up.values())]), orders):
                with suppress(Exception):  # a guard that is not told ends with its worker
                    roster.client.run(leave, self._submission.key, workers=[*due.values()], on_error="ignore")
                return
            for site, worker in due.items():
                self._visits[site] = self._visitors.submit(self._visit, roster, worker, self._wishes(site))
            time.sleep(max(pause, 3 * (time.monotonic() - began) if len(self._state.jobs) > 1000 else 0))

    def _do_without_scheduler(self, problem: str) -> bool:
        """The hosts may be well, so none counts as lost, unless the user wants an end. Says whether it has come."""
        orders = self._obey()
        if self._state.cancelled:
            for site in {part.site for part in self._state.parts if not part.closed} - set(self._state.lost):
                self._ledger.lose(site)
        return self._store(problem, orders)

    def _obey(self) -> list[Path]:
        orders = self._folder.orders()
        for order in orders.values():
            self._ledger.obey(order)
            self._changed = True
        return list(orders)

    def _store(self, problem: str, orders: list[Path]) -> bool:
        """Says whether the batch has finished."""
        state = self._state
        if self._changed or problem != self._problem or self._ledger.over:
            state.finished = (state.finished or time.time()) if self._ledger.over else None
            if state.finished and all(job.state == "done" for job in state.jobs):
                state.context = None
            publish(self._folder, self._submission, self._ledger, None if state.finished else problem or None)
            self._changed, self._problem = False, problem
        for path in orders:
            path.unlink()
        return bool(state.finished)

    def _listen(self, site: int, worker: str | None) -> None:
        """Take in the last visit. A slow host is not lost: only one without a worker, or whose visits fail."""
        trouble = None if worker else "has no worker"
        if (visit := self._visits.get(site)) and (visit.done() or not worker):
            del self._visits[site]
            if visit.done() and (error := visit.exception()):
                trouble = trouble or f"does not answer: {error}"
            elif visit.done():
                self._hear(site, *visit.result())
        if trouble and site not in self._state.lost:
            since = self._silent.get(site, (self._now,))[0]
            self._silent[site] = since, trouble
            if self._now - since >= self._submission.lost_after:
                del self._silent[site]
                self._ledger.lose(site)
                self._held_up.clear()
                self._changed = True

    def _hear(self, site: int, answers: list[Answer], at: float) -> None:
        self._silent.pop(site, None)
        if site in self._state.lost:
            self._ledger.regain(site)
            self._changed = True
        for answer in (own for own in answers if own.document or own.refusal):
            self._ledger.hear(answer, at)
            self._changed = True
            self._held_up.pop(answer.number, None)
            if answer.document and answer.document["problem"]:
                self._held_up[answer.number] = f"on {self._ledger.fleet.names[site]}, {answer.document['problem']}"

    def _visit(self, roster: Roster, worker: str, wishes: list[Wish]) -> tuple[list[Answer], float]:
        submission = self._submission  # a local cluster's only worker ends with this process, and returns with the next
        visit = Visit(submission.key, None if submission.address == LOCAL else submission.lost_after, wishes)
        return roster.client.run(pay, visit, workers=[worker])[worker], self._now

    def _wishes(self, site: int) -> list[Wish]:
        parts = enumerate(self._state.parts)
        return [self._wish(number, part) for number, part in parts if part.site == site and not part.closed]

    def _wish(self, number: int, part: Part) -> Wish:
        state, jobs = self._state, [self._state.jobs[position] for position in part.jobs]
        unwanted = part.abandoned or state.cancelled or state.halted
        scenario, options = None, {}
        if part.batch is None and not unwanted:
            scenario = self._ledger.fleet.part(part.site, part.jobs, self._now, [job.spent for job in jobs])
            options = self._options(part.site)
        called_off = [job.id for job in jobs if job.cancelled and job.part == number and job.state in UNFINISHED]
        return Wish(number, part.batch, scenario, options, part.seen, state.paused, unwanted, called_off)

    def _options(self, site: int) -> dict[str, Any]:
        """Jobs get the submitter's environment, and so nothing of the worker's."""
        submission, context = self._submission, self._state.context
        assert context
        return msgspec.structs.asdict(submission.planning) | {
            "name": f"part of {self._folder.id} {submission.name}",
            "fail_fast": submission.fail_fast,
            "priority": submission.priority,
            "cwd": context.cwd,
            "env": context.env | {"SIMSCHED_HOST": submission.sites[site].name},
            "umask": context.umask,
        }


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s")
    Coordinator(BatchFolder(Path(sys.argv[1]))).run()
    os._exit(0)  # without waiting for visits to lost hosts
