"""One launch of a job, from its start until the last of its work is gone."""

import math
import os
import time
from collections.abc import Callable, Collection
from typing import Any

from simsched.hardware.process_status import ProcessStatus, process_birth

from . import background, processes, signalling
from .messages import INTERRUPTED, TIMEOUT, LaunchRecord, Span, StartOrder, UsageSample
from .signalling import Freeze, Termination
from .trees import AdoptedTree, ProcessTree
from .usage import TreeUsage

GRACE = 5.0  # seconds from TERM to KILL
HEAD_START = 2.0  # seconds that a parent with threads has to act on TERM before its children do
REMARK_AFTER = 10.0  # seconds of waiting for background work, after which the job's log says so

NEGLIGIBLE_AGE = 0.003  # seconds; so short a job is not asked how long it waited for a CPU

SHORTEST_RECHECK = 0.02
LONGEST_RECHECK = 1.0
RECHECK_ADOPTED = 0.25


class SupervisedLaunch:
    """The state of one running launch, which is timed, stopped and ended here. `remark` adds a line to its log."""

    def __init__(self, record: LaunchRecord[Any], tree: ProcessTree, remark: Callable[[int, str], None]) -> None:
        self.record = record
        self.tree = tree
        self.followable: StartOrder | None = None  # its order, while a job that was sent ahead may take its place
        self.over = False  # none of its processes is left, but for helpers
        self.helpers: list[ProcessStatus] = []
        self._remark = remark
        self._adopted = isinstance(tree, AdoptedTree)
        self._usage = TreeUsage()
        self._freeze: Freeze | None = None  # one that is under way
        self._check_at = 0.0 if self._adopted else math.inf
        self._termination: Termination | None = None
        self._terminated_at = math.inf
        self._leader_ended_at: float | None = None
        self._helper_watch = background.HelperWatch(record.holds_resources)
        self._has_remarked = False
        self._background_failure: str | None = None

    @property
    def stopped(self) -> bool:
        return self.record.spans[-1].end is not None

    @property
    def ending(self) -> bool:
        return self.record.cause is not None

    @property
    def age(self) -> float:
        return self._clock() - self.record.spans[0].start

    @property
    def due(self) -> float:
        """When `check` next has something to do."""
        return math.inf if self.over else min(self._check_at, self._timeout_at())

    def stop(self) -> None:
        """Suspend the launch's processes, unless it is ending and must be left to clean up."""
        if not self.stopped and not self.ending:
            self._close_span()
            self._freeze = Freeze(self.tree)
            self._advance_freeze()

    def resume(self, cpus: Collection[int], note: object) -> None:
        if self.ending or self.over:
            return
        self.stop()
        self._freeze = None
        members = self.tree.members()
        processes.pin(members, cpus)
        self.record.spans.append(Span(self._clock(), None, note))
        signalling.thaw(members)
        self._helper_watch.restart()
        self._check_at = 0.0

    def pin(self, cpus: Collection[int]) -> None:
        """Move all the processes to these CPUs. New ones may inherit the old CPUs meanwhile, so it looks again."""
        pinned: set[tuple[int, int]] = set()
        for _ in range(signalling.WALKS_AT_A_TIME):
            members = self.tree.members(search=not pinned)
            newcomers = [process for process in members if (process.pid, process.threads) not in pinned]
            if not newcomers:
                break
            processes.pin(newcomers, cpus)
            pinned.update((process.pid, process.threads) for process in newcomers)

    def change_note(self, note: object) -> None:
        """Begin a new span, and leave the processes alone."""
        if not self.stopped:
            self.record.spans.append(Span(self._close_span(), None, note))

    def end(self, cause: str, reason: str) -> None:
        if not self.ending:
            self.record.cause = cause
            self.record.reason = reason
            self._freeze = None
            self._check_at = 0.0

    def sample(self) -> UsageSample:
        usage = self._usage
        usage.sample(self.tree.members(search=False))
        figures = usage.cpu_seconds, usage.delay_seconds, usage.resident_mb
        return UsageSample(self.record.launch, time.monotonic(), *figures)

    def reap(self, pid: int) -> None:
        """Collect a dead child of the supervisor that belonged to this launch. Call `check` afterwards."""
        delay = processes.scheduler_seconds(pid, pid)[1] if self.age > NEGLIGIBLE_AGE else 0.0
        _, wait_status, used = os.wait4(pid, 0)
        self._usage.add_reaped(pid, used, delay)
        status = os.waitstatus_to_exitcode(wait_status)
        if pid == self.tree.session and self.record.status is None:
            self.record.status = status
        elif status > 0 and self.record.status is not None:
            self._background_failure = f"a process that it put in the background ended with exit code {status}"

    def check(self) -> None:
        if self.over:
            return
        now = time.monotonic()
        self._check_at = math.inf
        if self.tree.is_empty():
            self._finish()
            return
        if now >= self._timeout_at():
            waiting = ", waiting for its background work" if self._leader_ended_at else ""
            self.end(TIMEOUT, f"it ran past its timeout of {self.record.timeout:g} s{waiting}")
            self._check_at = math.inf
        if self.ending:
            self._advance_termination(now)
        elif self._freeze:
            self._advance_freeze()
        elif not self.stopped and not self._leader_runs():
            self._wait_for_background(now)
        if self._adopted:  # its processes are not our children, so their exits do not wake us
            self._check_at = min(self._check_at, now + RECHECK_ADOPTED)

    def _leader_runs(self) -> bool:
        if self.record.status is not None:
            return False
        return not self._adopted or self.tree.session in self.tree.roots(search=False)

    def _advance_freeze(self) -> list[ProcessStatus] | None:
        """Begin a freeze or go on with it. Returns the processes once they are all stopped."""
        self._freeze = self._freeze or Freeze(self.tree)
        members = self._freeze.advance()
        if members and self.ending and self._termination is None and self._freeze.release_busy_shells(members):
            members = None
        if members is None:
            self._check_at = self._freeze.retry_at
        else:
            self._freeze = None
        return members

    def _advance_termination(self, now: float) -> None:
        if self._termination is None:
            if (frozen := self._advance_freeze()) is None:
                return
            self._termination = Termination(frozen)
            self._termination.begin()
            self._terminated_at = now
        termination = self._termination
        if now >= self._terminated_at + HEAD_START or not any(map(_is_alive, termination.threaded_parents)):
            termination.release()
        if now < self._terminated_at + GRACE:
            self._check_at = now + SHORTEST_RECHECK if termination.held else self._terminated_at + GRACE
        elif (frozen := self._advance_freeze()) is not None:
            out_of_reach = frozen and not any(processes.send(process, 0) for process in frozen)
            signalling.kill(frozen)
            self._check_at = now + LONGEST_RECHECK
            if out_of_reach and not self._leader_runs() and all(map(_is_alive, frozen)):
                self.record.reason += f"; it left another user's processes running: {background.named(frozen)}"
                self._finish()

    def _wait_for_background(self, now: float) -> None:
        self._leader_ended_at = self._leader_ended_at or now
        waited = now - self._leader_ended_at
        self._check_at = now + min(max(waited / 4, SHORTEST_RECHECK), LONGEST_RECHECK)
        if waited < SHORTEST_RECHECK:  # most such processes, like the ends of pipes, are about to end anyway
            return
        members = self.tree.members()
        self._usage.sample(members)
        left = [process for process in members if not process.dead]
        if self._helper_watch.only_idle_helpers(left, self.tree.session, self._usage.cpu_seconds, now):
            self.helpers = left
            self._finish()
        elif left and waited >= REMARK_AFTER and not self._has_remarked:
            self._has_remarked = True
            self._remark(self.record.launch, f"waiting for the job's background work: {background.named(left)}")

    def _timeout_at(self) -> float:
        """When the launch times out. Time spent stopped does not count."""
        record = self.record
        if record.timeout is None or self.stopped or self.ending:
            return math.inf
        used = sum(end - start for start, end, _ in record.spans if end is not None)
        return record.origin + record.spans[-1].start + record.timeout - used

    def _clock(self) -> float:
        return time.monotonic() - self.record.origin

    def _close_span(self) -> float:
        """End the last span now, unless it has ended, and return its end."""
        start, end, note = self.record.spans[-1]
        end = self._clock() if end is None else end
        self.record.spans[-1] = Span(start, end, note)
        return end

    def _finish(self) -> None:
        self._close_span()
        self.over = True
        record = self.record
        if not self._adopted:
            record.peak = self._usage.peak_mb
            record.cpu = self._usage.cpu_seconds
            record.delay = self._usage.delay_seconds
        if self.ending:
            return
        if record.status is None:
            self.end(INTERRUPTED, "its supervisor was killed, so its exit is unknown")
        elif self.helpers:
            record.reason = f"it left idle helpers running: {background.named(self.helpers)}"
        elif self._background_failure:
            record.reason = self._background_failure


def _is_alive(process: ProcessStatus) -> bool:
    return process_birth(process.pid) == process.born
