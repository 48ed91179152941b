"""The daemon: each turn handles what has happened, decides, writes that down, and only then acts and answers."""

import logging
import math
import os
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from simsched import __version__
from simsched.client.folder import Folder
from simsched.client.messages import PROTOCOL, StoppedError
from simsched.model import SimschedError

from .archive import Archive
from .gate import Gate, Send
from .lifecycle import Lifecycle
from .loop import Loop
from .power import Throttle
from .records import Header
from .requests import Exchange
from .store import Store, StoreError

# A change is on the disk before it takes effect, unless it follows another within so many seconds. Then it gets there
# that much later, which only a power cut could tell.
LONGEST_LAG = 0.1
RETRY_STORE = 1.0
LONGEST_RECOVERY = 30.0

log = logging.getLogger("simsched")


class Server:
    def __init__(self, folder: Folder, listen: str | None, dvfs: bool, root: Path) -> None:
        self.folder, self.loop = folder, Loop()
        self.throttle = Throttle(dvfs, root)
        self.store, self.archive = Store(folder), Archive(folder)
        self.lifecycle = Lifecycle(self.loop, folder, self.store, self.archive, self.throttle)
        self.once_stored: list[tuple[Callable[[], None], Callable[[SimschedError], None]]] = []
        self.problem: str | None = None  # why the store cannot be written
        self._waiting: dict[int, set[Exchange]] = {}
        self._unsynced = False
        self._running, self._for_good = True, False
        self._began = time.time()
        recovered = [self.lifecycle.load(header) for header in self.archive.unfinished()]
        for batch in recovered:
            self.lifecycle.advance(batch)
        self.loop.after("recovery", LONGEST_RECOVERY)
        while self.lifecycle.dispatch.awaits_greeting and self.loop.is_set("recovery"):
            self.loop.turn()  # so that the first answer already tells what happened while no daemon ran
        self.loop.at("recovery", math.inf)
        self._gate = Gate(self.loop, folder, listen, self._serve)
        signal.set_wakeup_fd(self.loop.bell_rope, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: self.stop())
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def run(self) -> None:
        try:
            while self._running:
                self._settle()
                self.loop.turn()
            self.lifecycle.dispatch.restore_speeds()
            self._record()
            if self._for_good:
                self.folder.settings.unlink(missing_ok=True)
            for exchange in [exchange for own in self._waiting.values() for exchange in own]:
                exchange.refuse(
                    StoppedError("the daemon was stopped; running jobs go on, and the next one adopts them")
                )
            self.store.sync()
            self.store.consolidate()
        finally:
            self.throttle.restore()
            self._gate.close()

    def stop(self, for_good: bool = False) -> None:
        self._running, self._for_good = False, for_good

    def about(self) -> dict[str, Any]:
        cpus = sorted(self.lifecycle.dispatch.layout.topology.ids)
        return {
            "pid": os.getpid(),
            "version": __version__,
            "protocol": PROTOCOL,
            "home": str(self.folder.home),
            "started": self._began,
            "cpus": cpus,
            "listen": self._gate.address,
            "dvfs": self.throttle.obstacle(cpus) is None,
            "batches": len(self.lifecycle.active),
            "problem": self.problem or self.lifecycle.dispatch.problem,
        }

    def summary(self, number: int, stored: Header | None = None) -> dict[str, Any]:
        if batch := self.lifecycle.active.get(number):
            return batch.summary(self.problem or self.lifecycle.dispatch.problem)
        header = stored or self.archive.header(number)
        return header.summary(self.problem if header.finished is None else None)

    def await_finish(self, batch: int, seconds: float, exchange: Exchange) -> None:
        self._waiting.setdefault(batch, set()).add(exchange)
        self.loop.after(exchange, seconds, partial(self._release, batch, exchange))

    def _release(self, batch: int, exchange: Exchange) -> None:
        self._waiting[batch].remove(exchange)
        if not self._waiting[batch]:
            del self._waiting[batch]
        self.loop.at(exchange, math.inf)
        exchange.summarise(batch)

    def _serve(self, frame: bytes, send: Send) -> None:
        if self.store.changed and not self.problem:  # answers are read from the store
            self._record()
        Exchange(self, send).begin(frame)

    def _settle(self) -> None:
        if not self.problem:
            self.lifecycle.dispatch.decide()
        elif self.loop.is_set("store") and not self.once_stored:
            return
        if self.loop.is_set("lag") and self.store.may_lag and not self.once_stored and not self.problem:
            self.lifecycle.dispatch.link.release(stored=not self.store.changed)
        elif self._record():
            for batch in [batch for batch in self._waiting if batch not in self.lifecycle.active]:
                for exchange in list(self._waiting[batch]):
                    self._release(batch, exchange)

    def _record(self) -> bool:
        """Write what has changed, and let the orders and answers go that waited for that."""
        answers, self.once_stored = self.once_stored, []
        link = self.lifecycle.dispatch.link
        try:
            if self.store.changed or answers:
                self.store.commit()
                if answers or not self.loop.is_set("lag"):
                    self.store.sync()
                else:
                    self._unsynced = True
                if not self.loop.is_set("lag"):
                    self.loop.after("lag", LONGEST_LAG, self._catch_up)
        except StoreError as error:
            problem = f"{error}. Nothing is lost: running jobs go on, and no other starts until this is mended"
            if problem != self.problem:
                log.error("%s", problem)
            self.problem = problem
            self.loop.after("store", RETRY_STORE)
            link.release_ends()
            for _, refuse in answers:
                refuse(SimschedError(f"that was accepted, but is not on disk yet: {problem}"))
            return False
        if self.problem:
            self.problem = None
            self.loop.after("store", 0)
        link.release(stored=True)
        for answer, refuse in answers:
            try:
                answer()
            except SimschedError as error:
                refuse(error)
        return True

    def _catch_up(self) -> None:
        if (self._unsynced or self.store.changed) and not self.problem:
            self.loop.after("lag", LONGEST_LAG, self._catch_up)
            self._record()
            self._unsynced = False
            self.loop.aside(self.store.sync, lambda _: None, lambda error: log.error("%s", error))
