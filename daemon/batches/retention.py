"""Deleting what old batches of `simsched run` have left, since nobody asked to keep it."""

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from simsched.client.folder import DELIVERED, OUTPUT_DELETED, PRINTER_LOCK, Folder
from simsched.log_folder import is_held
from simsched.store.archive import Archive
from simsched.store.writer import Store

from ..loop import Loop

MOST_DELIVERED = 256 << 20  # bytes of output that has been printed
MOST_UNDELIVERED = 4 << 30  # bytes of output that `run --attach` could still print
MOST_BATCHES = 1000
DELAY = 5.0  # seconds after a batch's end, in which its client prints the last output


class Retention:
    def __init__(self, loop: Loop, folder: Folder, store: Store, archive: Archive, active: Collection[int]) -> None:
        self._loop = loop
        self._folder = folder
        self._store = store
        self._archive = archive
        self._active = active
        self._sizes: dict[tuple[int, float | None], int] = {}  # of delivered output, by batch and time of its end

    def apply_soon(self) -> None:
        if not self._loop.is_set(self):
            self._loop.after(self, DELAY, lambda: self._loop.in_background(self._apply()))

    async def _apply(self) -> None:
        if expired := await self._loop.in_thread(self.delete_files):
            self._store.delete([batch for batch in expired if batch not in self._active])

    def delete_files(self) -> list[int]:
        """Delete the output beyond the limits, and return the batches that are too old to be kept at all."""
        headers = self._archive.finished_commands()
        room = {True: MOST_DELIVERED, False: MOST_UNDELIVERED}
        sizes = {}
        for header in headers[:MOST_BATCHES]:
            logs = self._folder.logs / str(header.id)
            is_delivered = (logs / DELIVERED).exists()
            key = header.id, header.finished
            size = self._sizes[key] if key in self._sizes else _disk_usage(logs)
            is_awaited = not is_delivered and room[False] == MOST_UNDELIVERED  # the newest is kept whatever its size
            if size > max(room[is_delivered], 0) and not is_awaited and self._is_unused(header.id):
                _delete_output(logs)
                size = 0
            room[is_delivered] -= size
            if is_delivered:
                sizes[key] = size
        self._sizes = sizes
        expired = [header.id for header in headers[MOST_BATCHES:] if self._is_unused(header.id)]
        for batch in expired:
            shutil.rmtree(self._folder.logs / str(batch), ignore_errors=True)
        return expired

    def _is_unused(self, batch: int) -> bool:
        return batch not in self._active and not is_being_printed(self._folder, batch)


def is_being_printed(folder: Folder, batch: int) -> bool:
    return is_held(folder.logs / str(batch) / PRINTER_LOCK)


def _output_files(logs: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(logs) as entries:
            return [entry for entry in entries if entry.name.endswith((".log", ".err"))]
    except OSError:
        return []


def _disk_usage(logs: Path) -> int:
    total = 0
    for entry in _output_files(logs):
        with suppress(OSError):
            total += entry.stat().st_blocks * 512
    return total


def _delete_output(logs: Path) -> None:
    for entry in _output_files(logs):
        Path(entry.path).unlink(missing_ok=True)
    with suppress(OSError):
        (logs / OUTPUT_DELETED).touch()
