"""Deciding when changes are written to the store, and holding back the orders and answers that must wait for that."""

import logging
from collections.abc import Collection

from simsched.client.folder import Folder
from simsched.model import SimschedError
from simsched.store.writer import Store, StoreError

from .batch import ActiveBatch
from .launching.launcher import Launcher
from .loop import Loop, until

# Changes within so many seconds of a write are gathered for the next. Only a power cut can lose them.
LONGEST_LAG = 0.1
RETRY_STORE = 1.0
NOTHING_LOST = "Nothing is lost: running jobs go on, and no other starts until this is mended"

log = logging.getLogger("simsched")


class Recorder:
    def __init__(
        self, loop: Loop, folder: Folder, store: Store, launcher: Launcher, active: Collection[ActiveBatch]
    ) -> None:
        self.store_problem: str | None = None
        self._loop = loop
        self._folder = folder
        self._store = store
        self._launcher = launcher
        self._active = active
        self._is_awaited = False  # a task waits for the next write
        self._awaited_writes = 0
        self._is_unsynced = False

    @property
    def problem(self) -> str | None:
        """Why no job may start, and no batch be taken."""
        if self.store_problem or self._store.reserve.is_held:
            return self.store_problem
        return f"the disk that holds {self._folder.path} is full; `simsched clean` frees space. {NOTHING_LOST}"

    async def wait_until_on_disk(self) -> None:
        """Wait until the changes so far are on disk. Raises SimschedError if they could not be written."""
        self._is_awaited = True
        earlier = self._awaited_writes
        await until(lambda: self._awaited_writes > earlier)
        if self.store_problem:
            raise SimschedError(f"that was accepted, but is not on disk yet: {self.store_problem}")

    def check_room(self) -> None:
        if not self._loop.is_set("store") and not self._store.restore_reserve():
            self._loop.after("store", RETRY_STORE)

    def write_if_due(self) -> None:
        """Write the turn's changes, unless the supervisor's journal has them too and a write was only just made."""
        if self._is_awaited:
            self.write_and_send_orders(ends_waits=True)
        elif self.store_problem:
            if not self._loop.is_set("failed write"):
                self.write_and_send_orders()
        elif self._loop.is_set("lag") and self._store.may_lag and not self.problem:
            self._launcher.link.send_held(stored=not self._store.changed)
        else:
            self.write_and_send_orders()

    def write_before_reading(self) -> None:
        """Write what has changed, since answers are read from the store."""
        if self._store.changed and not self.store_problem:
            self.write_and_send_orders()

    def write_and_send_orders(self, ends_waits: bool = False) -> None:
        """Write what has changed, and send the orders that waited for that.

        With `ends_waits`, waiting tasks go on too. In the middle of a turn it is too early for that, since the
        scheduler has not seen their changes, and may yet recall jobs.
        """
        # During a recall it is not known which jobs have started, so no answer may rest on this write.
        is_awaited = ends_waits and self._is_awaited and not self._launcher.scheduler.is_recalling
        if is_awaited:
            self._is_awaited = False
            self._awaited_writes += 1
        try:
            if self._store.changed or is_awaited:
                self._commit(is_awaited)
        except StoreError as error:
            problem = f"{error}. {NOTHING_LOST}"
            if problem != self.store_problem:
                log.error("%s", problem)
            self.store_problem = problem
            self._loop.after("failed write", RETRY_STORE)
            self._launcher.link.send_end_orders()
            return
        if self.store_problem:
            self.store_problem = None
            self._loop.after("store", 0)
        self._launcher.link.send_held(stored=True)

    def _commit(self, is_awaited: bool) -> None:
        changed = [batch for batch in self._active if batch.stored_serial != batch.serial]
        for batch in changed:  # other daemons list the batch from its stored header
            batch.save()
        needs_disk = self._store.needs_disk
        self._store.commit()
        for batch in changed:
            batch.stored_serial = batch.serial
        if is_awaited or (needs_disk and not self._loop.is_set("lag")):
            self._store.sync()
        else:
            self._is_unsynced = True
        if not self._loop.is_set("lag"):
            self._loop.after("lag", LONGEST_LAG, self._write_lagging_changes)

    def _write_lagging_changes(self) -> None:
        if (self._is_unsynced or self._store.changed) and not self.store_problem:
            self._loop.after("lag", LONGEST_LAG, self._write_lagging_changes)
            self.write_and_send_orders()
            self._is_unsynced = False
            self._loop.in_background(self._loop.in_thread(self._store.sync))
