"""The parts of the daemon, connected to each other. The handlers of requests work with these."""

import os
import time
from pathlib import Path
from typing import Any

from simsched import __version__
from simsched.client.choosing import DaemonContext
from simsched.client.folder import Folder
from simsched.client.messages import PROTOCOL
from simsched.model import SimschedError
from simsched.store.archive import Archive
from simsched.store.records import Header
from simsched.store.writer import Store

from .batches.ownership import Ownership
from .batches.registry import Registry
from .launching.power import Throttle
from .loop import Loop
from .recording import Recorder


class Services:
    def __init__(self, folder: Folder, context: DaemonContext, dvfs: bool, root: Path) -> None:
        """Open the store and connect the parts. The caller holds the start lock."""
        self.folder = folder
        self.loop = Loop()
        self.throttle = Throttle(dvfs, root)
        self.store = Store(folder)
        self.archive = Archive(folder, self.store.deleted)
        self.registry = Registry(self.loop, folder, self.store, self.archive, self.throttle)
        self.active = self.registry.active
        self.launcher = self.registry.launcher
        self.recorder = Recorder(self.loop, folder, self.store, self.launcher, self.active.values())
        self.ownership = Ownership(folder, context, self.store, self.archive, self.registry)
        self.address: str | None = None  # on TCP
        self.is_running = True
        self.is_stopped_by_user = False
        self._began = time.time()

    @property
    def problem(self) -> str | None:
        """What keeps every job from starting."""
        return self.recorder.problem or self.launcher.link.problem

    def header(self, number: int) -> Header:
        """The batch's latest header, whether that is stored yet or not."""
        if batch := self.active.get(number):
            return batch.header
        return self.store.unwritten_header(number) or self.archive.header(number)

    def check_disk(self) -> None:
        if problem := self.recorder.problem:
            raise SimschedError(problem)

    def stop(self, by_user: bool) -> None:
        """End the loop. Unless a user asked for that, waiting clients get no error, and start the next daemon."""
        self.is_running = False
        self.is_stopped_by_user = by_user

    def about(self) -> dict[str, Any]:
        cpus = list(self.launcher.cpus.ids)
        return {
            "pid": os.getpid(),
            "version": __version__,
            "protocol": PROTOCOL,
            "home": str(self.folder.home),
            "started": self._began,
            "cpus": cpus,
            "listen": self.address,
            "dvfs": self.throttle.obstacle(cpus) is None,
            "batches": len(self.active),
            "problem": self.problem,
        }
