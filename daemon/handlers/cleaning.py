"""The request that deletes finished batches."""

import shutil
import sys
from functools import partial

from simsched.client import messages
from simsched.client.messages import to_json
from simsched.model import InputError
from simsched.store.archive import batch_number
from simsched.store.records import Header

from ..batches.retention import is_being_printed
from ..loop import until
from ..network.gate import Endpoint
from ..services import Services

LONGEST_ENDING = 10.0  # seconds; a job that ignores TERM is killed sooner


async def clean(daemon: Services, request: messages.CleanRequest, endpoint: Endpoint) -> str:
    named = [batch_number(name) for name in dict.fromkeys(request.batches)]

    def none_is_ending() -> bool:
        return not any(batch.is_ending and (number in named or not named) for number, batch in daemon.active.items())

    await until(none_is_ending, LONGEST_ENDING)  # so that `cancel; clean` works
    chosen = []
    for stored in await daemon.loop.in_thread(partial(_stored_headers, daemon, named)):
        header = daemon.store.unwritten_header(stored.id) or stored
        obstacle = _obstacle(daemon, header)
        if obstacle and named:
            raise InputError(obstacle)
        if not obstacle and (named or header.is_chosen_by(request)):
            chosen.append(header.id)
    # The logs go first, since on a full disk that makes room to delete the rows.
    await daemon.loop.in_thread(partial(_remove_logs, daemon, chosen))
    gone = [number for number in chosen if number not in daemon.active]
    daemon.store.delete(gone)
    daemon.store.restore_reserve()
    return to_json([str(number) for number in gone])


def _stored_headers(daemon: Services, named: list[int]) -> list[Header]:
    """The headers of these batches or, if none is named, of all, the oldest first."""
    return [*map(daemon.archive.header, named)] if named else daemon.archive.latest(sys.maxsize)[::-1]


def _remove_logs(daemon: Services, numbers: list[int]) -> None:
    for number in numbers:
        shutil.rmtree(daemon.folder.logs / str(number), ignore_errors=True)


def _obstacle(daemon: Services, header: Header) -> str | None:
    """Why the batch may not be deleted."""
    number = header.id
    batch = daemon.active.get(number)
    if batch and batch.is_ending:
        return f"batch {number} is still ending; `simsched wait {number}` waits for that"
    if batch or header.finished is None:
        return f"batch {number} has not finished; `simsched cancel {number}` ends it"
    if is_being_printed(daemon.folder, number):
        return f"`simsched run` is still printing the output of batch {number}"
    return None
