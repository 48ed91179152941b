"""Taking up batches in mid-course: matching the store with the supervisor's records, and telling the policy."""

import time
from collections.abc import Iterable

from simsched.client.job_status import UNFINISHED
from simsched.dispatching.actions import Adopted
from simsched.dispatching.exclusive.dispatcher import Dispatcher

from .batch import Batch
from .cores import Cores
from .records import JobRecord
from .supervisor import messages
from .supervisor.messages import Record


def match(
    batches: Iterable[Batch], launches: dict[int, tuple[Batch, JobRecord]], records: dict[int, Record], epoch: str
) -> None:
    """Complete each of `launches` and `records` from the other, and bring the live jobs' states up to date."""
    by_origin = {batch.header.origin: batch for batch in batches}
    for launch, record in records.items():
        if (owner := by_origin.get(record["origin"])) and (unstored := owner.catch_up(record)):
            launches[launch] = owner, unstored
    for launch, (batch, job) in launches.items():
        if launch not in records:
            records[launch] = _missing_record(launch, batch, epoch)
        elif not records[launch].get("ended"):
            _, end, (job.cpus, *_) = records[launch]["spans"][-1]
            batch.set(job, "running" if end is None else "suspended", job.reason)


def _missing_record(launch: int, batch: Batch, epoch: str) -> Record:
    """A launch that an unbroken journal lacks never started. Otherwise it may have, and must not start again."""
    record = Record(launch=launch, job=[], origin=0.0, spans=[], timeout=None, ended=True, cause=messages.REFUSED)
    if batch.header.epoch != epoch:
        rebooted = batch.header.boot != messages.boot_id()
        record["cause"] = messages.INTERRUPTED
        record["reason"] = "the machine was restarted" if rebooted else "its record was lost"
    return record


def enter(policy: Dispatcher, cores: Cores, batch: Batch) -> None:
    """Add the batch as it stands. One that needs more CPUs than there are stays out."""
    if not batch.cpus:
        return
    origin, begun = batch.header.origin, batch.begun()
    assert batch.plan and origin is not None
    policy.add(
        batch.id,
        batch.scenario,
        batch.plan,
        origin,
        priority=batch.header.priority,
        cores=cores.numbers(batch.cpus),
        done=[job.id for job in batch.jobs if job.state == "done"],
        dropped=[job.id for job in batch.jobs if job.state not in ("done", *UNFINISHED)],
        adopted={
            job.id: Adopted(cores.numbers(job.cpus), origin + (job.start or 0), job.state == "suspended")
            for job in begun
        },
    )
    for job in begun:
        if job.ending:
            policy.cancel(batch.id, time.monotonic(), job.id)
    if batch.header.paused:
        policy.pause(batch.id, time.monotonic())
