"""How many waiting jobs may run for each core: more, step by step, for as long as the batch gets faster for it."""

import math
from typing import NamedTuple

JOBS_PER_CORE = (1, 3, 8)
JUDGED_AT = 0.6  # the part of a trial's jobs that must have ended
LEAST_GAIN = 0.25  # of what the additional jobs would bring if they did not hinder each other
LEAST_INCREASE = 1.2  # in the number of running jobs, below which two trials cannot be compared
TELLING_CPU = 0.02  # seconds; below that, a job's CPU time is its start-up and no measure of its work
FIRST_BACK_OFF = 4  # trials to sit out after a step that did not pay; it doubles each time
TOLERATED_FAILURES = 0.1  # the share of the jobs that may fail beyond those that failed at one job a core


class Throughput(NamedTuple):
    running: float  # jobs, on average
    jobs: float  # per second
    cpu: float | None  # CPU seconds per second
    failed: float  # as a share of the jobs

    def improves_on(self, before: "Throughput") -> bool:
        increase = self.running / before.running
        if increase < LEAST_INCREASE:
            return True
        gain = self.jobs / before.jobs
        if self.cpu and before.cpu:  # jobs that get shorter along the batch would pass for a gain
            gain = min(gain, self.cpu / before.cpu)
        return gain >= 1 + LEAST_GAIN * (increase - 1)


class Trial:
    """One wave of jobs at one step. By Little's law, the throughput is their number over their mean duration."""

    def __init__(self, size: int, now: float) -> None:
        self.size = size
        self.running_since: dict[int, float] = {}
        self.ended = 0
        self.failed = 0
        self.seconds = 0.0
        self.cpu_seconds = 0.0
        self.job_seconds = 0.0  # the integral of the number of running jobs
        self.began = now

    def throughput(self, now: float) -> Throughput | None:
        if self.ended < math.ceil(JUDGED_AT * self.size) or now <= self.began or not self.seconds:
            return None
        # The short jobs end first, so those that still run count as at least as long.
        typical = self.seconds / self.ended
        unfinished = [max(now - since, typical) for since in self.running_since.values()]
        duration = (self.seconds + sum(unfinished)) / (self.ended + len(unfinished))
        running = self.job_seconds / (now - self.began)
        cpu = self.cpu_seconds / self.ended
        rate = running / duration
        return Throughput(running, rate, rate * cpu if cpu >= TELLING_CPU else None, self.failed / self.ended)


class Ramp:
    def __init__(self) -> None:
        self._step = 0
        self._measured: dict[int, Throughput] = {}  # the latest, by step
        self._trial: Trial | None = None
        self._may_rise = False
        self._trials_to_sit_out = 0
        self._back_off = FIRST_BACK_OFF
        self._running = 0
        self._changed_at = 0.0

    def allows_another(self, cores: int, may_rise: bool) -> bool:
        """Ask only for a job that the CPUs and the memory have room for, since asking may take the next step."""
        is_full = self._running >= JOBS_PER_CORE[self._step] * cores
        if is_full and may_rise and self._may_rise and self._step + 1 < len(JOBS_PER_CORE):
            self._go_to(self._step + 1)
        return self._running < JOBS_PER_CORE[self._step] * cores

    def started(self, job: int, cores: int, now: float) -> None:
        self._count(+1, now)
        if self._trial is None:
            self._trial = Trial(JOBS_PER_CORE[self._step] * cores, now)
        if len(self._trial.running_since) + self._trial.ended < self._trial.size:
            self._trial.running_since[job] = now

    def ended(self, job: int, ok: bool, cpu_seconds: float, now: float) -> None:
        self._count(-1, now)
        trial = self._trial
        if trial is None or job not in trial.running_since:
            return
        trial.seconds += now - trial.running_since.pop(job)
        trial.cpu_seconds += cpu_seconds
        trial.ended += 1
        trial.failed += not ok
        # A server that turns requests away answers quickly, which must not pass for speed.
        if self._step and trial.failed > (self._measured[0].failed * (1 + TOLERATED_FAILURES)) * trial.size:
            self._step_down()
        elif throughput := trial.throughput(now):
            self._judge(throughput)

    def _judge(self, throughput: Throughput) -> None:
        self._measured[self._step] = throughput
        self._trial = None
        if self._step and not throughput.improves_on(self._measured[self._step - 1]):
            self._step_down()
        elif self._trials_to_sit_out:
            self._trials_to_sit_out -= 1
        else:
            self._may_rise = True

    def _step_down(self) -> None:
        self._go_to(self._step - 1)
        self._trials_to_sit_out = self._back_off
        self._back_off *= 2

    def _go_to(self, step: int) -> None:
        self._step = step
        self._trial = None
        self._may_rise = False

    def _count(self, change: int, now: float) -> None:
        if self._trial:
            self._trial.job_seconds += self._running * (now - self._changed_at)
        self._running += change
        self._changed_at = now
