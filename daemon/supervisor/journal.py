"""The supervisor's records on disk: a header, then a line for each change, of which a launch's last one counts."""

# Importing pathlib would slow the supervisor's start.
# ruff: noqa: PTH105, PTH122, PTH123

import json
import os
from collections.abc import Iterable
from typing import Any

import msgspec

from .messages import INTERRUPTED, VERSION, LaunchRecord, boot_id, line

COMPACT_PAST = 1 << 20  # bytes


class LaunchJournal:
    """The file of the launches' records. A write is with the kernel when it returns, so it survives any process."""

    def __init__(self, path: str) -> None:
        self.epoch = os.urandom(8).hex()  # kept for as long as the journal is known to hold every launch
        self._path = path
        self._file: int | None = None
        self._written = 0

    def read(self, why_all_ended: str | None = None) -> list[LaunchRecord[Any]]:
        """The records that are whole. `why_all_ended` is given if none of the launches can still be running."""
        try:
            with open(self._path, "rb") as file:
                lines = file.read().split(b"\n")[:-1]  # a full disk can tear the last line
        except FileNotFoundError:
            return []
        header: dict[str, str] = {}
        records: dict[int, LaunchRecord[Any]] = {}
        whole = True
        for text in lines:
            try:
                entry = json.loads(text)
                if "boot" in entry:
                    header = dict(entry)
                else:
                    records[entry["launch"]] = msgspec.convert(entry, LaunchRecord)
            except (ValueError, TypeError, RecursionError, msgspec.ValidationError):
                whole = False
        if header.get("boot", boot_id()) != boot_id():
            why_all_ended = "the machine was restarted"
        elif whole:
            self.epoch = str(header.get("epoch", self.epoch))
        for record in records.values():
            if why_all_ended and not record.ended:
                record.ended = True
                record.cause = INTERRUPTED
                record.reason = why_all_ended
        return list(records.values())

    def write(self, data: bytes, records: Iterable[LaunchRecord[Any]]) -> None:
        """Add a record's line, or replace the file by all `records`. Raises OSError, and then nothing is lost."""
        if self._file is None or self._written > COMPACT_PAST:
            self.rewrite(records)
            return
        try:
            while data:
                sent = os.write(self._file, data)
                data = data[sent:]
                self._written += sent
        except OSError:
            self._written = COMPACT_PAST + 1  # nothing may follow a torn line
            raise

    def rewrite(self, records: Iterable[LaunchRecord[Any]]) -> None:
        header = {"version": VERSION, "boot": boot_id(), "epoch": self.epoch}
        draft = os.path.splitext(self._path)[0] + ".new"
        with open(draft, "wb") as draft_file:
            draft_file.write(b"".join(map(line, [header, *records])))
        os.replace(draft, self._path)
        file = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        if self._file is not None:
            os.close(self._file)
        self._file = file
        self._written = 0
