"""Decoding a request, and passing it to its handler or to the daemon that has its batch."""

import math
import os
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from simsched.client import messages
from simsched.client.messages import OtherDaemonError, decode_request, to_json
from simsched.store.archive import batch_number

from ..loop import sleep, until
from ..network.gate import Endpoint
from ..services import Services
from . import cleaning, steering, submitting, watching

DECODE_IN_THREAD_PAST = 1 << 16  # bytes


async def serve(daemon: Services, frame: bytes, endpoint: Endpoint) -> str:
    """Carry out the request in this frame, and return its result in JSON."""
    is_large = len(frame) > DECODE_IN_THREAD_PAST
    request = await daemon.loop.in_thread(partial(decode_request, frame)) if is_large else decode_request(frame)
    del frame  # it may be as large as the batch
    if isinstance(request, messages.SubmitRequest | messages.Continuing) and not _is_still_installed():
        daemon.stop(by_user=False)
        await sleep(math.inf)  # the client asks again, and starts a daemon from its own installation
    number = batch_number(request.batch) if isinstance(request, messages.AboutBatch) else None
    await until(lambda: not _needs_unread_jobs(daemon, request))
    if number not in daemon.active:
        daemon.ownership.take_over_deserted()
    if not isinstance(request, messages.EventsRequest):  # that one waits for the next regular write, and forces none
        daemon.recorder.write_before_reading()
    if number is not None and number not in daemon.active:
        header = daemon.header(number)
        is_wanted_running = header.finished is None or isinstance(request, messages.RetryRequest)
        if is_wanted_running and (owner := daemon.ownership.other_running_daemon(header)) is not None:
            message = f"batch {number} runs in another context, such as a container or an allocation"
            if not isinstance(request, _READING) or not endpoint.is_remote:
                raise OtherDaemonError(message, owner)
    return await _HANDLERS[type(request)](daemon, request, endpoint)


def _is_still_installed() -> bool:
    """Whether the daemon's own files still exist. Without them it can start no supervisor and no worker."""
    return os.path.exists(sys.executable) and os.path.exists(__file__)  # noqa: PTH110


def _needs_unread_jobs(daemon: Services, request: messages.Request) -> bool:
    """Whether the request is about jobs of a long list that will have been read in a moment."""
    if not isinstance(request, messages.AddRequest | messages.CancelRequest | messages.LogsRequest):
        return False
    batch = daemon.active.get(batch_number(request.batch))
    if batch is None or not batch.is_due_to_read or daemon.recorder.problem:
        return False
    if isinstance(request, messages.AddRequest):
        return True
    return request.job is not None and request.job not in batch.table.stated.index


async def _hello(daemon: Services, request: messages.HelloRequest, endpoint: Endpoint) -> str:
    return to_json(daemon.about())


async def _stop(daemon: Services, request: messages.StopRequest, endpoint: Endpoint) -> str:
    daemon.folder.settings.unlink(missing_ok=True)
    daemon.stop(by_user=True)
    return to_json(daemon.about())


_READING = (messages.Watching, messages.ScenarioRequest, messages.TableRequest)
_HANDLERS: dict[type[messages.Request], Callable[[Services, Any, Endpoint], Awaitable[str]]] = {
    messages.HelloRequest: _hello,
    messages.StopRequest: _stop,
    messages.SubmitRequest: submitting.submit,
    messages.AddRequest: submitting.add,
    messages.ListRequest: watching.list_batches,
    messages.StatusRequest: watching.status,
    messages.ScenarioRequest: watching.scenario,
    messages.TableRequest: watching.table,
    messages.LogsRequest: watching.logs,
    messages.WaitRequest: watching.wait,
    messages.EventsRequest: watching.events,
    messages.CancelRequest: steering.cancel,
    messages.PauseRequest: steering.pause,
    messages.ResumeRequest: steering.resume,
    messages.RetryRequest: steering.retry,
    messages.CleanRequest: cleaning.clean,
}
