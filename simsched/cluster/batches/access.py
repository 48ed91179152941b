"""What `simsched.Client` does with the batches that were submitted to clusters from its home."""

import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from simsched.client import messages
from simsched.client.client import log_chunks
from simsched.cluster.batches.handle import BatchHandle
from simsched.cluster.batches.store import ClusterStore
from simsched.model import InputError


class ClusterBatches:
    def __init__(self, home: Path) -> None:
        self._home = home
        self._store = ClusterStore(home)
        self._handles: dict[str, BatchHandle] = {}

    def summaries(self) -> list[dict[str, Any]]:
        """Newest first."""
        return [BatchHandle(folder, self._home).summary() for folder in self._store.all()]

    def answer(self, request: messages.AboutBatch) -> dict[str, Any]:
        """As a daemon would."""
        return self._handle(request.batch).answer(request)

    def logs(self, batch: str, job: str | None, follow: bool) -> Iterator[bytes]:
        from simsched.cluster.batches.logs import LogReader

        with LogReader(self._handle(batch), job, follow) as reader:
            yield from log_chunks(reader.chunk, follow)

    def check_finished(self, batches: Sequence[str]) -> None:
        for batch in batches:
            if self._store.find(batch).document("summary")["finished"] is None:
                raise InputError(f"batch {batch} has not finished; `simsched cancel {batch}` ends it")

    def finished(self, older_than: float, keep_failed: bool) -> list[str]:
        """The batches that `clean` deletes when none is named."""
        latest = time.time() - older_than
        chosen = []
        for folder in self._store.all():
            summary = folder.document("summary")
            is_old = summary["finished"] is not None and summary["finished"] <= latest
            if is_old and not (keep_failed and summary["state"] == "failed"):
                chosen.append(folder.id)
        return chosen

    def delete(self, batches: Sequence[str]) -> None:
        for batch in batches:
            shutil.rmtree(self._store.find(batch).path)

    def _handle(self, batch: str) -> BatchHandle:
        return self._handles.setdefault(batch, BatchHandle(self._store.find(batch), self._home))
