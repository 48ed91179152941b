"""The folders in which batches on clusters are kept, one for each."""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import msgspec

from simsched.client.messages import to_json
from simsched.cluster.batches.records import VERSION, Order
from simsched.model import InputError, SimschedError

Record = TypeVar("Record")
BATCH_ID = re.compile(r"c[0-9]{1,18}")
_PART_NAME = re.compile(rf"part of ({BATCH_ID.pattern}) .*\[(\S+) part [0-9]+\]", re.DOTALL)


def private_folder(home: Path, *names: str) -> Path:
    """It holds submitters' environments, and the home may be public."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    (home / "cluster").mkdir(mode=0o700, exist_ok=True)
    (folder := home.joinpath("cluster", *names)).mkdir(parents=True, exist_ok=True)
    return folder


def take_lock(path: Path, *, shared: bool = False, wait: bool = False) -> IO[bytes] | None:
    """A lock that lasts until the file is closed or this process ends; None if another has it."""
    import fcntl

    file = path.open("ab")
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        file.close()
        return None
    return file


def is_locked(path: Path) -> bool:
    if file := take_lock(path):
        file.close()
    return file is None


def write_whole(path: Path, value: object) -> None:
    """After a crash, the file holds this value or the one before."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with draft.open("w") as file:
        file.write(to_json(value))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class BatchFolder:
    """The submitter writes `submission`, `scenario` and `plan`; the coordinator `state`, `status` and `summary`."""

    def __init__(self, path: Path) -> None:
        self.path, self.id = path, path.name
        self.lock, self.log = path / "coordinator.lock", path / "coordinator.log"

    def write(self, name: str, value: object) -> None:
        write_whole(self.path / f"{name}.json", value)

    def document(self, name: str) -> dict[str, Any]:
        path = self.path / f"{name}.json"
        try:
            found = json.loads(path.read_bytes())
            version = found["version"]
        except (ValueError, TypeError, KeyError):
            raise SimschedError(f"{path} is damaged; delete its folder to forget batch {self.id}") from None
        if version != VERSION:
            raise SimschedError(f"{path} is of version {version!r}, and this simsched reads version {VERSION}")
        return dict(found)

    def read(self, name: str, kind: type[Record]) -> Record:
        return msgspec.convert(self.document(name), kind)

    def place(self, order: Order) -> Path:
        """The file stays until the coordinator has carried the order out."""
        write_whole(path := self.path / f"order-{time.time_ns():020}-{os.getpid()}.json", order)
        return path

    def orders(self) -> dict[Path, Order]:
        paths = sorted(self.path.glob("order-*.json"))
        return {path: msgspec.convert(json.loads(path.read_bytes()), Order) for path in paths}


class Shelf:
    def __init__(self, home: Path) -> None:
        self._home, self._path = home, home / "cluster" / "batches"

    def all(self) -> list[BatchFolder]:
        """Newest first. The summary is written last, so a folder without one was never a batch."""
        paths = (path.parent for path in self._path.glob("c*/summary.json") if BATCH_ID.fullmatch(path.parent.name))
        return [BatchFolder(path) for path in sorted(paths, key=lambda path: -int(path.name[1:]))]

    def find(self, batch: str) -> BatchFolder:
        if not (self._path / batch / "summary.json").exists():
            raise InputError(f"there is no batch {batch!r}; `simsched status` lists them")
        return BatchFolder(self._path / batch)

    def whole_of(self, name: str) -> str | None:
        """The batch here that a daemon's batch of this name is a part of."""
        found = _PART_NAME.fullmatch(name)
        if not found or not (self._path / found[1] / "summary.json").exists():
            return None
        return found[1] if self.find(found[1]).document("submission")["key"] == found[2] else None

    @contextmanager
    def alone(self) -> Iterator[None]:
        lock = take_lock(private_folder(self._home, "batches") / "lock", wait=True)
        assert lock
        with lock:
            yield

    def new(self) -> BatchFolder:
        """Call this while `alone`. No id is given twice, even after `clean`."""
        counter = self._path / "last.json"
        write_whole(counter, number := (json.loads(counter.read_bytes()) if counter.exists() else 0) + 1)
        (path := self._path / f"c{number}").mkdir()
        return BatchFolder(path)
