"""What the coordinator has a worker do on its host. A visit states how things should be, so it can be repeated."""

import asyncio
import json
import logging
import shutil
import socket
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from simsched.client.batch import Batch
from simsched.client.client import Client
from simsched.client.folder import Folder
from simsched.client.messages import Logs, to_json
from simsched.client.transport import Transport
from simsched.cluster.batches.detaching import start_detached
from simsched.cluster.batches.shelf import private_folder, take_lock, write_whole
from simsched.home import home
from simsched.model import InputError, Scenario

ATTENDED, GUARDED, PARTS, FENCED = "worker.lock", "guard.lock", "parts.json", "fenced.json"
LOG_TIMEOUT = 300.0  # seconds

_attending: dict[str, IO[bytes] | None] = {}  # by batch: the lock that tells the guard that this worker lives

# A worker would log each visit, several times a second for as long as the batch runs.
logging.getLogger("distributed.worker").addFilter(lambda record: record.args != ("pay",))


@dataclass(frozen=True)
class Wish:
    """How one part should stand."""

    number: int
    batch: str | None  # the daemon's id, once it is known
    scenario: Scenario | None  # until then; none if the part is no longer wanted
    options: dict[str, Any]  # of `Client.submit`
    seen: str
    paused: bool
    cancelled: bool
    cancelled_jobs: list[str]


@dataclass(frozen=True)
class Answer:
    number: int
    seen: str = ""
    document: dict[str, Any] | None = None  # the batch's status, unless it is as last seen
    age: float | None = None  # seconds since it started, so that the hosts' clocks need not agree
    refusal: str | None = None  # why the daemon does not have it
    fenced: bool = False  # the guard has cancelled it


@dataclass(frozen=True)
class Visit:
    key: str
    lost_after: float | None  # None where no job can move, so that no guard is needed
    wishes: list[Wish] = field(default_factory=list)


def identity() -> str:
    return f"{socket.gethostname()}:{home()}"


async def pay(visit: Visit) -> list[Answer]:
    """Off the worker's event loop, and beside its tasks rather than behind them."""
    return await asyncio.to_thread(_pay, visit)


def leave(key: str) -> None:
    """The batch has finished, so its guard may go."""
    shutil.rmtree(home() / "cluster" / "guests" / key, ignore_errors=True)
    if lock := _attending.pop(key, None):
        lock.close()


def log_chunk(batch: str, job: str, offset: int) -> Any:
    return Transport(Folder(), None, None, LOG_TIMEOUT).ask(Logs(batch, job, offset))


async def fetch_log_chunk(batch: str, job: str, offset: int) -> Any:
    return await asyncio.to_thread(log_chunk, batch, job, offset)


def read_ids(path: Path) -> dict[str, str]:
    """The daemon's ids of parts, by their numbers."""
    return dict(json.loads(path.read_bytes())) if path.exists() else {}


def parts_here(client: Client, folder: Path) -> dict[str, str]:
    """The same for this host. A worker can die between handing a part over and noting it, so its name tells too."""
    marks = ((batch.name.rpartition(f"[{folder.name} part "), batch.id) for batch in client.batches(0))
    return read_ids(folder / PARTS) | {number.removesuffix("]"): id for (_, mark, number), id in marks if mark}


def _pay(visit: Visit) -> list[Answer]:
    folder, client = private_folder(home(), "guests", visit.key), Client()
    if visit.key not in _attending:
        _attending[visit.key] = take_lock(folder / ATTENDED, shared=True, wait=True)
    turn = take_lock(folder / "visit.lock", wait=True)  # a visit that was given up on may still be under way
    assert turn
    with turn:
        if visit.lost_after is not None:
            arguments = str(folder), str(visit.lost_after)
            start_detached("guard", folder / GUARDED, folder / "guard.log", *arguments, home=home())
        unfinished = {batch.id: batch for batch in client.batches(0)}
        return [_grant(client, folder, wish, unfinished) for wish in visit.wishes]


def _grant(client: Client, folder: Path, wish: Wish, unfinished: dict[str, Batch]) -> Answer:
    try:
        if (name := wish.batch or _hand_over(client, folder, wish)) is None:
            return Answer(wish.number, refusal="it was called off before it reached its host")
        batch = unfinished.get(name) or client.status(name)
        if not batch.finished:
            for job in wish.cancelled_jobs:
                batch = client.cancel(name, job)
            if wish.cancelled:
                batch = client.cancel(name)
            elif wish.paused != (batch.state == "paused"):
                batch = _pause(client, name, wish.paused)
        if (seen := _digest(batch)) == wish.seen:
            return Answer(wish.number, seen)
        batch = batch if batch.jobs else client.status(name)
    except InputError as error:
        return Answer(wish.number, refusal=str(error))
    started, fenced = batch.document["started"], name in read_ids(folder / FENCED).values()
    age = None if started is None else time.time() - started
    return Answer(wish.number, _digest(batch), batch.document | {"plan": None}, age, fenced=fenced)


def _hand_over(client: Client, folder: Path, wish: Wish) -> str | None:
    """The daemon answers a token that it has seen with the batch that it made then."""
    known = parts_here(client, folder)
    if wish.scenario is None:
        return known.get(str(wish.number))
    title = f"{wish.options.get('name', '')[:100]} [{folder.name} part {wish.number}]".lstrip()
    options: dict[str, Any] = {**wish.options, "token": f"cluster-{folder.name}-{wish.number}", "name": title}
    name = client.submit(wish.scenario, **options).id
    write_whole(folder / PARTS, known | {str(wish.number): name})
    return name


def _pause(client: Client, name: str, paused: bool) -> Batch:
    try:
        return client.pause(name) if paused else client.resume(name)
    except InputError:  # it has just finished
        return client.status(name)


def _digest(batch: Batch) -> str:
    return to_json([batch.state, sorted(batch.counts.items()), batch.document["problem"]])
