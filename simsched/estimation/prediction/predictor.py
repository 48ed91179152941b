"""Predictions for the jobs of one batch, which improve as its jobs end. It reads and writes no file."""

import math
import os
import time
from typing import NamedTuple

from simsched.estimation.commands.shape import Command
from simsched.estimation.history.observation import Observation, ended_at_once
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.described_jobs import DescribedJobs, JobFacts, PackedRows
from simsched.estimation.prediction.describing import Descriptions
from simsched.estimation.prediction.drift import BatchTotal
from simsched.estimation.prediction.first_run import FirstRunOrder
from simsched.estimation.prediction.groups import Group, best_evidence
from simsched.estimation.prediction.lessons import GroupSample, JobRun, Lessons
from simsched.estimation.prediction.shape_model import NOTHING, Evidence
from simsched.formats.scenarios.machine import Estimate

SHORTEST_RUN = 1e-4  # seconds
LONGEST_PREDICTION = 1e8


class Prediction(NamedTuple):
    seconds: float | None
    cpu: float | None  # how many cores it keeps busy when it runs alone
    memory: float | None  # the peak, in megabytes
    spread: float  # the standard deviation of the logarithm of the seconds
    basis: str
    shared_spread: float = 0.0  # the part of the spread that the batch's jobs have in common
    rates: dict[str, float] | None = None  # on the slower kinds of core that it has run on

    def time_estimate(self) -> Estimate:
        """The keys for its job, but for the memory, which a policy would take as stated and enforce."""
        if self.basis == NOTHING:
            return Estimate()
        estimate = Estimate(self.seconds, None, None, self.cpu, self.spread, self.shared_spread, self.basis)
        return estimate._replace(rates=self.rates, guessed=self.shared_spread >= TUNING.unknown_spread)


