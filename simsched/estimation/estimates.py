"""What this machine adds to a scenario: its host, and the times and contention that the jobs leave out."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from statistics import median

from msgspec.structs import replace as with_fields

from simsched.estimation.commands.key import kernel_key
from simsched.estimation.commands.reader import read_commands
from simsched.estimation.commands.shape import Command, is_rigid_command
from simsched.estimation.contention.shape_contention import Company, shape_contention
from simsched.estimation.history.observation import Measured, Record, Scope, ended_at_once
from simsched.estimation.history.store import History
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.describing import Descriptions, describe_commands
from simsched.estimation.prediction.own_runs import at_nearest_width, own_runs, summary
from simsched.estimation.prediction.predictor import Prediction, Predictor
from simsched.estimation.prediction.shape_model import NOTHING, Evidence
from simsched.formats.scenarios.machine import Estimate, HostDescription
from simsched.hardware.affinity import usable_topology
from simsched.hardware.identity import processor
from simsched.model import Host, Job, Scenario
from simsched.model.bus import equal_share, pace_under_pressure
from simsched.model.tolerances import SHORTEST_SECONDS
from simsched.profiling.amdahl_fit import fit_serial
from simsched.profiling.destination import Destination
from simsched.profiling.layout import Layout, this_layout
from simsched.profiling.profile import Profile
from simsched.profiling.profile_file import (
    FALLBACK,
    fallback_profile,
    is_of_this_machine,
    own_path,
    read_profile,
    stored_profile,
)

OTHER_PROCESSOR = "the host's profile is of %s, and this machine has %s"
NO_CURVE = "no profile has the kernel %s, so its time is not known; `simsched profile` measures it"
OTHER_WIDTH = (
    "job %r has no time for `cores: %d`, so it takes the one seen for `cores: %d`, as may others;"
    " `simsched profile SCENARIO` measures each job at its own width"
)
SCALES_POORLY = (
    "job %r took %.3g s on %d cores, but with `max_cores` it is planned to take %.3g s there, and others may be too;"
    " give it `modes`, such as [{cores: %d}, {cores: %d}], to plan with the times that were seen"
)

log = logging.getLogger("simsched")


class _EarlierRuns:
    """A command's runs at the width nearest to a given one, with what was measured there."""

    def __init__(self, command: Command, record: Record, width: int) -> None:
        self._command = command
        runs = at_nearest_width(record.runs, width)
        longest = max(run.seconds for run in runs)
        self._runs = [run for run in runs if not ended_at_once(run.seconds, longest)]
        self.width = runs[0].width
        self.measured = record.measured.get(self.width, Measured())

    def alone(self, demand: float | None) -> Evidence:
        """Their summary, without what they waited for the bus if they had this demand."""
        runs = [with_fields(run, seconds=run.seconds_alone(demand or 0.0) or SHORTEST_SECONDS) for run in self._runs]
        return own_runs(self._command, runs, self.width) or summary(runs, TUNING.unknown_spread)


