"""Answering for a batch on a cluster as a daemon does for its own: from the files that its coordinator writes."""

import time
from pathlib import Path
from typing import Any

from simsched.client import messages
from simsched.client.job_status import may_retry, nothing_to_retry
from simsched.cluster.batches.records import Order
from simsched.cluster.batches.shelf import BatchFolder, is_locked
from simsched.model import InputError, SimschedError

MOST_STARTS = 4  # of coordinators that get nothing done
_SECONDS_BETWEEN_LOOKS = 0.05


class Handle:
    """It starts a coordinator where one is missing."""

    def __init__(self, folder: BatchFolder, home: Path) -> None:
        self.folder, self._home = folder, home
        self._starts, self._last_summary = 0, dict[str, Any]()

    def summary(self) -> dict[str, Any]:
        attended, summary = is_locked(self.folder.lock), self.folder.document("summary")
        if summary != self._last_summary:
            self._starts, self._last_summary = 0, summary
        if summary["finished"] is None and not attended:
            self._start_coordinator()
        return summary

    def job(self, name: str | None) -> dict[str, Any]:
        """Without a name, the only one."""
        found = [job for job in self._jobs() if name in (None, job["id"])]
        if len(found) != 1:
            cause = "has several jobs, so name one" if found else f"has no job {str(name)[:200]!r}"
            raise InputError(f"batch {self.folder.id} {cause}; `simsched status {self.folder.id}` lists them")
        return found[0]

    def answer(self, request: messages.AboutBatch) -> dict[str, Any]:
        folder = self.folder
        match request:
            case messages.Scenario():
                return folder.document("scenario")
            case messages.Wait(timeout=seconds):
                deadline = time.monotonic() + seconds
                while (summary := self.summary())["finished"] is None and time.monotonic() < deadline:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
                return summary
            case messages.Cancel(job=name):
                if name is not None:
                    self.job(name)
                if self.summary()["finished"] is None:
                    self._order(Order("cancel", name))
            case messages.Pause() | messages.Resume():
                if (summary := self.summary())["finished"] is not None:
                    raise InputError(f"batch {folder.id} has finished ({summary['state']})")
                self._order(Order(str(request.__struct_config__.tag)))
            case messages.Retry(cancelled=cancelled):
                self._check_retry(cancelled)
                self._order(Order("retry", cancelled=cancelled))
        self.summary()
        return folder.document("status") | {"plan": folder.document("plan")}

    def _jobs(self) -> list[dict[str, Any]]:
        return list(self.folder.document("status")["jobs"])

    def _check_retry(self, cancelled: bool) -> None:
        from simsched.formats.scenario_document import from_document

        jobs, earlier = self._jobs(), from_document(self.folder.document("scenario")).predecessors
        for job, before in zip(jobs, earlier, strict=True):
            if may_retry(job["state"], job["reason"], cancelled, (jobs[own]["state"] for own in before)):
                return
        raise InputError(nothing_to_retry(self.folder.id, any(job["state"] == "cancelled" for job in jobs)))

    def _order(self, order: Order) -> None:
        placed = self.folder.place(order)
        while placed.exists():
            if not is_locked(self.folder.lock) and placed.exists():
                self._start_coordinator()
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _start_coordinator(self) -> None:
        from simsched.cluster.batches.detaching import start_detached

        folder = self.folder
        if self._starts >= MOST_STARTS:
            raise SimschedError(f"the coordinator of batch {folder.id} keeps ending; see {folder.log}")
        self._starts += start_detached("coordinator", folder.lock, folder.log, str(folder.path), home=self._home)