class Predictor:
    """Predicts jobs, which are known by their positions in the batch. It can be pickled."""

    def __init__(self) -> None:
        self._jobs = DescribedJobs()
        self._drift = TUNING.usual_drift
        self._stored_groups: dict[bytes, Group] = {}
        self._groups: dict[bytes, Group] = {}  # with this batch's runs
        self._orders: dict[int, FirstRunOrder] = {}  # by kind

        self._batch = int.from_bytes(os.urandom(6))
        self._new_runs = PackedRows()
        self._samples: dict[bytes, GroupSample] = {}
        self._changed_groups: set[bytes] = set()
        self._longest_runs: dict[tuple[bytes, int], float] = {}  # by command and width
        self._total = BatchTotal()

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, descriptions: Descriptions) -> None:
        """Add jobs at the next positions. The priorities of earlier jobs of the same kinds may change."""
        for command, row in zip(descriptions.commands, descriptions.rows, strict=True):
            self._jobs.append(command, row)
        self._drift = descriptions.drift
        for key, record in descriptions.of_shapes.items():
            if key not in self._groups:
                runs = [run for run in record.runs if run.batch != self._batch]
                self._groups[key] = self._stored_groups[key] = Group(runs)

    def as_first_known(self) -> "Predictor":
        """A predictor of the same jobs, for any thread, that has the history but none of this batch's runs."""
        copy = Predictor()
        copy._jobs = self._jobs
        copy._drift = self._drift
        copy._stored_groups = {key: Group(group.runs) for key, group in self._stored_groups.items()}
        copy._groups = dict(copy._stored_groups)
        return copy

    def kind(self, position: int) -> int:
        """A number that is the same for jobs with the same programs, options and script."""
        return self._jobs.kinds[position]

    def commonest_kind(self) -> bytes:
        """A digest of the kind with the most jobs, which is the same in every batch. There must be a job."""
        return self._jobs[max(self._jobs.first_of_kind.values(), key=len)[0]][1].shape.kind

    def predict(self, position: int) -> Prediction:
        """The job's time, CPU use and memory. What it states counts as it is."""
        job, command = self._jobs[position]
        found = best_evidence(command, job.own_runs, self._groups)
        cpu = found.cpu if found and job.cpu is None else job.cpu
        memory = found.memory if found else None
        if job.memory and (memory is None or not job.spread):
            memory = job.memory
        if job.seconds is not None and (not found or not job.spread):
            return Prediction(job.seconds, cpu, memory, job.spread, "stated")
        if not found:
            return Prediction(None, cpu, memory, TUNING.unknown_spread, NOTHING, TUNING.unknown_spread)
        shared = min(math.hypot(found.doubt, self._drift), TUNING.widest_spread)
        spread = math.hypot(found.scatter, shared)
        return Prediction(_bounded(found.seconds), cpu, memory, spread, found.basis, shared, found.rates)

    def priority(self, position: int) -> float:
        """The predicted seconds, or a positive stand-in for them. Higher starts first."""
        job, command = self._jobs[position]
        found = best_evidence(command, job.own_runs, self._groups) if job.seconds is None or job.spread else None
        if found is None:
            return job.seconds or self._order(position).stand_in_seconds(position, command)
        if found.assumed_factor is None:
            return _bounded(found.seconds)
        return _bounded(found.seconds / found.assumed_factor) * self._order(position).number_factor(position, command)

    def observe(
        self,
        position: int,
        seconds: float,
        cpu_seconds: float | None,
        memory_mb: float | None,
        *,
        width: int | None = None,
        speed: float = 1.0,
        core_kind: str | None = None,
        rate: float = 1.0,
    ) -> bool:
        """Learn from a job's successful run. Returns whether the priorities of its kind should be read again.

        The seconds are as at speed 1, and `speed` is the effective one that it ran at. `width` is the number of cores
        that it had to itself. Without it, a kernel or a job with a choice of widths teaches nothing.
        `core_kind` names those cores unless they are of the fastest kind, and `rate` is what is usual on them.
        """
        job, command = self._jobs[position]
        if not 0 <= seconds < math.inf or not (width or job.is_rigid_command):
            return False
        width = width or job.width
        if rate != 1 and seconds and cpu_seconds is not None:  # waiting takes as long on any core
            rate = 1 - (1 - rate) * min(cpu_seconds / width / seconds, 1.0)
        seconds = max(seconds * rate, SHORTEST_RUN)
        cpu_seconds = cpu_seconds and cpu_seconds * rate
        expected = best_evidence(command, job.own_runs, self._stored_groups)
        cached = self._is_quick_repeat(command, width, seconds) or self._found_work_done(
            job, command, seconds, expected
        )
        observation = Observation(
            seconds, cpu_seconds, memory_mb, width, speed, time.time(), core_kind=core_kind, rate=rate, cached=cached
        )
        run = JobRun(position, command, observation)
        if len(self._new_runs) < TUNING.kept_commands:
            self._new_runs.append(run.packed())
        if cached or not job.is_rigid_command:
            return False
        if expected and not core_kind:
            self._total.add(seconds, expected)
        return any([self._teach_group(key, run) for key in command.shape.keys])  # noqa: C419 (each group is taught)

    def lessons(self) -> Lessons:
        """What was observed since the last call, for `remember`."""
        samples = {key: self._samples[key].thinned() for key in self._changed_groups}
        lessons = Lessons(self._batch, self._jobs, self._new_runs, samples, self._total.observation())
        self._new_runs = PackedRows()
        self._changed_groups = set()
        return lessons

    def _is_quick_repeat(self, command: Command, width: int, seconds: float) -> bool:
        """Whether the very same command took far longer in this batch. A short run of another may show what matters."""
        longest = self._longest_runs.get((command.key, width), 0.0)
        if seconds >= max(longest, TUNING.shortest_telling_run):
            if len(self._longest_runs) >= TUNING.kept_shapes:
                self._longest_runs.clear()
            self._longest_runs[command.key, width] = seconds
        return ended_at_once(seconds, longest)

    def _found_work_done(self, job: JobFacts, command: Command, seconds: float, expected: Evidence | None) -> bool:
        """Whether the history is sure that the job takes far longer."""
        if not expected or expected.spread > TUNING.trusted_spread or not ended_at_once(seconds, expected.seconds):
            return False
        group = self._stored_groups.get(command.shape.keys[0], Group(()))
        is_sure = len(group.runs) >= TUNING.enough_runs and group.cached_batches < TUNING.most_cached_batches
        return job.has_worked or is_sure

    def _teach_group(self, key: bytes, run: JobRun) -> bool:
        """Add the run to a group. Returns whether that changed what the group says of other jobs."""
        if key not in self._samples:
            if len(self._samples) >= TUNING.kept_shapes:
                return False
            self._samples[key] = GroupSample()
        sample = self._samples[key]
        sample.add(run)
        self._changed_groups.add(key)
        if TUNING.eager_runs < sample.count < TUNING.refit_growth * sample.count_when_fitted:
            return False
        sample.count_when_fitted = sample.count
        earlier = self._stored_groups[key].runs if key in self._stored_groups else []
        runs = earlier + [sampled.for_group(key, self._batch) for sampled in sample.thinned()]
        self._groups[key] = Group(runs[-TUNING.runs_of_a_shape :])
        # Where every job has a plain word of its own, each run starts a group, which concerns no other job.
        return key == run.command.shape.kind or sample.count > 1

    def _order(self, position: int) -> FirstRunOrder:
        kind = self.kind(position)
        members = self._jobs.first_of_kind[kind]
        count = self._orders[kind].count if kind in self._orders else 0
        if count < len(members) and (len(members) <= TUNING.small_kind or len(members) >= TUNING.refit_growth * count):
            self._orders[kind] = FirstRunOrder({member: self._jobs[member][1] for member in members})
        return self._orders[kind]


def _bounded(seconds: float) -> float:
    return min(max(seconds, SHORTEST_RUN), LONGEST_PREDICTION)
