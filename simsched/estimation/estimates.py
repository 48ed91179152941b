"""What this machine adds to a scenario: its host, and the times and demands that the jobs leave out."""

import logging
import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from simsched.estimation.command_key import command_keys
from simsched.estimation.describing import without_collection
from simsched.estimation.drift import USUAL_DRIFT
from simsched.estimation.history import CommandRecord, History
from simsched.estimation.knowledge import REPEAT_SCATTER
from simsched.estimation.predictor import Prediction, Predictor, describe
from simsched.formats.machine import Estimate
from simsched.hardware.affinity import usable_topology
from simsched.hardware.identity import processor
from simsched.model import FieldError, Host, InputError, Job
from simsched.model.tolerances import SHORTEST_SECONDS
from simsched.profiling.layout import HYBRID, Layout
from simsched.profiling.profile import Profile
from simsched.profiling.profile_file import FALLBACK, find_profile, is_of_this_machine, own_path, stored_profile

LOOKING_SECONDS = 2.0  # at the files of one scenario
OTHER_MACHINE = 0.5  # the spread of a time from another machine's profile
POOR_SCALING = 1.25  # times as long as perfect scaling would take
OTHER_WIDTH = (
    "job %r has no time for `cores: %d`, so it takes the one seen for `cores: %d`, as may others;"
    " `simsched profile SCENARIO` measures each job at its own width"
)
SCALES_POORLY = (
    "job %r took %.3g s on %d cores, but with `max_cores` it is planned to take %.3g s there, and others may be too;"
    " give it `modes`, such as [{cores: %d}, {cores: %d}], to plan with the times that were seen"
)

_NOTHING = Estimate()

log = logging.getLogger("simsched")


