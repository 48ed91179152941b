"""`simsched.Client`: it knows the batches on clusters (c1, c2, …) as well as the daemon's."""

import shutil
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from simsched.client import messages
from simsched.client.batch import Batch
from simsched.client.client import BatchId, id_of, log_chunks
from simsched.client.client import Client as DaemonClient
from simsched.cluster.batches.handle import Handle
from simsched.cluster.batches.shelf import BATCH_ID, Shelf
from simsched.model import InputError


class Client(DaemonClient):
    """Talks to this user's daemon, and starts it if need be; or, given `address` and `key`, to another machine's.

    `home` stands for SIMSCHED_HOME. `timeout` is how many seconds an answer may take. Threads may share a client.
    Without an address it also takes the batches that were submitted to a cluster from this home.
    """

    @property
    def home(self) -> Path:
        return self._transport.folder.home

    @property
    def is_remote(self) -> bool:
        return self._transport.address is not None

    def batches(self, finished: int = 20) -> list[Batch]:
        own = [Batch(handle.summary()) for handle in self._all()]
        if not own:
            return super().batches(finished)
        found = sorted(super().batches(finished) + own, key=lambda batch: -batch.document["submitted"])
        surplus = {*[batch.id for batch in found if batch.finished][finished:]}
        return [batch for batch in found if batch.id not in surplus]

    def logs(self, batch: BatchId, job: str | None = None, *, follow: bool = False) -> Iterator[bytes]:
        if not self._is_on_cluster(name := id_of(batch)):
            yield from super().logs(batch, job, follow=follow)
            return
        from simsched.cluster.batches.logs import LogReader

        with LogReader(self._handle(name), job, follow) as reader:
            yield from log_chunks(reader.chunk, follow)

    def clean(
        self, batches: Sequence[BatchId] = (), *, older_than: float = 0.0, keep_failed: bool = False
    ) -> list[str]:
        names = dict.fromkeys(map(id_of, batches))
        others = [name for name in names if not self._is_on_cluster(name)]
        chosen = []
        for handle in [self._handle(name) for name in names if name not in others] if names else self._all():
            folder = handle.folder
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
        if self._is_on_cluster(request.batch):
            return self._handle(request.batch).answer(request)
        return super()._ask(request)

    def _is_on_cluster(self, batch: str) -> bool:
        return not self.is_remote and bool(BATCH_ID.fullmatch(batch))

    def _all(self) -> list[Handle]:
        return [] if self.is_remote else [Handle(folder, self.home) for folder in Shelf(self.home).all()]

    def _handle(self, batch: str) -> Handle:
        return self._handles.setdefault(batch, Handle(Shelf(self.home).find(batch), self.home))

    @cached_property
    def _handles(self) -> dict[str, Handle]:
        return {}