class ThisMachine:
    """Serves the reading of one scenario. It opens the profile and the history only if the scenario needs them."""

    def __init__(
        self, cores: int | None = None, directory: str | None = None, described: Descriptions | None = None
    ) -> None:
        """`directory` is the one that the jobs will be submitted from. `described` spares a look at their files."""
        self._cores = cores
        self._directory = directory
        self._described = described
        self._history = History()
        self._named: Profile | None = None
        self._layout: Layout | None = None  # if the scenario's host is this machine
        self.destination = Destination(HostDescription(Host(1)))  # until `use_host`, estimates stay as they are
        self._correction = cache(self._read_correction)
        self._warned: set[str] = set()

    def host(self, name: str | None, relative_to: Path) -> HostDescription:
        if name is None:
            self._layout = Layout(usable_topology(), self._stored_profile)
            return self._layout.description(self._cores)
        self._named = read_profile(relative_to / name)
        return self._named.description()

    def use_host(self, host: HostDescription) -> None:
        self.destination = Destination(host)

    def assumed_host(self, scenario: Scenario) -> HostDescription:
        """The scenario's host. If its jobs were looked up, it has this machine's figures where it states none."""
        is_looked_up = any(job.run or job.kernel for job in scenario.jobs)
        described = self.destination.assumed_host() if is_looked_up else self.destination.host
        return described if described.host.cores == scenario.host.cores else HostDescription(scenario.host)

    def gpus(self) -> tuple[str, ...]:
        from simsched.hardware.gpus import find_gpus  # late, since most scenarios need none

        return find_gpus()

    def warn_of_cores(self, scenario: Scenario) -> None:
        """Warn of this machine's unlike cores. A stated host counts as this machine if it has commands to run."""
        layout = self._layout
        is_named = self.destination.host.name is not None
        if layout is None and not is_named and any(job.run or job.kernel for job in scenario.jobs):
            layout = this_layout(usable_topology())
        for caveat in layout.caveats(scenario.host.cores) if layout else ():
            log.warning("%s", caveat)

    def estimate_all(self, jobs: Sequence[Job]) -> list[Estimate]:
        if not self._history.is_usable:
            return [self._of_kernel(job, None) if job.kernel else Estimate() for job in jobs]
        directory = self._directory or str(Path.cwd())
        described = self._described or describe_commands(
            jobs, read_commands(jobs, directory, TUNING.planning_looking_seconds), self._history
        )
        predictor = Predictor()
        if any(job.guessed for job in jobs):
            predictor.add(described)
        companies = shape_contention(self._history, described.commands)
        estimates = []
        for position, (job, command, company) in enumerate(zip(jobs, described.commands, companies, strict=True)):
            prediction = predictor.predict(position) if job.guessed and is_rigid_command(job) else None
            record = described.of_commands.get(command.key, Record())
            found = self._estimate(job, command, record, prediction)
            if job.run:
                found = self._with_contention(job, found, record, company)
                found = self.destination.from_here(found, job.shape().width)
            estimates.append(found)
        return estimates

    def _with_contention(self, job: Job, found: Estimate, record: Record, company: Company) -> Estimate:
        """What was measured of the very same command stands. The time loses what its neighbours had added to it."""
        effects, pressure_on_it, neighbours = company
        if effects.pressure or effects.sensitivity or job.sensitivity:
            pace = pace_under_pressure(job.sensitivity or effects.sensitivity, pressure_on_it)
            found = found._replace(
                time=found.time and found.time * pace,
                pressure=found.pressure or effects.pressure,
                sensitivity=found.sensitivity or effects.sensitivity,
            )
        return found._replace(most_bus=self._most_bus(job, record, neighbours)) if found.time else found

    def _most_bus(self, job: Job, record: Record, neighbours: int | None) -> float:
        """However much a command asks for, its time was taken with no more than its share of the bus."""
        width = job.shape().width
        measured = record.measured.get(width)
        if measured and (measured.bus or measured.most_bus is not None):
            return measured.most_bus or 0.0
        had_full_bus = measured.profiled if measured else neighbours is None  # beside streams, or perhaps so
        sharers = self.destination.here.cores_on_a_bus // width if had_full_bus else 1 + (neighbours or 0)
        return equal_share(max(sharers, 1))

    def _estimate(self, job: Job, command: Command, record: Record, prediction: Prediction | None) -> Estimate:
        seen = _EarlierRuns(command, record, job.shape().width) if record.runs else None
        if job.kernel is not None:
            return self._of_kernel(job, seen)
        if seen and job.max_cores:
            return self._of_moldable(job, command, record)
        if seen and job.guessed and seen.width != job.shape().width:
            self._warn_once(OTHER_WIDTH, job.id, job.shape().width, seen.width)
        if prediction and prediction.basis != NOTHING:
            return _from_prediction(job, prediction, seen)
        return _from_runs(job, seen, seen.measured.bus) if seen else Estimate()

    def _of_moldable(self, job: Job, command: Command, record: Record) -> Estimate:
        """A moldable job's runs on several numbers of cores give its `serial`, and those on the fewest the rest."""
        assert job.max_cores is not None
        widths = {1, *(run.width for run in record.runs if run.width <= job.max_cores)}
        every = [_EarlierRuns(command, record, width) for width in sorted(widths)]
        narrowest = every[0]
        times = {seen.width: seen.alone(seen.measured.bus).seconds for seen in every}
        serial = round(fit_serial(times).fixed_part, 3) if len(times) > 1 else narrowest.measured.serial
        scaling = replace(job, serial=job.serial or serial)
        estimate = _from_runs(scaling, narrowest, narrowest.measured.bus)
        widest = max(times)
        planned = (estimate.time or 0.0) / scaling.shape(width=widest).gain
        if job.guessed and times[widest] > TUNING.poor_scaling * planned:
            self._warn_once(SCALES_POORLY, job.id, times[widest], widest, planned, narrowest.width, widest)
        return estimate._replace(serial=scaling.serial)

    def _of_kernel(self, job: Job, seen: _EarlierRuns | None) -> Estimate:
        """The host's profile counts most, then a measurement of this very job, and this machine's profile."""
        width = job.shape().width
        has_curve = job.kernel in self._profiled_kernels
        if has_curve and self._named:
            if not is_of_this_machine(self._named):
                self._warn_once(OTHER_PROCESSOR, self._named.processor, processor())
            found = _from_profile(job, self._named, "the host's profile")
            return self.destination.from_profile(self._named, found, width)
        if seen and (seen.measured.profiled or not has_curve):
            found = _from_runs(job, seen, seen.measured.bus)
        elif not has_curve:
            self._warn_once(NO_CURVE, job.kernel)
            return Estimate()
        elif self._stored_profile:
            correction = self._correction(job.kernel or "", width)
            found = _from_profile(job, self._stored_profile, "this machine's profile", correction)
            if seen and not (own := seen.alone(None)).only_kind:
                found = found._replace(rates=own.rates)
        else:
            found = _from_profile(job, self._fallback, "another machine's profile", shared_spread=TUNING.other_machine)
            if not seen:
                return self.destination.from_profile(self._fallback, found, width)
            # Its runs here say more than another machine's profile.
            of_runs = _from_runs(job, seen, (found.bus or 0) * job.shape(width=seen.width).gain)
            found = of_runs._replace(pressure=found.pressure, sensitivity=found.sensitivity)
        return self.destination.from_here(found, width)

    def _read_correction(self, kernel: str, width: int) -> float:
        """The factor by which this kernel's last runs missed the profile, which counts as a run before them."""
        assert self._stored_profile is not None
        records = self._history.read(Scope.COMMAND, [kernel_key(kernel, self._stored_profile)]).values()
        factors = [run.seconds / run.predicted_seconds for own in records for run in own.runs if run.width == width]
        return median([1.0, *factors][-TUNING.recent_runs :])

    def _warn_once(self, message: str, *values: object) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message, *values)

    @cached_property
    def _profiled_kernels(self) -> Collection[str]:
        return (self._named or self._stored_profile or fallback_profile()).kernels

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
            " `simsched profile` measures it in a minute or two",
            FALLBACK,
        )
        return fallback_profile()


