"""Every way to run each job, and every set of jobs that can run together. All the exact models choose from these."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from operator import le, sub
from typing import NamedTuple

from simsched.model import InputError, Piece, Scenario, Shape
from simsched.model.bus import paces
from simsched.model.claims import Claims, capacities, claims_of, scarce_resources
from simsched.model.contention import bus_matters
from simsched.model.load import Load, demand_follows_speed, dynamic_energy, load_of, seconds_at
from simsched.model.tolerances import ROUNDING

MOST_JOBS = 40
MOST_CORES = 256
MOST_OPTIONS = 4000
MOST_CONFIGURATIONS = 150_000  # times the number of jobs


class OutOfScope(InputError):
    """A model cannot take this scenario. The message completes the sentence "it cannot handle …"."""


class Variant(NamedTuple):
    """A job in one shape at one speed."""

    job: int
    shape: Shape
    speed: float
    seconds: float  # for the whole job, at full pace
    energy: float


class Option(NamedTuple):
    """A variant with its place: so many cores of each pool."""

    variant: Variant
    counts: tuple[tuple[int, int], ...]  # (pool, cores)
    commitment: int  # a job may change only between options that share this


class Configuration(NamedTuple):
    """Options that run together, and the fraction of its job that each completes in a second."""

    options: tuple[int, ...]
    rates: tuple[float, ...]


class _RunningSet(NamedTuple):
    options: tuple[int, ...]
    jobs: int  # a bit set
    free_cores: list[int]  # of each pool
    unclaimed: Claims


class Catalogue:
    """The choices that a scenario leaves open. Each list is made on first use, and refuses to grow too long."""

    def __init__(self, scenario: Scenario, *, single_cores: bool = False) -> None:
        self.scenario = scenario
        self._single_cores = single_cores
        host = scenario.host
        jobs = scenario.jobs
        if len(jobs) > MOST_JOBS or host.cores > MOST_CORES:
            raise OutOfScope(f"{self.size}: its models take at most {MOST_JOBS} jobs and {MOST_CORES} cores")
        self.cut = [scenario.may_cut(job) for job in jobs]
        self.shapes = [job.shapes(host.cores) for job in jobs]
        self.claims = [claims_of(host, job) for job in jobs]
        self.capacities = capacities(host, ROUNDING)
        self.scarce = scarce_resources(scenario)  # the positions in those vectors that can keep jobs apart
        self.bus_matters = bus_matters(scenario)
        speeds = self._speeds()
        if sum(map(len, self.shapes)) * len(speeds) > MOST_OPTIONS:
            raise self._too_many_options()
        self.variants = [
            [
                Variant(job, shape, speed, seconds_at(shape, speed), dynamic_energy(host, shape, speed))
                for shape in shapes
                for speed in speeds
            ]
            for job, shapes in enumerate(self.shapes)
        ]

    @property
    def size(self) -> str:
        return f"{len(self.scenario.jobs):,} jobs on {self.scenario.host.cores:,} cores"

    def _too_many_options(self) -> OutOfScope:
        return OutOfScope(f"{self.size} with over {MOST_OPTIONS:,} choices of shape, speed and cores")

    def _speeds(self) -> tuple[float, ...]:
        """A lower speed can only save energy, or leave others more of a bus whose demands follow the speed."""
        scenario = self.scenario
        host = self.scenario.host
        energy_counts = scenario.energy_budget is not None or scenario.objective == "energy"
        if not energy_counts and not (self.bus_matters and demand_follows_speed(host)):
            return (host.speeds.max,)
        if host.speeds.levels is None:
            raise OutOfScope("continuous speeds (it needs a list of levels)")
        return host.speeds.levels

    @cached_property
    def pools(self) -> list[tuple[int, ...]]:
        """Cores that no bus, pin or setup table tells apart."""
        scenario = self.scenario
        host = self.scenario.host
        pins = [set(shape.pin) for shapes in self.shapes for shape in shapes if shape.pin]
        tables = [scenario.core_setups.get(core, scenario.setups) for core in range(host.cores)]
        pools: dict[object, list[int]] = {}
        for core, table in enumerate(tables):
            marks = (self.bus_matters and host.bus_of[core], tables.index(table), *(core in pin for pin in pins))
            pools.setdefault(core if self._single_cores else marks, []).append(core)
        return [tuple(cores) for cores in pools.values()]

    @cached_property
    def options(self) -> list[Option]:
        options: list[Option] = []
        commitments: dict[object, int] = {}
        for variant in chain.from_iterable(self.variants):
            job = variant.job
            shape = variant.shape
            for counts in islice(self._places(shape), MOST_OPTIONS + 1 - len(options)):
                kept = None if self.scenario.jobs[job].malleable else shape if self.cut[job] else len(options)
                options.append(Option(variant, counts, commitments.setdefault((job, kept), len(commitments))))
            if len(options) > MOST_OPTIONS:
                raise self._too_many_options()
        return options

    @cached_property
    def options_of(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.variants]
        for index, option in enumerate(self.options):
            found[option.variant.job].append(index)
        return found

    def _places(self, shape: Shape) -> Iterator[tuple[tuple[int, int], ...]]:
        if shape.pin:
            yield tuple((pool, len(cores)) for pool, cores in enumerate(self.pools) if cores[0] in shape.pin)
        else:
            for counts in splits(shape.width, [len(cores) for cores in self.pools]):
                yield tuple((pool, count) for pool, count in enumerate(counts) if count)

    @cached_property
    def ancestors(self) -> list[int]:
        """For each job, the bit set of those that must end before it starts."""
        found = [0] * len(self.variants)
        for job in self.scenario.topological_order:
            for before in self.scenario.predecessors[job]:
                found[job] |= found[before] | 1 << before
        return found

    @cached_property
    def waits_for(self) -> list[int]:
        """The ancestors, and the jobs that differ in name alone and come first: swapping those changes nothing."""
        scenario = self.scenario
        seen = Counter[object]()
        found = []
        for index, job in enumerate(scenario.jobs):
            kind = (
                *(tuple(self.shapes[index]), job.malleable, job.release, job.weight, self.claims[index]),
                scenario.objective.endswith("ness") and (job.due,),
                scenario.has_setups and job.setup_family,
                *(self.ancestors[index], scenario.successors[index]),
            )
            found.append(self.ancestors[index] | seen[kind])
            seen[kind] |= 1 << index
        return found

    @cached_property
    def running_sets(self) -> list[tuple[int, ...]]:
        """The sets of options that fit the cores and the capacities and break no precedence, the empty one first."""
        most = MOST_CONFIGURATIONS // len(self.variants)
        found = [_RunningSet((), 0, list(map(len, self.pools)), self.capacities)]
        for job in self.scenario.topological_order:
            for running in [running for running in found if any(running.free_cores)]:
                found += self._joined_by(job, running)
                if len(found) > most:
                    raise OutOfScope(f"{self.size}, which can run together in over {most:,} ways: too many to model")
        return [running.options for running in found]

    def _joined_by(self, job: int, running: _RunningSet) -> Iterator[_RunningSet]:
        if running.jobs & self.ancestors[job] or not all(map(le, self.claims[job], running.unclaimed)):
            return
        unclaimed = tuple(map(sub, running.unclaimed, self.claims[job]))
        for index in self.options_of[job]:
            free_cores = list(running.free_cores)
            for pool, count in self.options[index].counts:
                free_cores[pool] -= count
            if min(free_cores) >= 0:
                yield _RunningSet((*running.options, index), running.jobs | 1 << job, free_cores, unclaimed)

    @cached_property
    def configurations(self) -> list[Configuration]:
        loads = [self._load(option) for option in self.options]
        found = []
        for chosen in self.running_sets:
            running = [loads[index] for index in chosen]
            their_paces = paces(running) if self.bus_matters else [1.0] * len(running)
            rates = (pace / load.seconds for load, pace in zip(running, their_paces, strict=True))
            found.append(Configuration(chosen, tuple(rates)))
        return found

    def _load(self, option: Option) -> Load:
        variant = option.variant
        cores = [core for pool, count in option.counts for core in self.pools[pool][:count]]
        return load_of(self.scenario.host, self.scenario.jobs[variant.job], variant.shape, variant.speed, cores)

    def piece(self, variant: Variant, start: float, end: float, cores: Sequence[int], work: float = 1.0) -> Piece:
        name = self.scenario.jobs[variant.job].id
        return Piece(name, start, end, tuple(sorted(cores)), variant.speed, variant.shape.mode, work)


def splits(total: int, sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The ways to take so many items from groups of these sizes, with the most from the first groups first."""
    if not sizes:
        yield ()
        return
    for count in range(min(total, sizes[0]), max(total - sum(sizes[1:]), 0) - 1, -1):
        for rest in splits(total - count, sizes[1:]):
            yield (count, *rest)
