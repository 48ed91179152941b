"""Matching the store with the supervisor's records, after either has been away."""

from collections.abc import Iterable

from simsched.dispatching.states import JobState

from .batch import ActiveBatch
from .records import JobRecord, SpanSetting
from .supervisor import messages
from .supervisor.messages import LaunchRecord, Span

Launches = dict[int, tuple[ActiveBatch, JobRecord]]


def match(batches: Iterable[ActiveBatch], launches: Launches, records: dict[int, LaunchRecord], epoch: str) -> None:
    """Complete each of `launches` and `records` from the other, and bring the live jobs' states up to date."""
    by_origin = {batch.header.origin: batch for batch in batches}
    for launch, record in records.items():
        if (owner := by_origin.get(record["origin"])) and (unstored := owner.catch_up(record)):
            launches[launch] = owner, unstored
    for launch, (batch, job) in launches.items():
        if launch not in records:
            records[launch] = _missing_record(launch, batch, epoch)
        elif not records[launch].get("ended"):
            span = Span(*records[launch]["spans"][-1])
            job.cpus = SpanSetting(*span.note).cpus
            batch.life.move(job, JobState.RUNNING if span.end is None else JobState.SUSPENDED, job.reason)


def _missing_record(launch: int, batch: ActiveBatch, epoch: str) -> LaunchRecord:
    """A launch that an unbroken journal lacks never started. Otherwise it may have, and must not start again."""
    record = LaunchRecord(launch=launch, job=[], origin=0.0, spans=[], timeout=None, ended=True, cause=messages.REFUSED)
    if batch.header.epoch != epoch:
        rebooted = batch.header.boot != messages.boot_id()
        record["cause"] = messages.INTERRUPTED
        record["reason"] = "the machine was restarted" if rebooted else "its record was lost"
    return record