def _from_profile(
    job: Job, profile: Profile, basis: str, correction: float = 1.0, shared_spread: float = TUNING.usual_drift
) -> Estimate:
    assert job.kernel is not None and job.size is not None
    found = profile.estimate(job.kernel, job.size, job.repeat, job.shape().width)
    serial = None
    if job.max_cores:
        widest = profile.estimate(job.kernel, job.size, job.repeat, job.max_cores)
        serial = round(fit_serial({1: found.time, job.max_cores: widest.time}).fixed_part, 3)
    return Estimate(
        time=found.time * correction,
        bus=found.bus,
        memory=found.memory,
        spread=math.hypot(TUNING.repeat_scatter, shared_spread),
        shared_spread=shared_spread,
        basis=basis,
        pressure=found.pressure,
        sensitivity=found.sensitivity,
        stall=found.stall,
        activity=found.activity,
        serial=serial,
    )


def _from_runs(job: Job, seen: _EarlierRuns, demand: float | None) -> Estimate:
    gain = job.shape(width=seen.width).gain  # a moldable job's time, demand and pressure are those on one core
    found = seen.alone(job.bus * gain or demand)
    shared_spread = math.hypot(TUNING.usual_drift, found.doubt)
    return Estimate(
        time=found.seconds * gain,
        bus=demand and demand / gain,
        memory=found.memory,
        pressure=seen.measured.pressure / gain,
        sensitivity=seen.measured.sensitivity,
        stall=seen.measured.stall,
        spread=math.hypot(TUNING.repeat_scatter, shared_spread),
        shared_spread=shared_spread,
        guessed=shared_spread >= TUNING.unknown_spread,
        basis="earlier runs of this command",
        rates=found.rates,
    )


def _from_prediction(job: Job, prediction: Prediction, seen: _EarlierRuns | None) -> Estimate:
    """A prediction is of the time as it was observed, so what the command waited for the bus is taken out."""
    estimate = prediction.time_estimate()._replace(memory=prediction.memory)
    if not seen or not estimate.time:
        return estimate
    own = seen.measured
    if demand := job.bus or own.bus:
        estimate = estimate._replace(time=estimate.time * (seen.alone(demand).seconds / seen.alone(None).seconds))
    return estimate._replace(bus=own.bus, pressure=own.pressure, sensitivity=own.sensitivity, stall=own.stall)