class ThisMachine:
    """Serves the reading of one scenario. It opens the profile and the history only if the scenario needs them."""

    def __init__(self, cores: int | None = None, directory: str | None = None) -> None:
        """`directory` is the one that the jobs will be submitted from, by default the current one."""
        self._cores = cores
        self._submitted_from = directory
        self._named: Profile | None = None
        self._corrections: dict[tuple[str, int], float] = {}
        self._warned: set[str] = set()

    def host(self, name: str | None, relative_to: Path) -> Host:
        if name is None:
            layout = Layout(usable_topology(), self._stored_profile)
            if layout.topology.hybrid:
                log.warning("%s; `taskset` can keep simsched to one kind", HYBRID)
            return layout.host(self._cores)
        try:
            self._named = find_profile(name, relative_to)
        except InputError as error:
            raise FieldError(str(error)) from None
        if not is_of_this_machine(self._named):
            log.warning("the profile %s is of %s, and this machine has %s", name, self._named.processor, processor())
        return self._named.host()

    def estimate_all(self, jobs: Sequence[Job]) -> list[Estimate]:
        with without_collection():
            return self._estimate_all(jobs)

    def _estimate_all(self, jobs: Sequence[Job]) -> list[Estimate]:
        records = self._records(jobs)
        predictions = self._predictions(jobs)
        estimates = []
        for position, job in enumerate(jobs):
            seen = self._nearest(job, records[position]) if position in records else None
            if job.kernel is not None:
                estimates.append(self._of_kernel(job, seen))
            elif position in predictions:
                estimates.append(_from_prediction(job, predictions[position], seen))
            else:
                estimates.append(_from_record(job, *seen, seen[1].bus) if seen else _NOTHING)
        return estimates

    def close(self) -> None:
        if "_history" in vars(self):
            self._history.close()

    def _records(self, jobs: Sequence[Job]) -> dict[int, dict[int, CommandRecord]]:
        """By position, and then by width."""
        if self._history.empty:
            return {}
        keys = command_keys(jobs, self._directory)
        found = self._history.look_up_all({key for key in keys if key})
        return {position: found[key] for position, key in enumerate(keys) if key in found}

    def _predictions(self, jobs: Sequence[Job]) -> dict[int, Prediction]:
        """By position, for the commands of one width that state no time, and of which something is known."""
        positions = [index for index, job in enumerate(jobs) if job.guessed and job.run and not job.max_cores]
        if not positions or not self._history.has_runs:
            return {}
        predictor = Predictor()
        predictor.add(describe([jobs[position] for position in positions], self._directory, LOOKING_SECONDS))
        predictions = zip(positions, map(predictor.predict, range(len(positions))), strict=True)
        return {position: prediction for position, prediction in predictions if prediction.seconds}

    def _of_kernel(self, job: Job, seen: tuple[int, CommandRecord] | None) -> Estimate:
        if self._named:
            return _from_profile(job, self._named, "the host's profile")
        if seen and seen[1].profiled:
            return _from_record(job, *seen, seen[1].bus)
        if self._stored_profile:
            kind = job.kernel or "", job.shape().width
            if kind not in self._corrections:
                self._corrections[kind] = self._history.correction(*kind, self._stored_profile)
            return _from_profile(job, self._stored_profile, "this machine's profile", self._corrections[kind])
        predicted = _from_profile(job, self._fallback, "another machine's profile", shared_spread=OTHER_MACHINE)
        if seen:  # its runs here say more than another machine's profile
            return _from_record(job, *seen, (predicted.bus or 0) * (seen[0] if job.max_cores else 1))
        return predicted

    def _nearest(self, job: Job, records: dict[int, CommandRecord]) -> tuple[int, CommandRecord]:
        """The command's record at the width nearest to the job's, with that width."""
        nearest = min(records, key=lambda width: (abs(width - job.shape().width), width))
        if job.guessed and job.kernel is None:
            self._check_widths(job, records, nearest)
        return nearest, records[nearest]

    def _check_widths(self, job: Job, records: dict[int, CommandRecord], nearest: int) -> None:
        """Say where the time that the job is about to get is not what was seen."""
        if not job.max_cores:
            if nearest != job.shape().width:
                self._warn_once(OTHER_WIDTH, job.id, job.shape().width, nearest)
            return
        times = {width: record.time(record.bus or 0) for width, record in records.items()}
        widest = max((width for width in times if width <= job.max_cores), default=nearest)
        if times[widest] > POOR_SCALING * (planned := times[nearest] * nearest / widest):
            self._warn_once(SCALES_POORLY, job.id, times[widest], widest, planned, nearest, widest)

    def _warn_once(self, message: str, *values: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, *values)

    @cached_property
    def _history(self) -> History:
        return History()

    @cached_property
    def _directory(self) -> str:
        return self._submitted_from or str(Path.cwd())

    @cached_property
    def _stored_profile(self) -> Profile | None:
        profile = stored_profile()
        if profile is None or is_of_this_machine(profile):
            return profile
        log.warning(
            "%s is of %s, and this machine has %s, so it is not used; `simsched profile` measures this one",
            *(own_path(), profile.processor, processor()),
        )
        return None

    @cached_property
    def _fallback(self) -> Profile:
        log.warning(
            "this machine has no profile, so kernel jobs are predicted from the shipped profile %s;"
            " `simsched profile` measures it in about a minute",
            FALLBACK,
        )
        return find_profile(FALLBACK, Path(__file__).parent)


def _from_profile(
    job: Job, profile: Profile, basis: str, correction: float = 1.0, shared_spread: float = USUAL_DRIFT
) -> Estimate:
    assert job.kernel is not None and job.size is not None
    time, bus, memory = profile.estimate(job.kernel, job.size, job.repeat, job.shape().width)
    spread = math.hypot(REPEAT_SCATTER, shared_spread)
    return Estimate(time * correction, bus, memory, spread=spread, shared_spread=shared_spread, basis=basis)


def _from_record(job: Job, width: int, record: CommandRecord, demand: float | None) -> Estimate:
    cores = width if job.max_cores else 1  # a moldable job's time is on one core, and its demand is per core
    return Estimate(
        time=max(record.time(job.bus * cores or demand or 0) * cores, SHORTEST_SECONDS),
        bus=demand and demand / cores,
        memory=record.memory or None,
        spread=math.hypot(REPEAT_SCATTER, USUAL_DRIFT),
        shared_spread=USUAL_DRIFT,
        basis="earlier runs of this command",
    )


def _from_prediction(job: Job, prediction: Prediction, seen: tuple[int, CommandRecord] | None) -> Estimate:
    """A prediction is of the time as it was observed, so what the command's record shows of contention is taken out."""
    seconds, cpu, memory, spread, basis, shared_spread = prediction
    bus = None
    if seen:
        bus = seen[1].bus
    if seen and seconds and (job.bus or bus):
        record = seen[1]
        seconds *= record.time(job.bus or bus or 0) / max(record.time(0), SHORTEST_SECONDS) or 1.0
    return Estimate(seconds, bus, memory, cpu, spread, shared_spread, basis)
