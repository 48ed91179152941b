"""The requests that bring a batch, or add jobs to one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from simsched.client import messages
from simsched.client.messages import to_json
from simsched.formats.text.limits import MOST_JOBS
from simsched.hardware.process_status import process_birth
from simsched.model import InputError, Job, Scenario
from simsched.planning.power_cap import cap_too_low
from simsched.store.archive import batch_number
from simsched.store.records import Writer

from ..batch import ActiveBatch
from ..batches.admission import Admitted, admit, admit_addition
from ..network.gate import Endpoint
from ..services import Services
from .answers import status_json, summary

KEPT_TOKENS = 64


async def submit(daemon: Services, request: messages.SubmitRequest, endpoint: Endpoint) -> str:
    if (number := daemon.store.batch_with(request.token)) is None:
        admitted = await _admit(daemon, request, endpoint.is_remote)
        # A repeat of the request may have overtaken it.
        number = daemon.store.batch_with(request.token) or daemon.registry.add_batch(request.token, admitted).key
    await _store_before_answering(daemon, number)
    is_brief = request.commands or request.later is not None
    return to_json(summary(daemon, number)) if is_brief else await status_json(daemon, number)


async def _admit(daemon: Services, request: messages.SubmitRequest, is_remote: bool) -> Admitted:
    launcher = daemon.launcher
    daemon.check_disk()
    notes = [] if request.simulate else daemon.ownership.check_submitter(request, is_remote)
    if not request.simulate:
        launcher.prepare()
    parent = launcher.launches.get(request.launch or 0)
    # CPUs that the daemon gave the submitting job are no restriction by its user.
    if parent and launcher.has_pinned(request.launch or 0, request.context.cpus or ()):
        request.context.cpus = parent.batch.context.cpus
    admitted = await daemon.loop.in_thread(partial(admit, request, launcher.cpus, daemon.throttle))
    header = admitted.header
    if parent:
        header.parent = parent.batch.key, parent.job.position
    elif request.launch:  # a job has entered another context, and submits from there
        header.parent = await daemon.loop.in_thread(partial(daemon.archive.job_with_launch, request.launch))
    header.daemon = daemon.folder.number
    header.process = daemon.ownership.context.process
    header.notes += notes
    if request.writer and not request.simulate:  # a local client with other pids has another daemon
        header.writer = Writer(0, None) if is_remote else Writer(request.writer, process_birth(request.writer))
    return admitted


async def add(daemon: Services, request: messages.AddRequest, endpoint: Endpoint) -> str:
    number = batch_number(request.batch)
    header = daemon.header(number)
    batch = daemon.active.get(number)
    is_new = request.token not in header.add_tokens
    if batch is None or batch.over:
        if request.jobs and is_new:
            if header.finished is None and batch is None:
                raise InputError(f"no job can be added to batch {number} before `simsched resume {number}`")
            raise InputError(f"batch {number} has finished, so no job can be added to it")
        return to_json(summary(daemon, number))
    if header.simulate:
        raise InputError(f"batch {number} is simulated, so no job can be added to it")
    if request.jobs and is_new:
        daemon.check_disk()
        call = partial(admit_addition, request.jobs, batch.unnamed_from, batch.host, batch.context)
        batch.unnamed_from += len(request.jobs)
        jobs, descriptions, document = await daemon.loop.in_thread(call)
        if request.token not in header.add_tokens:  # a repeat may have overtaken it
            _check_may_grow(batch, jobs)
            batch.add_jobs(jobs, descriptions, document, add_tokens=[*header.add_tokens, request.token][-KEPT_TOKENS:])
    if request.close and header.writer:
        batch.close()
    await _store_before_answering(daemon, number)
    return to_json(summary(daemon, number))


async def _store_before_answering(daemon: Services, number: int) -> None:
    """Write the batch's changes, and wait for the disk if its conventions ask for that."""
    if daemon.header(number).conventions.waits_for_disk:
        await daemon.recorder.wait_until_on_disk()
    else:
        daemon.recorder.write_before_reading()


def _check_may_grow(batch: ActiveBatch, jobs: Sequence[Job]) -> None:
    header = batch.header
    name = f"batch {batch.key}"
    if batch.is_ending or header.halted_by is not None or header.error or header.daemon is None:
        raise InputError(f"{name} has stopped, so no job can be added to it")
    if header.unread:
        raise InputError(f"{name} has yet to read {header.unread:,} of its jobs, so none can be added to it")
    if len(batch.table) + len(jobs) > MOST_JOBS:
        raise InputError(f"{name} would have more than {MOST_JOBS:,} jobs, which is the limit")
    if batch.power_cap is not None:
        alone = Scenario(batch.host, tuple(replace(job, after=()) for job in jobs), power_cap=batch.power_cap)
        if cause := cap_too_low(alone):
            raise InputError(f"{name} cannot take these jobs: {cause}")
    known = batch.table.stated.index
    added = {job.id for job in jobs}
    for job in jobs:
        if job.id in known:
            raise InputError(f"{name} has a job {job.id[:200]!r} already")
        for before in job.after:
            if before not in added and before not in known:
                raise InputError(f"job {job.id[:200]!r}: after names {before[:200]!r}, which is not a job")
