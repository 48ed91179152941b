"""A batch as clients are told it: its summary, its whole status, and why each queued job waits."""

import time
from functools import partial
from itertools import islice
from typing import Any

from simsched.model.readable import rough_duration
from simsched.store.records import Header

from ..batch import ActiveBatch
from ..services import Services

MOST_EXPLAINED = 500  # queued jobs of which the policy is asked why they wait; the rest are behind these
BEHIND = "other jobs go before it"


def summary(daemon: Services, number: int, stored: Header | None = None) -> dict[str, Any]:
    batch = daemon.active.get(number)
    if batch is None:
        unwritten = daemon.store.unwritten_header(number)
        header = unwritten or stored or daemon.archive.header(number)
        is_elsewhere = header.daemon != daemon.folder.number
        return header.summary(daemon.recorder.problem if unwritten else None) | {"elsewhere": is_elsewhere}
    batch.update_header()
    first = next(batch.table.queued(), None)
    return batch.header.summary(batch.problem or daemon.problem) | {
        "seconds_left": daemon.launcher.scheduler.seconds_left(number, time.monotonic()),
        "waiting": None if first is None else _why_waiting(daemon, batch, first),
    }


async def status_json(daemon: Services, number: int) -> str:
    batch = daemon.active.get(number)
    unwritten = daemon.store.unwritten_jobs(number) if daemon.recorder.problem else {}
    first_queued = islice(batch.table.queued(), MOST_EXPLAINED) if batch else ()
    explained = {position: _why_waiting(daemon, batch, position) for position in first_queued if batch}
    common = batch and _batch_obstacle(daemon, batch)

    def waiting(position: int) -> str | None:
        if batch is None or position >= len(batch.table):
            return None
        return explained.get(position) or common or _own_obstacle(batch, position) or BEHIND

    return await daemon.loop.in_thread(partial(daemon.archive.status, summary(daemon, number), unwritten, waiting))


def _why_waiting(daemon: Services, batch: ActiveBatch, position: int) -> str:
    return (
        _batch_obstacle(daemon, batch)
        or _own_obstacle(batch, position)
        or daemon.launcher.scheduler.why_waiting(batch.key, position, time.monotonic())
        or BEHIND
    )


def _batch_obstacle(daemon: Services, batch: ActiveBatch) -> str | None:
    """What holds up all of the batch's jobs."""
    if batch.header.paused or batch.header.abandoned:
        return f"the batch is paused; `simsched resume {batch.key}` continues it"
    if batch.is_paused:
        return "the job that submitted the batch is paused"
    if batch.is_due_to_plan:
        return "the batch is being planned"
    return "the batch is being simulated" if batch.header.simulate else batch.problem or daemon.problem


def _own_obstacle(batch: ActiveBatch, position: int) -> str | None:
    """What the job itself must wait for. Any thread may call this."""
    table = batch.table
    if (before := table.awaited_by(position)) is not None:
        return f"it comes after {table.stated.ids[before][:80]!r}, which is {table.states[before]}"
    elapsed = 0.0 if batch.header.origin is None else time.monotonic() - batch.header.origin
    if (seconds := table.stated.terms[position].release - elapsed) > 0:
        return f"its release is in {rough_duration(seconds)}"
    return None
