"""Measuring a user's command: its time alone, peak memory, bus demand and scaling."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Self

from simsched.model import InputError, Job, Mode, Scenario, SimschedError
from simsched.model.host import MOST_CORES
from simsched.profiling.command_key import command_key
from simsched.profiling.crew import Crew
from simsched.profiling.history import record_measured
from simsched.profiling.invocation import arguments, width_variables
from simsched.profiling.layout import this_layout
from simsched.profiling.measurement import Failure, Measurement
from simsched.profiling.processes import Launch, Timing, foreign_load, require_linux, time_process
from simsched.profiling.streams import Streams, Thoroughness


class Bench:
    """Runs commands from the current directory, pinned, in `rounds` rounds, and stores what it finds."""

    def __init__(self, rounds: int, *, scaling: bool = False, thoroughness: Thoroughness | None = None) -> None:
        require_linux()
        self._rounds, self._scaling, self._thoroughness = rounds, scaling, thoroughness or Thoroughness(5 * rounds)
        self._layout, self._directory, self._stack = this_layout(), str(Path.cwd()), ExitStack()
        self._bus = max(self._layout.chosen(), key=len)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def distinct(self, scenario: Scenario) -> list[Job]:
        """One job for each command, after those that it depends on. Copies of other widths become its modes."""
        jobs: dict[bytes, Job] = {}
        for job in (scenario.jobs[index] for index in scenario.topological_order):
            if key := command_key(job, self._directory):
                first = jobs.setdefault(key, job)
                if more := set(_own_widths(job)) - set(_own_widths(first)):
                    modes = tuple(Mode(1.0, width) for width in [*_own_widths(first), *sorted(more)])
                    jobs[key] = replace(first, modes=modes, cores=None, pin=None, max_cores=None, malleable=False)
        if not jobs:
            raise InputError("no job of the scenario has a `run` or a `kernel`, so there is nothing to measure")
        return list(jobs.values())

    def runs(self, job: Job) -> int:
        """How often measuring will run the job."""
        widths = self._widths(job)
        return 1 + self._rounds * (len(widths) + (widths[0] < len(self._bus)))

    def measure_all(
        self, scenario: Scenario, jobs: Sequence[Job], ran: Callable[[Job], None]
    ) -> Iterator[Measurement | Failure]:
        """Measure these jobs of the scenario, except those that wait for one that failed."""
        wanted, failed, broken = {job.id: job for job in jobs}, set[str](), set[bytes | None]()
        for job in (scenario.jobs[index] for index in scenario.topological_order):
            key = command_key(job, self._directory)
            if (before := failed.intersection(job.after)) or key in broken:
                failed.add(job.id)
                if job.id in wanted:
                    yield Failure(job, f"it waits for {min(before)!r}, which did not run")
            elif job.id in wanted:
                try:
                    yield self.measure(wanted[job.id], ran)
                except SimschedError as error:
                    failed.add(job.id)
                    broken.add(key)
                    yield Failure(job, str(error))

    def measure(self, job: Job, ran: Callable[[Job], None] = lambda job: None) -> Measurement:
        """`ran` hears of each run."""
        width, *others = self._widths(job)

        def run(cores: int = width, *, watch_memory: bool = False) -> Timing:
            timing = time_process(self._launch(job, cores), self._cpus(cores), watch_memory=watch_memory)
            ran(job)
            return timing

        # The first run is not timed. It shows that the command works, and brings its files into the page cache.
        memory = run(watch_memory=True).memory
        times: dict[int, list[float]] = {cores: [] for cores in (width, *others)}
        loads: list[float] = []

        def between_rounds() -> None:
            loads.append(foreign_load(self._layout.topology.ids, 5 * self._thoroughness.seconds))
            for cores in others:
                times[cores].append(run(cores).seconds)

        contention = None
        if width < len(self._bus):
            contention = self._streams.contend(lambda: run().seconds, width, self._rounds, between_rounds)
            times[width] = contention.alone
        for _ in range(0 if contention else self._rounds):
            between_rounds()
            times[width].append(run().seconds)
        found = Measurement(job, width, dict(sorted(times.items())), memory, contention, loads)
        key = command_key(job, self._directory)
        assert key is not None
        record_measured(key, {cores: found.record(cores) for cores in times})
        return found

    def _widths(self, job: Job) -> list[int]:
        """Its own first. Scaling adds the powers of two up to the job's `max_cores`, or the machine's cores."""
        widths = _own_widths(job)
        if self._scaling:
            most = min(job.max_cores or MOST_CORES, sum(map(len, self._layout.chosen())))
            widths += [*(1 << power for power in range(most.bit_length())), most]
        return list(dict.fromkeys(widths))

    def _cpus(self, width: int) -> list[int]:
        cpus = list(dict.fromkeys(chain(self._bus, *self._layout.chosen(), *self._layout.buses)))
        if width > len(cpus):
            raise SimschedError(f"it needs {width} cores, but only {len(cpus)} CPUs can be used here")
        return cpus[:width]

    def _launch(self, job: Job, width: int) -> Launch:
        environment = {**os.environ, **width_variables(width), **(job.env or {})}
        return Launch(arguments(job, width), job.cwd, environment, job.timeout)

    @cached_property
    def _streams(self) -> Streams:
        working_set = self._thoroughness.working_set(self._layout.topology, len(self._bus))
        return Streams(self._stack.enter_context(Crew(self._bus)), self._bus, working_set, self._thoroughness)


def _own_widths(job: Job) -> list[int]:
    return list(dict.fromkeys(shape.width for shape in job.shapes(1)))
