"""The coordinator is the process that runs one batch: it syncs each host, hands over what is ready, and stores it all.

All that it knows is on disk before it acts on it, so another can take over from it at any moment.
"""

import logging
import os
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from simsched.client.messages import to_json
from simsched.cluster.batches.host_sync import DesiredPart, PartReport, SyncRequest, release_host, sync_host
from simsched.cluster.batches.ledger import Ledger
from simsched.cluster.batches.migration import migrate
from simsched.cluster.batches.outcome import update_status
from simsched.cluster.batches.records import Part
from simsched.cluster.batches.store import BatchFolder, ClusterStore
from simsched.cluster.batches.workers import WorkerDirectory
from simsched.cluster.calls import call_on
from simsched.cluster.connection import LOCAL, check_releases, connect
from simsched.dispatching.states import UNFINISHED, BatchState
from simsched.home import home
from simsched.model import SimschedError
from simsched.store.packing import pack
from simsched.store.writer import StoreError
from simsched.system_errors import explain

SHORTEST_PAUSE = 0.05  # seconds between syncs, just after a change
LONGEST_PAUSE = 0.25  # after a while without any
PAUSE_GROWTH = 1.3
PAUSE_PER_CPU_SECOND = 3  # so that a large batch takes no more than a quarter of a CPU
SECONDS_BETWEEN_CONNECTIONS = 1.0
SECONDS_BETWEEN_WRITES = 1.0  # while they fail
LAST_SYNC_PATIENCE = 10.0  # seconds after the batch's end; a retry of the batch may have to wait as long

log = logging.getLogger("simsched")


class _Silence(NamedTuple):
    """Since when and why a host cannot be reached."""

    since: float
    cause: str


