"""One launch of a job, from its start until the last of its processes is gone."""

import math
import signal
import time
from collections.abc import Collection

from . import processes
from .messages import INTERRUPTED, TIMEOUT, Record

GRACE = 5.0  # seconds from TERM to KILL
LINGER = 1.0  # seconds that processes may outlive the job's first, as the ends of its pipes do
RECHECK = 0.05
RECHECK_ADOPTED = 0.5


class Launch:
    """`leader` is the job's first process, and None if an earlier supervisor started it."""

    def __init__(self, record: Record, leader: int | None) -> None:
        self.record, self.leader = record, leader
        self._leader_runs = leader is not None
        self._known: set[processes.Process] = set()
        self._term_at = time.monotonic() if "cause" in record else math.inf
        self._kill_at = math.inf
        self._check_at = math.inf if self._leader_runs else 0.0

    @property
    def stopped(self) -> bool:
        return self.record["spans"][-1][1] is not None

    @property
    def due(self) -> float:
        """When `attend` next has something to do."""
        return min(self._term_at, self._check_at, self._timeout_at())

    def stop(self) -> None:
        if self.stopped:
            return
        frozen: set[processes.Process] = set()
        while fresh := processes.send(self._members() - frozen, signal.SIGSTOP):  # one may fork as we look
            frozen |= fresh
        self._close_span()

    def resume(self, cpus: Collection[int], note: object) -> None:
        self.stop()
        processes.pin(self._members(), cpus)
        self.record["spans"].append([time.monotonic() - self.record["origin"], None, note])
        processes.send(self._known, signal.SIGCONT)

    def renote(self, note: object) -> None:
        """Begin a new span, and leave the processes alone."""
        if not self.stopped:
            self._close_span()
            self.record["spans"].append([self.record["spans"][-1][1], None, note])

    def end(self, cause: str, reason: str) -> None:
        if "cause" not in self.record and "status" not in self.record:
            self.record.update({"cause": cause, "reason": reason})
            self._term_at = time.monotonic()

    def leader_exited(self, status: int, peak: float, other_leaders: Collection[int]) -> None:
        assert self.leader is not None
        self.record.update({"status": status, "peak": peak})
        self._leader_runs = False
        if not self._known and not processes.may_have_orphans(self.record["launch"], self.leader, other_leaders):
            self._finish()
            return
        self._check_at = time.monotonic()
        if "cause" not in self.record:
            self._term_at = self._check_at + LINGER

    def attend(self) -> None:
        now = time.monotonic()
        if now >= self._timeout_at():
            self.end(TIMEOUT, f"it ran past its timeout of {self.record['timeout']:g} s")
            self._term_at = now
        if now >= self._term_at:
            alive = processes.send(self._members(), signal.SIGTERM, signal.SIGCONT)
            if alive and "cause" not in self.record:
                self.record["reason"] = f"the processes that it left behind ({len(alive)}) were ended"
            self._term_at, self._kill_at = math.inf, now + GRACE
        else:
            alive = processes.send(self._members(), signal.SIGKILL if now >= self._kill_at else 0)
        if not alive and not self._leader_runs and not processes.send(self._members(), 0):
            self._finish()
        elif self._leader_runs:  # its exit wakes us
            self._check_at = self._kill_at if now < self._kill_at else now + RECHECK_ADOPTED
        else:
            self._check_at = now + (RECHECK_ADOPTED if self.leader is None else RECHECK)

    def _timeout_at(self) -> float:
        """Time spent stopped does not count."""
        record = self.record
        if record["timeout"] is None or self.stopped or "cause" in record or "status" in record:
            return math.inf
        used = sum(end - start for start, end, _ in record["spans"][:-1])
        return float(record["origin"] + record["spans"][-1][0] + record["timeout"] - used)

    def _members(self) -> set[processes.Process]:
        self._known = processes.members(self.record["launch"], self.leader, self._known)
        return self._known

    def _close_span(self) -> None:
        if not self.stopped:
            self.record["spans"][-1][1] = time.monotonic() - self.record["origin"]

    def _finish(self) -> None:
        self._close_span()
        self.record["ended"] = True
        if "status" not in self.record and "cause" not in self.record:
            self.record.update({"cause": INTERRUPTED, "reason": "its supervisor was killed, so its exit is unknown"})
