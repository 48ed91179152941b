"""What this machine adds to a scenario: its host, and the times and demands that the jobs leave out."""

import logging
from functools import cached_property
from pathlib import Path

from simsched.estimation.command_key import command_key
from simsched.estimation.history import History, Record
from simsched.formats.machine import Estimate
from simsched.hardware.affinity import usable_topology
from simsched.hardware.identity import processor
from simsched.model import FieldError, Host, InputError, Job
from simsched.profiling.layout import HYBRID, Layout
from simsched.profiling.profile import Profile
from simsched.profiling.profile_file import FALLBACK, find_profile, is_of_this_machine, own_path, stored_profile

POOR_SCALING = 1.25  # times as long as perfect scaling would take
OTHER_WIDTH = (
    "job %r has no time for `cores: %d`, so it takes the one seen for `cores: %d`, as may others;"
    " `simsched profile SCENARIO` measures each job at its own width"
)
SCALES_POORLY = (
    "job %r took %.3g s on %d cores, but with `max_cores` it is planned to take %.3g s there, and others may be too;"
    " give it `modes`, such as [{cores: %d}, {cores: %d}], to plan with the times that were seen"
)

log = logging.getLogger("simsched")


class ThisMachine:
    """Serves the reading of one scenario. It opens the profile and the history only if the scenario needs them."""

    def __init__(self, cores: int | None = None, directory: str | None = None) -> None:
        """`directory` is the one that the jobs will be submitted from, by default the current one."""
        self._cores, self._submitted_from = cores, directory
        self._named: Profile | None = None
        self._corrections: dict[tuple[str, int], float] = {}
        self._warned: set[str] = set()

    def host(self, name: str | None, relative_to: Path) -> Host:
        if name is None:
            layout = Layout(usable_topology(), self._own)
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

    def estimate(self, job: Job) -> Estimate:
        if job.kernel is None:
            seen = self._seen(job)
            return _from_record(job, *seen, seen[1].bus) if seen else Estimate()
        if self._named:
            return _from_profile(job, self._named)
        seen = self._seen(job)
        if seen and seen[1].profiled:
            return _from_record(job, *seen, seen[1].bus)
        if self._own:
            kind = job.kernel, job.shape().width
            if kind not in self._corrections:
                self._corrections[kind] = self._history.correction(*kind, self._own)
            return _from_profile(job, self._own, self._corrections[kind])
        predicted = _from_profile(job, self._fallback)
        if seen:  # its runs here say more than another machine's profile
            return _from_record(job, *seen, (predicted.bus or 0) * (seen[0] if job.max_cores else 1))
        return predicted

    def close(self) -> None:
        if "_history" in vars(self):
            self._history.close()

    def _seen(self, job: Job) -> tuple[int, Record] | None:
        """The record of this command at the width nearest to the job's, with that width."""
        records = {} if self._history.empty else self._history.look_up(command_key(job, self._directory))
        if not records:
            return None
        nearest = min(records, key=lambda width: (abs(width - job.shape().width), width))
        if job.guessed and job.kernel is None:
            self._check_widths(job, records, nearest)
        return nearest, records[nearest]

    def _check_widths(self, job: Job, records: dict[int, Record], nearest: int) -> None:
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
    def _own(self) -> Profile | None:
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


def _from_profile(job: Job, profile: Profile, correction: float = 1.0) -> Estimate:
    assert job.kernel is not None and job.size is not None
    time, bus, memory = profile.estimate(job.kernel, job.size, job.repeat, job.shape().width)
    return Estimate(time * correction, bus, memory)


def _from_record(job: Job, width: int, record: Record, demand: float | None) -> Estimate:
    cores = width if job.max_cores else 1  # a moldable job's time is on one core, and its demand is per core
    time = record.time(job.bus * cores or demand or 0) * cores
    return Estimate(max(time, 1e-6), demand and demand / cores, record.memory or None)
