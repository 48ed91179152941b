"""A client that knows the batches on clusters (c1, c2, …) as well as the daemon's."""

import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simsched.client import messages
from simsched.client.batch import Batch
from simsched.client.client import BatchId, Client
from simsched.cluster.batches.records import UNFINISHED, Order, Submission
from simsched.cluster.batches.shelf import BATCH_ID, BatchFolder, Shelf, is_locked
from simsched.model import InputError, SimschedError

if TYPE_CHECKING:
    from pathlib import Path

    from simsched.cluster.batches.logs import LogReader

MOST_RESTARTS = 3
_SECONDS_BETWEEN_LOOKS = 0.05


class ClusterClient(Client):
    """It answers from the files that a batch's coordinator writes, and starts a coordinator where one is missing."""

    def __enter__(self) -> "ClusterClient":
        return self

    def __exit__(self, *_: object) -> None:
        self._connections.close()

    @property
    def home(self) -> "Path":
        return self._transport.folder.home

    @property
    def is_remote(self) -> bool:
        return self._transport.address is not None

    def batches(self, finished: int = 20) -> list[Batch]:
        own = [Batch(self._summary(folder)) for folder in self._folders()]
        if not own:
            return super().batches(finished)
        found = sorted(super().batches(finished) + own, key=lambda batch: -batch.document["submitted"])
        surplus = {*[batch.id for batch in found if batch.finished][finished:]}
        return [batch for batch in found if batch.id not in surplus]

    def clean(
        self, batches: Sequence[BatchId] = (), *, older_than: float = 0.0, keep_failed: bool = False
    ) -> list[str]:
        names = dict.fromkeys(batch.id if isinstance(batch, Batch) else str(batch) for batch in batches)
        others = [name for name in names if not self._is_on_cluster(name)]
        chosen = []
        for folder in [self._shelf.find(name) for name in names if name not in others] if names else self._folders():
            summary = folder.document("summary")
            if summary["finished"] is None and names:
                raise InputError(f"batch {folder.id} has not finished; `simsched cancel {folder.id}` ends it")
            old = summary["finished"] is not None and summary["finished"] <= time.time() - older_than
            if names or (old and not (keep_failed and summary["state"] == "failed")):
                chosen.append(folder)
        deleted = super().clean(others, older_than=older_than, keep_failed=keep_failed) if others or not names else []
        for folder in chosen:
            shutil.rmtree(folder.path)
        return deleted + [folder.id for folder in chosen]

    def _ask(self, request: messages.AboutBatch) -> Any:
        if not self._is_on_cluster(request.batch):
            return super()._ask(request)
        folder = self._shelf.find(request.batch)
        match request:
            case messages.Scenario():
                return folder.document("scenario")
            case messages.Wait(timeout=seconds):
                deadline = time.monotonic() + seconds
                while (summary := self._summary(folder))["finished"] is None and time.monotonic() < deadline:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
                return summary
            case messages.Logs():
                return self._log_chunk(folder, request)
            case messages.Cancel(job=name):
                if name is not None:
                    _job(folder, name)
                if self._summary(folder)["finished"] is None:
                    self._order(folder, Order("cancel", name))
            case messages.Pause() | messages.Resume():
                if (summary := self._summary(folder))["finished"] is not None:
                    raise InputError(f"batch {folder.id} has finished ({summary['state']})")
                self._order(folder, Order(str(request.__struct_config__.tag)))
            case messages.Retry(cancelled=cancelled):
                from simsched.cluster.batches.ledger import may_retry

                if not any(may_retry(job["state"], job["reason"], cancelled) for job in _jobs(folder)):
                    raise InputError(f"batch {folder.id} has no failed, interrupted or skipped job to retry")
                self._order(folder, Order("retry", cancelled=cancelled))
        self._summary(folder)
        return folder.document("status") | {"plan": folder.document("plan")}

    def _is_on_cluster(self, batch: str) -> bool:
        return not self.is_remote and bool(BATCH_ID.fullmatch(batch))

    def _folders(self) -> list[BatchFolder]:
        return [] if self.is_remote else self._shelf.all()

    def _summary(self, folder: BatchFolder) -> dict[str, Any]:
        attended, summary = is_locked(folder.lock), folder.document("summary")
        if summary["finished"] is None and not attended:
            self._start_coordinator(folder)
        return summary

    def _order(self, folder: BatchFolder, order: Order) -> None:
        placed = folder.place(order)
        while placed.exists():
            if not is_locked(folder.lock) and placed.exists():
                self._start_coordinator(folder)
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _start_coordinator(self, folder: BatchFolder) -> None:
        from simsched.cluster.batches.detaching import start_detached

        if self._starts.count(folder.id) > MOST_RESTARTS:
            raise SimschedError(f"the coordinator of batch {folder.id} keeps ending; see {folder.log}")
        if start_detached("coordinator", folder.lock, folder.log, str(folder.path), home=self.home):
            self._starts.append(folder.id)

    def _log_chunk(self, folder: BatchFolder, request: messages.Logs) -> Any:
        self._summary(folder)
        job = _job(folder, request.job)
        ended = job["state"] not in UNFINISHED
        if job["host_batch"] is None:
            return {"size": 0, "ended": ended, "data": ""}
        if folder.id not in self._readers:
            from simsched.cluster.batches.logs import LogReader

            self._readers[folder.id] = LogReader(folder.read("submission", Submission), self._connections)
        return self._readers[folder.id].chunk(job, request.offset)

    @cached_property
    def _shelf(self) -> Shelf:
        return Shelf(self.home)

    @cached_property
    def _connections(self) -> ExitStack:
        return ExitStack()

    @cached_property
    def _readers(self) -> "dict[str, LogReader]":
        return {}

    @cached_property
    def _starts(self) -> list[str]:
        return []


def _jobs(folder: BatchFolder) -> list[dict[str, Any]]:
    return list(folder.document("status")["jobs"])


def _job(folder: BatchFolder, name: str | None) -> dict[str, Any]:
    found = [job for job in _jobs(folder) if name in (None, job["id"])]
    if len(found) != 1:
        cause = "has several jobs, so name one" if found else f"has no job {str(name)[:200]!r}"
        raise InputError(f"batch {folder.id} {cause}; `simsched status {folder.id}` lists them")
    return found[0]
