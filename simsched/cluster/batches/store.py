"""The folders in which batches on clusters are kept, one for each."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from simsched.client.cluster_names import cluster_batches_folder, is_cluster_batch, parse_part_name
from simsched.cluster.batches.files import private_folder, take_lock, write_whole
from simsched.cluster.batches.records import STATE_VERSION, VERSION, LedgerState, Submission, UserOrder, upgrade_state
from simsched.model import InputError, SimschedError


class BatchFolder:
    """The submitter writes `submission`, `scenario` and `plan`; the coordinator `state`, `status` and `summary`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.id = path.name
        self.lock = path / "coordinator.lock"
        self.log = path / "coordinator.log"

    def write(self, name: str, value: object) -> None:
        write_whole(self.path / f"{name}.json", value)

    def document(self, name: str, latest_version: int = VERSION) -> dict[str, Any]:
        path = self.path / f"{name}.json"
        try:
            found = json.loads(path.read_bytes())
            version = found["version"]
        except (ValueError, TypeError, KeyError):
            raise SimschedError(f"{path} is damaged; delete its folder to forget batch {self.id}") from None
        if version not in range(1, latest_version + 1):
            raise SimschedError(f"{path} is of version {version!r}, and this simsched reads up to {latest_version}")
        return dict(found)

    def submission(self) -> Submission:
        return msgspec.convert(self.document("submission"), Submission)

    def state(self) -> LedgerState:
        return msgspec.convert(upgrade_state(self.document("state", STATE_VERSION)), LedgerState)

    def place(self, order: UserOrder) -> Path:
        """The file stays until the coordinator has carried the order out."""
        path = self.path / f"order-{time.time_ns():020}-{os.getpid()}.json"
        write_whole(path, order)
        return path

    def orders(self) -> dict[Path, UserOrder]:
        paths = sorted(self.path.glob("order-*.json"))
        return {path: msgspec.convert(json.loads(path.read_bytes()), UserOrder) for path in paths}


class ClusterStore:
    """The batches that were submitted to clusters from one home."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self._path = cluster_batches_folder(home)

    def all(self) -> list[BatchFolder]:
        """Newest first. The summary is written last, so a folder without one was never a batch."""
        paths = (path.parent for path in self._path.glob("c*/summary.json") if is_cluster_batch(path.parent.name))
        return [BatchFolder(path) for path in sorted(paths, key=lambda path: -int(path.name[1:]))]

    def find(self, batch: str) -> BatchFolder:
        if not self._has(batch):
            raise InputError(f"there is no batch {batch!r}; `simsched status` lists them")
        return BatchFolder(self._path / batch)

    def whole_of(self, name: str) -> str | None:
        """The batch here that a daemon's batch of this name is a part of."""
        if (parsed := parse_part_name(name)) is None:
            return None
        batch, key = parsed
        return batch if self._has(batch) and self.find(batch).document("submission")["key"] == key else None

    @contextmanager
    def locked(self) -> Iterator[None]:
        lock = take_lock(private_folder(self._home, "batches") / "lock", wait=True)
        assert lock
        with lock:
            yield

    def new(self) -> BatchFolder:
        """Call this while `locked`. No id is given twice, even after `clean`."""
        counter = self._path / "last.json"
        number = json.loads(counter.read_bytes()) + 1 if counter.exists() else 1
        write_whole(counter, number)
        path = self._path / f"c{number}"
        path.mkdir()
        return BatchFolder(path)

    def _has(self, batch: str) -> bool:
        return (self._path / batch / "summary.json").exists()
