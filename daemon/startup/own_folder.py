"""Choosing the daemon's folder. Each context has its own, and the folder of one that is gone is used again."""

from collections.abc import Iterator
from typing import IO

from simsched.client.choosing import context_file, read_context
from simsched.client.folder import Folder
from simsched.client.starting import ALREADY_RUNNING
from simsched.hardware.process_context import ProcessContext, differences
from simsched.locks import try_lock
from simsched.model import SimschedError

from ..supervisor import messages
from ..supervisor.journal import LaunchJournal


class AlreadyRunning(SimschedError):
    exit_status = ALREADY_RUNNING


def take_folder(home: Folder, process: ProcessContext) -> tuple[Folder, IO[bytes]]:
    """Choose this daemon's folder, and return it with its lock. The caller holds the start lock.

    Without the folder's lock, libzmq would let this process take a running daemon's socket.
    """
    folders = {folder: read_context(folder) for folder in home.of_each_daemon()}
    for folder, earlier in folders.items():
        if earlier and earlier.serves(process):
            lock = lock_if_free(folder)
            if lock and (not differences(earlier.process, process) or has_supervisor(folder)):
                return folder, lock
            if not lock and earlier.serves_this_process():
                raise AlreadyRunning(f"a daemon already runs in {home.home}")
            if lock:
                lock.close()
    for folder, earlier in folders.items():
        lock = lock_if_free(folder)
        if lock and not (earlier and has_supervisor(folder)):
            return folder, lock
        if lock:
            lock.close()
        elif earlier is None:  # it is of an earlier release, and serves every context
            raise AlreadyRunning(f"a daemon already runs in {home.home}")
    home.of_daemon(len(folders)).own.mkdir(parents=True)
    return take_folder(home, process)


def lock_if_free(folder: Folder) -> IO[bytes] | None:
    """Take the folder's lock and return it, or return None if a daemon has it."""
    return try_lock(folder.own / "daemon.lock")


def has_supervisor(folder: Folder) -> bool:
    """Whether a supervisor listens in the folder. Asking disconnects its daemon, so hold the folder's lock."""
    return folder.has_listener(messages.SOCKET)


def supervisor_was_killed(folder: Folder) -> bool:
    """Whether the folder's last supervisor, which must be gone, did not end by itself."""
    if context_file(folder).exists():
        return (folder.own / messages.UNFINISHED).exists()
    # One of an earlier release left no mark, but it never ended by itself before its jobs had.
    return any(not record.ended for record in LaunchJournal(str(folder.own / messages.JOURNAL)).read())


def deserted_folders(own: Folder) -> Iterator[Folder]:
    """The folders of other contexts that have neither a daemon nor a supervisor. The caller holds the start lock."""
    for folder in own.of_each_daemon():
        if folder.number != own.number and context_file(folder).exists() and (lock := lock_if_free(folder)):
            with lock:
                if not has_supervisor(folder):
                    yield folder


def clear_folder(folder: Folder) -> None:
    """Remove what a context has left, so that another can have the folder."""
    for name in (messages.JOURNAL, messages.UNFINISHED, folder.settings.name, context_file(folder).name):
        (folder.own / name).unlink(missing_ok=True)
