"""Which daemon has which batch. A batch runs in its submitter's context, or waits to be resumed by hand."""

import os
from contextlib import suppress

from msgspec import to_builtins
from msgspec.structs import replace

from simsched.client.choosing import DaemonContext, context_file, read_context
from simsched.client.folder import Folder
from simsched.client.messages import Context, OtherDaemonError, SubmitRequest
from simsched.client.starting import start_lock
from simsched.hardware.gpu_variables import VISIBILITY_VARIABLES
from simsched.hardware.process_context import differences
from simsched.model import InputError
from simsched.model.resources import GPU
from simsched.store.archive import Archive
from simsched.store.records import Header
from simsched.store.writer import Store, StoreError

from ..batch import ActiveBatch
from ..launching.recovery import reconcile
from ..startup.own_folder import clear_folder, deserted_folders
from ..supervisor import messages
from ..supervisor.journal import LaunchJournal
from ..supervisor.reports import greeting_of
from .registry import Registry

_OF_THE_ALLOCATION = (*VISIBILITY_VARIABLES, "SLURM_", "PBS_", "LSB_")  # how the names of such variables begin


class Ownership:
    def __init__(self, folder: Folder, context: DaemonContext, store: Store, archive: Archive, registry: Registry):
        self.context = context
        self._folder = folder
        self._store = store
        self._archive = archive
        self._registry = registry

    def recover(self, was_killed: bool) -> None:
        """Take on the stored batches of this context. `was_killed` says that its last supervisor was killed."""
        for folder in deserted_folders(self._folder):
            self.take_over(folder)
        batches = []
        for header in self._archive.unfinished():
            is_waiting_for_us = header.daemon is None and not header.abandoned and not self._is_foreign(header)
            if (header.daemon == self._folder.number or is_waiting_for_us) and header.id not in self._registry.active:
                batches.append(batch := self._registry.load(header))
                header.daemon = self._folder.number
                has_rebooted = header.boot not in ("", messages.boot_id())
                if header.conventions.needs_its_client and (was_killed or has_rebooted) and not header.abandoned:
                    header.abandoned = True
                    self._mention(header)
                batch.is_stranded = header.abandoned or self._is_foreign(header)
                batch.save()
        with suppress(StoreError):  # before a new supervisor hides that the last was killed
            self._store.commit()
        for batch in batches:
            if batch.is_stranded:  # it may have jobs that still run
                self._registry.launcher.add(batch)
            self._registry.activate(batch)

    def take_over_deserted(self) -> None:
        if any(context_file(other).exists() for other in self._folder.of_each_daemon() if other is not self._folder):
            with suppress(BlockingIOError, StoreError), start_lock(self._folder, wait=False):
                for folder in deserted_folders(self._folder):
                    self.take_over(folder)

    def take_over(self, folder: Folder) -> None:
        """Record what became of the jobs of a context that has no process of simsched left, and free its folder."""
        was_killed = (folder.own / messages.UNFINISHED).exists()
        journal = LaunchJournal(str(folder.own / messages.JOURNAL))
        records = journal.read("it ended with the container or the allocation that it ran in")
        for header in self._archive.unfinished():
            if header.daemon == folder.number:
                batch = self._registry.load(header)
                reconcile(batch, greeting_of(journal.epoch, to_builtins(records)))
                header.daemon = self._folder.number
                header.abandoned |= was_killed
                batch.is_stranded = True
                self._registry.activate(batch)
                if not batch.over:
                    self._mention(header)
        self._store.commit()
        self._store.sync()
        clear_folder(folder)

    def other_running_daemon(self, header: Header) -> int | None:
        """The number of the daemon that should run the batch, unless that is this one or is not running."""
        if header.daemon is None or header.daemon == self._folder.number:
            return None
        owner = self._folder.of_daemon(header.daemon)
        if header.finished is not None:  # its folder may have gone to another context since
            context = read_context(owner)
            if not self._is_foreign(header) or not context or differences(context.process, header.process or {}):
                return None
        return header.daemon if owner.has_daemon() else None

    def check_submitter(self, request: SubmitRequest, is_remote: bool) -> list[str]:
        """What a submitter must be told of its jobs' context. Raises OtherDaemonError if it needs another daemon."""
        process = request.context.process
        if is_remote:
            return [f"Jobs run on {os.uname().nodename} with the daemon's user, mounts and cgroup, and not with yours."]
        if process is None:
            return []
        if not self.context.serves(process):
            raise OtherDaemonError("the daemon was started in another context than this command")
        if differing := differences(self.context.process, process):
            return [
                f"Jobs get the {_listed(differing)} of the daemon, which was started on purpose, and not yours."
                " `simsched daemon stop` lets the next command start one in your context."
            ]
        first = read_context(self._folder.of_daemon(0))
        if self._folder.number and first and first.on_purpose and not self.context.on_purpose:
            parts = _listed(differences(first.process, process))
            return [f"The daemon that was started on purpose cannot give jobs your {parts}, so another runs them."]
        return []

    def check_claimable(self, header: Header) -> None:
        if header.finished is None and header.daemon not in (None, self._folder.number):
            raise InputError(
                f"jobs of batch {header.id} still run in another context, whose daemon has ended;"
                " give the command there, or wait for those jobs"
            )

    def claim(self, batch: ActiveBatch) -> bool:
        """Make a batch that was read from the store this daemon's. False if it has changed since it was read."""
        batch.is_stranded = True
        return self._store.claim(batch.header, self._folder.number)

    def continue_here(self, batch: ActiveBatch, sender: Context | None) -> None:
        """Let the batch's jobs start in this context, since a user asks for it."""
        header = batch.header
        is_foreign = self._is_foreign(header)
        if sender and (is_foreign or header.abandoned):
            batch.set_context(_with_allocation(batch, sender))
        self._folder.withdraw_notice(header.id)
        if is_foreign:
            parts = _listed(differences(self.context.process, header.process or {}))
            text = f"batch {header.id} now runs with this command's {parts}, and not its own"
            self._folder.leave_notice(header.id, text)
            header.process = self.context.process
            header.boot = ""  # its clock may be another too
            batch.cut_input_short()  # its writer's pid means nothing here
        header.abandoned = batch.is_stranded = False

    def _is_foreign(self, header: Header) -> bool:
        return bool(differences(self.context.process, header.process or {}))

    def _mention(self, header: Header) -> None:
        text = f"batch {header.id} ({header.name[:40]!r}) is unfinished, and {header.how_to_resume}"
        self._folder.leave_notice(header.id, text)


def _with_allocation(batch: ActiveBatch, sender: Context) -> Context:
    """The batch's context with the sender's CPUs, limits and devices, since its own may be somebody else's by now."""
    own = batch.context
    check_same_gpus(batch, own, sender)
    env = {name: value for name, value in own.env.items() if not name.startswith(_OF_THE_ALLOCATION)}
    env |= {name: value for name, value in sender.env.items() if name.startswith(_OF_THE_ALLOCATION)}
    return replace(sender, cwd=own.cwd, umask=own.umask, env=env)


def renewed_context(header: Header, sender: Context | None) -> Context:
    """The context in which a batch that is done runs again: the sender's, but in the batch's directory."""
    if header.place is None or sender is None:
        raise InputError(f"batch {header.id} is done, and its directory was not kept; submit the job again")
    return replace(sender, cwd=header.place.cwd, umask=header.place.umask)


def check_same_gpus(batch: ActiveBatch, own: Context, sender: Context) -> None:
    if GPU in batch.host.resources and any(own.env.get(name) != sender.env.get(name) for name in VISIBILITY_VARIABLES):
        raise InputError(f"batch {batch.key} was given other GPUs than this command has, so submit its jobs again")


def _listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