class Coordinator:
    def __init__(self, store: ClusterStore, folder: BatchFolder) -> None:
        self._folder = folder
        self._writer = store.writer()
        self._ledger = Ledger(store.load(folder.number))
        self._header = self._ledger.header
        self._submission = self._ledger.submission
        self._layout = self._ledger.layout
        self._scenario_document = store.document(folder.number, "scenario")
        self._context = store.archive.context(folder.number)
        self._origin = self._start_on_monotonic_clock()
        self._threads = ThreadPoolExecutor(4 * len(self._layout.hosts))
        self._syncs: dict[int, Future[tuple[list[PartReport], float]]] = {}  # by site
        self._silent: dict[int, _Silence] = {}  # by site
        self._part_problems: dict[int, str] = {}  # by part, as its daemon words them
        self._changed = True
        self._problem = ""
        self._awaits_workers = False  # the scheduler was gone, and no worker has come back to it yet

    def run(self) -> None:
        while True:
            try:
                with connect(self._submission.address) as client:
                    check_releases(client)  # a batch may have outlived an upgrade
                    self._sync_until_finished(WorkerDirectory(client))
                    return
            except SimschedError as error:
                log.warning("%s", error)
                self._awaits_workers = True
                if self._go_on_without_scheduler(str(error)):
                    return
                time.sleep(SECONDS_BETWEEN_CONNECTIONS)

    @property
    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _start_on_monotonic_clock(self) -> float:
        elapsed = time.time() - self._header.started if self._header.started else 0.0
        return time.monotonic() - max(elapsed, 0.0)

    def _sync_until_finished(self, directory: WorkerDirectory) -> None:
        self._header.started = self._header.started or time.time()
        self._origin = self._start_on_monotonic_clock()
        self._changed = True
        self._silent.clear()
        self._syncs.clear()
        pause = SHORTEST_PAUSE
        while True:
            began = time.thread_time()
            present = directory.workers()
            workers = {number: present.get(site.identity) for number, site in enumerate(self._submission.sites)}
            if self._awaits_workers:
                self._silent.clear()
                self._awaits_workers = not any(workers.values()) and not self._header.cancelled
            for site, worker in workers.items():
                self._check_host(site, worker)
            orders = self._apply_orders()
            due = {site: worker for site, worker in workers.items() if worker and site not in self._syncs}
            for site in due.keys() - self._ledger.lost_sites:
                self._changed |= self._ledger.form_part(site)
            pause = SHORTEST_PAUSE if self._changed else min(PAUSE_GROWTH * pause, LONGEST_PAUSE)
            if self._save(self._describe_problems(), orders):
                self._release_hosts(directory, workers)
                return
            for site, worker in due.items():
                self._syncs[site] = self._threads.submit(self._sync, directory, worker, self._desired_parts(site))
            time.sleep(max(pause, PAUSE_PER_CPU_SECOND * (time.thread_time() - began)))

    def _release_hosts(self, directory: WorkerDirectory, workers: dict[int, str | None]) -> None:
        """End the hosts' guards. A sync that is under way must end first, or it would start its guard again."""
        unfinished = wait(self._syncs.values(), LAST_SYNC_PATIENCE).not_done
        idle = [worker for site, worker in workers.items() if worker and self._syncs.get(site) not in unfinished]
        with suppress(Exception):  # a guard that is not told ends with its worker
            directory.client.run(release_host, self._submission.key, workers=idle, on_error="ignore")

    def _describe_problems(self) -> str:
        silences = [f"host {self._layout.names[site]} {silence.cause}" for site, silence in self._silent.items()]
        return "; ".join([*silences, *dict.fromkeys(self._part_problems.values())])

    def _go_on_without_scheduler(self, problem: str) -> bool:
        """Carry out orders and show the problem, and return whether the batch has finished.

        The hosts may be well, so none counts as lost unless the batch is cancelled.
        """
        orders = self._apply_orders()
        if self._header.cancelled:
            for site in {part.site for part in self._ledger.parts if not part.closed} - set(self._ledger.lost_sites):
                self._ledger.lose_host(site, self._now)
        return self._save(problem, orders)

    def _apply_orders(self) -> list[Path]:
        orders = self._folder.orders()
        for order in orders.values():
            self._ledger.apply_order(order)
            self._changed = True
        return list(orders)

    def _save(self, problem: str, orders: list[Path]) -> bool:
        """Store the batch if it has changed, and then delete the orders. Returns whether the batch has finished."""
        header = self._header
        if self._changed or problem != self._problem or self._ledger.over:
            header.finished = (header.finished or time.time()) if self._ledger.over else None
            lasting_problem = None if header.finished else problem or None
            for kind, document in update_status(self._ledger, self._scenario_document, lasting_problem).items():
                self._writer.put_document(header.id, kind, pack([to_json(document).encode()]))
            self._writer.put_header(header)
            for job in self._ledger.jobs:
                self._writer.put_job(header.id, job)
            if header.state is BatchState.DONE:  # no retry can need the submitter's environment
                self._writer.put_context(header.id, None)
            self._commit()
            self._changed = False
            self._problem = problem
        for path in orders:
            path.unlink()
        return bool(header.finished)

    def _commit(self) -> None:
        """Write the changes to disk, and wait for room if it is full. The hosts go on with the parts that they have."""
        for attempt in count():
            try:
                self._writer.commit()
                self._writer.sync()
                return
            except StoreError as error:
                if not attempt:
                    log.warning("%s", error)
                time.sleep(SECONDS_BETWEEN_WRITES)

    def _check_host(self, site: int, worker: str | None) -> None:
        """Record the site's last sync. A host is lost if it has no worker or its syncs fail, and not if it is slow."""
        trouble = None if worker else "has no worker"
        if (sync := self._syncs.get(site)) and (sync.done() or not worker):
            del self._syncs[site]
            if sync.done() and (error := sync.exception()):
                trouble = trouble or f"does not answer: {explain(error) if isinstance(error, OSError) else error}"
            elif sync.done():
                self._take_reports(site, *sync.result())
        if trouble and site not in self._ledger.lost_sites:
            since = self._silent[site].since if site in self._silent else self._now
            self._silent[site] = _Silence(since, trouble)
            if self._now - since >= self._submission.lost_after:
                del self._silent[site]
                self._ledger.lose_host(site, since)
                self._part_problems.clear()
                self._changed = True

    def _take_reports(self, site: int, reports: list[PartReport], received: float) -> None:
        self._silent.pop(site, None)
        if site in self._ledger.lost_sites:
            self._ledger.regain_host(site)
            self._changed = True
        for report in reports:
            if not report.document and not report.refusal:
                continue
            self._ledger.take_report(report, received)
            self._changed = True
            self._part_problems.pop(report.number, None)
            if report.document and report.document["problem"]:
                self._part_problems[report.number] = f"on {self._layout.names[site]}, {report.document['problem']}"

    def _sync(
        self, directory: WorkerDirectory, worker: str, parts: list[DesiredPart]
    ) -> tuple[list[PartReport], float]:
        # A local cluster needs no guard: its only worker ends with this process, and returns with the next.
        lost_after = None if self._submission.address == LOCAL else self._submission.lost_after
        request = SyncRequest(self._submission.key, lost_after, parts)
        return call_on(directory.client, worker, sync_host, request), self._now

    def _desired_parts(self, site: int) -> list[DesiredPart]:
        parts = enumerate(self._ledger.parts)
        return [self._desired_part(number, part) for number, part in parts if part.site == site and not part.closed]

    def _desired_part(self, number: int, part: Part) -> DesiredPart:
        paused = self._header.paused
        if part.abandoned or self._header.cancelled or self._ledger.is_halted:
            return DesiredPart(number, part.batch, None, {}, part.seen, paused, True, [])
        jobs = [self._ledger.jobs[position] for position in part.jobs]
        called_off = [job.id for job in jobs if job.called_off and job.part == number and job.state in UNFINISHED]
        if part.batch is not None:
            return DesiredPart(number, part.batch, None, {}, part.seen, paused, False, called_off)
        scenario = self._layout.part(part.site, part.jobs, self._now, [job.retried for job in jobs])
        return DesiredPart(number, None, scenario, self._options(part.site), part.seen, paused, False, called_off)

    def _options(self, site: int) -> dict[str, Any]:
        """How a part is submitted: with the submitter's context, but for what only holds on the submitter's host."""
        header, context = self._header, self._context
        env = context.env | {"SIMSCHED_HOST": self._layout.names[site]}
        return msgspec.structs.asdict(header.planning) | {
            "name": f"part of {self._folder.id} {header.name}",
            "fail_fast": header.fail_fast,
            "priority": header.priority,
            "context": msgspec.structs.replace(context, env=env, cpus=None, cgroups=None, process=None),
        }


def main(folder: BatchFolder) -> None:
    store = ClusterStore(home())
    migrate(store, folder, is_coordinator=True)
    Coordinator(store, folder).run()


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.raiseExceptions = False  # on a full disk
    main(BatchFolder(Path(sys.argv[1])))
    os._exit(0)  # without waiting for the syncs of lost hosts
