"""The requests that read batches, or wait for them to change."""

import math
from functools import partial

from simsched.client import messages
from simsched.client.messages import StoppedError, to_json
from simsched.dispatching.states import BatchState
from simsched.model import InputError
from simsched.store.archive import batch_number
from simsched.store.results import results

from ..loop import until
from ..network.gate import Endpoint
from ..services import Services
from .answers import status_json, summary

# A request is answered within so many seconds if it comes from a job, so that the loan of the job's cores ends soon
# after its waiting does; and if no daemon runs its batch, since nothing would tell this one of a change.
LONGEST_UNATTENDED_WAIT = 0.5


async def list_batches(daemon: Services, request: messages.ListRequest, endpoint: Endpoint) -> str:
    headers = await daemon.loop.in_thread(partial(daemon.archive.latest, request.finished))
    return to_json([summary(daemon, header.id, header) for header in headers])


async def status(daemon: Services, request: messages.StatusRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    daemon.launcher.loans.note_question(request.launch, number)
    return await status_json(daemon, number)


async def scenario(daemon: Services, request: messages.ScenarioRequest, endpoint: Endpoint) -> str:
    return await daemon.loop.in_thread(partial(daemon.archive.public_scenario, batch_number(request.batch)))


async def table(daemon: Services, request: messages.TableRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    unwritten = daemon.store.unwritten_jobs(number)
    return await daemon.loop.in_thread(lambda: to_json(results(daemon.archive, number, unwritten)))


async def logs(daemon: Services, request: messages.LogsRequest, endpoint: Endpoint) -> str:
    daemon.launcher.loans.note_question(request.launch, batch_number(request.batch))
    return await daemon.loop.in_thread(partial(daemon.archive.log_chunk, request))


async def wait(daemon: Services, request: messages.WaitRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    waiter = daemon.launcher.launches.get(request.launch or 0)
    if waiter and waiter.batch.key == number:
        raise InputError(f"this job belongs to batch {number}, so it would wait for itself")
    await _wait_for_change(daemon, request, endpoint, math.inf)
    return to_json(summary(daemon, number))


async def events(daemon: Services, request: messages.EventsRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    await _wait_for_change(daemon, request, endpoint, request.after)
    batch_summary = summary(daemon, number)
    if batch_summary["finished"] and daemon.store.unwritten_header(number):  # its last events are not stored
        batch_summary |= {"state": BatchState.RUNNING, "finished": None}
    return await daemon.loop.in_thread(partial(daemon.archive.events, number, request.after, batch_summary))


async def _wait_for_change(
    daemon: Services, request: messages.WaitRequest | messages.EventsRequest, endpoint: Endpoint, after: float
) -> None:
    """Wait until the batch finishes, is paused or resumed, or has stored a change of a job later than `after`."""
    number = batch_number(request.batch)
    header = daemon.header(number)
    was_paused = header.paused
    is_unattended = number not in daemon.active and header.finished is None

    def is_due() -> bool:
        if batch := daemon.active.get(number):
            return batch.stored_serial > after or (after < math.inf and batch.header.paused != was_paused)
        if daemon.store.unwritten_header(number):  # only a full disk may keep a watcher from waiting for the store
            return bool(daemon.recorder.store_problem and after == math.inf)
        return not is_unattended

    is_lending = daemon.launcher.loans.note_wait(request.launch, number)
    seconds = min(request.timeout, LONGEST_UNATTENDED_WAIT) if is_lending or is_unattended else request.timeout
    await until(lambda: is_due() or endpoint.is_crowded or daemon.is_stopped_by_user, seconds)
    if daemon.is_stopped_by_user and not is_due():
        raise StoppedError("the daemon was stopped; running jobs go on, and the next one adopts them")
