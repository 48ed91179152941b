"""The requests that cancel, pause, resume and retry a batch."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from simsched.client import messages
from simsched.dispatching.states import BatchState, CallOff, JobState
from simsched.model import InputError, SimschedError
from simsched.store.archive import batch_number
from simsched.store.records import Header, JobRecord

from ..batch import ActiveBatch
from ..batches.ownership import check_same_gpus, renewed_context
from ..loop import sleep
from ..network.gate import Endpoint
from ..services import Services
from .answers import status_json

TRY_AGAIN_AFTER = 0.05  # seconds


async def cancel(daemon: Services, request: messages.CancelRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    if daemon.header(number).finished is None:
        async with _own_batch(daemon, number) as batch:
            if request.job is None:
                if not batch.over:
                    batch.cancel()
            elif batch.header.simulate:
                raise InputError(f"batch {number} is simulated, and can only be cancelled whole")
            elif batch.table.states[position := batch.position_of(request.job)] is not JobState.DONE:
                batch.table.call_off([position], CallOff.CANCEL)
    # On a full disk the jobs are ended all the same, and the answer's `problem` says what is not stored yet.
    with suppress(SimschedError):
        await daemon.recorder.wait_until_on_disk()
    return await status_json(daemon, number)


async def pause(daemon: Services, request: messages.PauseRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    _check_pausable(daemon.header(number))
    async with _own_batch(daemon, number) as batch:
        batch.header.paused = True
        batch.save()
    await daemon.recorder.wait_until_on_disk()
    return await status_json(daemon, number)


async def resume(daemon: Services, request: messages.ResumeRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    _check_pausable(daemon.header(number))
    async with _own_batch(daemon, number) as batch:
        daemon.ownership.continue_here(batch, request.context)
        batch.header.paused = False
        batch.save()
    await daemon.recorder.wait_until_on_disk()
    return await status_json(daemon, number)


async def retry(daemon: Services, request: messages.RetryRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)

    def context_for(header: Header) -> messages.Context | None:
        is_erased = header.state is BatchState.DONE and request.job is not None
        return renewed_context(header, request.context) if is_erased else None

    if request.job is not None and daemon.header(number).simulate:
        raise InputError(f"batch {number} is simulated, and has no job to run again")
    if daemon.header(number).control.ends_with_writer:
        raise InputError(f"only the program that submitted batch {number} can use its results, so run that again")
    daemon.check_disk()
    while daemon.header(number).retry_token != request.token:
        async with _own_batch(daemon, number, context_for) as batch:
            is_finishing = batch.over and number in daemon.active
            if not is_finishing and batch.header.retry_token != request.token:
                _requeue(daemon, batch, request, None if endpoint.is_remote else request.context)
                break
        await sleep(TRY_AGAIN_AFTER)
    await daemon.recorder.wait_until_on_disk()
    return await status_json(daemon, number)


def _requeue(
    daemon: Services, batch: ActiveBatch, request: messages.RetryRequest, sender: messages.Context | None
) -> None:
    unwritten = daemon.store.unwritten_jobs(batch.key)

    def stored(position: int) -> JobRecord:
        (job,) = daemon.archive.jobs(batch.key, position, position + 1)
        return unwritten.get(position, job)

    jobs = batch.jobs_to_retry(request, stored)
    if batch.header.state is BatchState.DONE and batch.header.place:
        check_same_gpus(batch, batch.header.place, batch.context)
        batch.set_context(batch.context)
    daemon.ownership.continue_here(batch, sender)
    batch.retry(request, jobs)
    if batch.key in daemon.launcher.batches:  # its policy must take it on anew
        daemon.launcher.add(batch)


def _check_pausable(header: Header) -> None:
    if header.finished is not None:
        raise InputError(f"batch {header.id} has finished ({header.state})")
    if header.simulate:
        raise InputError(f"batch {header.id} is simulated, and has no jobs to pause")


@asynccontextmanager
async def _own_batch(
    daemon: Services, number: int, context_for: Callable[[Header], messages.Context | None] = lambda header: None
) -> AsyncIterator[ActiveBatch]:
    """The batch, to be changed without an `await`. It is read from the store first if this daemon does not have it.

    `context_for` may give the context to read it with, in place of the stored one.
    """

    def load() -> ActiveBatch:
        header = daemon.archive.header(number)
        return daemon.registry.load(header, context_for(header))

    while (batch := daemon.active.get(number)) is None:
        daemon.ownership.check_claimable(daemon.header(number))
        batch = await daemon.loop.in_thread(load)
        if number not in daemon.active and daemon.ownership.claim(batch):
            break
        await sleep(TRY_AGAIN_AFTER)
    try:
        yield batch
    finally:
        if number not in daemon.active and batch.header.finished is None:
            daemon.registry.activate(batch)
