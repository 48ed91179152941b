"""The supervisor's loop: obey the daemon, reap children, keep deadlines, and leave when nothing needs it."""

import math
import os
import select
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import messages
from .journal import Journal
from .launch import Launch
from .messages import Channel, Record
from .spawning import Spawner, Unstartable

FIRST_CONTACT = 10.0  # seconds to wait for the daemon that started us
RETRY_JOURNAL = 1.0
LONGEST_SLEEP = 86_400.0
OWN_MEMORY = 32  # megabytes, generously: a child's peak starts at ours, so one below this says nothing


class Supervisor:
    def __init__(self, folder: Path, listener: socket.socket) -> None:
        self._listener = listener
        self._daemon: Channel | None = None
        self._spawner = Spawner()
        self._journal = Journal(folder / messages.JOURNAL)
        self._records = {record["launch"]: record for record in self._journal.read()}  # until the daemon has them
        self._live = {key: Launch(record, None) for key, record in self._records.items() if not record.get("ended")}
        self._by_leader: dict[int, Launch] = {}
        self._unwritten = False
        self._leaving = False
        self._stay_until = time.monotonic() + FIRST_CONTACT
        self._signals, alarm = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, lambda *_: None)

    def run(self) -> None:
        self._compact()
        while self._live or self._unwritten or (not self._leaving and (self._daemon or self._stay_until)):
            ready = self._sleep()
            if self._signals in ready:
                if signal.SIGTERM in os.read(self._signals, 4096):
                    self._leave()
                self._reap()
                if self._daemon:  # before starting anything, so that it can decide meanwhile
                    self._daemon.flush()
            if self._listener in ready:
                self._greet()
            elif self._daemon and self._daemon.stream in ready:
                self._listen(self._daemon)
            now = time.monotonic()
            for launch in [launch for launch in self._live.values() if launch.due <= now]:
                launch.attend()
                self._settle(launch)
            if self._unwritten:
                self._compact()
            if now > self._stay_until:
                self._stay_until = 0.0
            if self._daemon:
                self._daemon.flush()
        self._compact()

    def _sleep(self) -> list[Any]:
        due = min((launch.due for launch in self._live.values()), default=math.inf)
        wait = min(due, self._stay_until or math.inf) - time.monotonic()
        daemon = [self._daemon.stream] if self._daemon else []
        sending = daemon if self._daemon and self._daemon.unsent else []
        longest = RETRY_JOURNAL if self._unwritten else LONGEST_SLEEP
        sources: list[Any] = [self._signals, self._listener, *daemon]
        return select.select(sources, sending, [], min(max(wait, 0), longest))[0]

    def _greet(self) -> None:
        """Unread orders of an earlier daemon are dropped, so a launch that the greeting omits will never start."""
        if self._daemon:
            self._daemon.stream.close()
        self._daemon, self._stay_until = Channel(self._listener.accept()[0]), 0.0
        records = list(self._records.values())
        self._daemon.queue({"version": messages.VERSION, "epoch": self._journal.epoch, "records": records})

    def _listen(self, daemon: Channel) -> None:
        orders = daemon.receive()
        if orders is None:
            daemon.stream.close()
            self._daemon = None
        for order in orders or ():
            if order["do"] == "start":
                self._start(order)
            elif order["do"] == "forget":
                for key in order["launches"]:
                    self._records.pop(key, None)
            elif launch := self._live.get(order["launch"]):
                if order["do"] == "stop":
                    launch.stop()
                elif order.get("in_place"):
                    launch.renote(order["note"])
                elif order["do"] == "resume":
                    launch.resume(order["cpus"], order["note"])
                else:
                    launch.end(messages.CANCELLED, order["reason"])
                self._write(launch.record)

    def _start(self, order: dict[str, Any]) -> None:
        if "base" in order:
            self._spawner.use_environment(order["base"])
        span = [time.monotonic() - order["origin"], None, order["note"]]
        record = Record(
            launch=order["launch"], job=order["job"], origin=order["origin"], spans=[span], timeout=order["timeout"]
        )
        log = None
        try:
            if self._leaving:
                raise OSError(0, "the supervisor is shutting down")
            log = _open_log(order["log"])
            self._journal.write(record, self._records.values())  # first, or a crash could start the job twice
            leader = self._spawner.spawn(order, log)
        except OSError as error:
            record.update({"cause": messages.REFUSED, "reason": str(error.strerror)})
        except Unstartable as error:
            record.update({"cause": messages.UNSTARTABLE, "reason": str(error), "status": error.status})
            assert log is not None
            with suppress(OSError):
                os.write(log, f"simsched: {error}\n".encode(errors="backslashreplace"))
        else:
            self._live[order["launch"]] = self._by_leader[leader] = Launch(record, leader)
        finally:
            if log is not None:
                os.close(log)
        self._records[order["launch"]] = record
        if "cause" in record:
            span[1], record["ended"] = time.monotonic() - order["origin"], True
            self._report(record)

    def _reap(self) -> None:
        with suppress(ChildProcessError):
            while (child := os.wait4(-1, os.WNOHANG))[0]:
                if launch := self._by_leader.pop(child[0], None):
                    peak = child[2].ru_maxrss / 1024
                    status = os.waitstatus_to_exitcode(child[1])
                    launch.leader_exited(status, peak if peak > OWN_MEMORY else 0.0, self._by_leader)
                    self._settle(launch)

    def _settle(self, launch: Launch) -> None:
        if launch.record.get("ended"):
            del self._live[launch.record["launch"]]
            self._report(launch.record)

    def _report(self, record: Record) -> None:
        self._write(record)
        if self._daemon:
            self._daemon.queue(record)

    def _leave(self) -> None:
        self._leaving = True
        for launch in self._live.values():
            launch.end(messages.INTERRUPTED, "its supervisor was told to end, as at a shutdown")

    def _write(self, record: Record) -> None:
        try:
            self._journal.write(record, self._records.values())
        except OSError:
            self._unwritten = True

    def _compact(self) -> None:
        try:
            self._journal.rewrite(self._records.values())
            self._unwritten = False
        except (FileNotFoundError, NotADirectoryError):  # the folder is gone, and nobody will ask
            self._unwritten = False
        except OSError:
            self._unwritten = self._unwritten and bool(self._records)


def _open_log(name: str) -> int:
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    try:
        return os.open(name, flags, 0o600)
    except FileNotFoundError:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        return os.open(name, flags, 0o600)
