"""Every way to run each job, and every set of jobs that can run together. All the exact models choose from these."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from simsched.model import BUS_CAPACITY, InputError, Piece, Scenario, Shape
from simsched.model.physics import bus_demands, demand_at, dynamic_energy, paces
from simsched.planning.features import Feature, features

MOST_JOBS, MOST_CORES, MOST_OPTIONS = 40, 256, 4000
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


class Catalogue:
    """The choices that a scenario leaves open. Each list is made on first use, and refuses to grow too long."""

    def __init__(self, scenario: Scenario, *, single_cores: bool = False) -> None:
        self.scenario, self._single_cores = scenario, single_cores
        host, jobs = scenario.host, scenario.jobs
        if len(jobs) > MOST_JOBS or host.cores > MOST_CORES:
            raise OutOfScope(f"{self.size}: its models take at most {MOST_JOBS} jobs and {MOST_CORES} cores")
        self.cut = [scenario.may_cut(job) for job in jobs]
        self.shapes = [job.shapes(host.cores) for job in jobs]
        self.memory_binds = Feature.MEMORY in features(scenario)
        self.bus_binds = self._bus_can_overflow()
        speeds = self._speeds()
        if sum(map(len, self.shapes)) * len(speeds) > MOST_OPTIONS:
            raise self._too_many_options()
        self.variants = [
            [Variant(job, s, speed, s.time / speed, dynamic_energy(host, s, speed)) for s in shapes for speed in speeds]
            for job, shapes in enumerate(self.shapes)
        ]

    @property
    def size(self) -> str:
        return f"{len(self.scenario.jobs):,} jobs on {self.scenario.host.cores:,} cores"

    def _too_many_options(self) -> OutOfScope:
        return OutOfScope(f"{self.size} with over {MOST_OPTIONS:,} choices of shape, speed and cores")

    def _bus_can_overflow(self) -> bool:
        host = self.scenario.host
        asked = [[(demand_at(host, s, host.speeds.max), s.width) for s in own if s.demand] for own in self.shapes]
        largest = max(map(len, host.bus_cores))
        by_job = sorted((max(demand for demand, _ in own) for own in asked if own), reverse=True)
        by_core = max((demand / width for own in asked for demand, width in own), default=0.0)
        return min(sum(by_job[:largest]), by_core * largest) > BUS_CAPACITY

    def _speeds(self) -> tuple[float, ...]:
        """A lower speed can only save energy, or leave others more of a bus whose demands follow the speed."""
        scenario, host = self.scenario, self.scenario.host
        energy_counts = scenario.energy_budget is not None or scenario.objective == "energy"
        if not energy_counts and not (self.bus_binds and host.bus_demand == "proportional"):
            return (host.speeds.max,)
        if host.speeds.levels is None:
            raise OutOfScope("continuous speeds (it needs a list of levels)")
        return host.speeds.levels

    @cached_property
    def pools(self) -> list[tuple[int, ...]]:
        """Cores that no bus, pin or setup table tells apart."""
        scenario, host = self.scenario, self.scenario.host
        pins = [set(shape.pin) for shapes in self.shapes for shape in shapes if shape.pin]
        tables = [scenario.core_setups.get(core, scenario.setups) for core in range(host.cores)]
        pools: dict[object, list[int]] = {}
        for core, table in enumerate(tables):
            marks = (self.bus_binds and host.bus_of[core], tables.index(table), *(core in pin for pin in pins))
            pools.setdefault(core if self._single_cores else marks, []).append(core)
        return [tuple(cores) for cores in pools.values()]

    @cached_property
    def options(self) -> list[Option]:
        options: list[Option] = []
        commitments: dict[object, int] = {}
        for variant in (variant for own in self.variants for variant in own):
            job, shape = variant.job, variant.shape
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
        scenario, seen, found = self.scenario, Counter[object](), []
        for index, job in enumerate(scenario.jobs):
            kind = (
                *(tuple(self.shapes[index]), job.malleable, job.release, job.weight, job.memory),
                scenario.objective.endswith("ness") and (job.due,),
                scenario.has_setups and job.setup_family,
                *(self.ancestors[index], scenario.successors[index]),
            )
            found.append(self.ancestors[index] | seen[kind])
            seen[kind] |= 1 << index
        return found

    @cached_property
    def running_sets(self) -> list[tuple[int, ...]]:
        """The sets of options that fit the cores and the memory and break no precedence, the empty one first."""
        scenario, most = self.scenario, MOST_CONFIGURATIONS // len(self.variants)
        room = scenario.host.memory_room
        found: list[tuple[tuple[int, ...], int, list[int], float]] = [((), 0, list(map(len, self.pools)), room)]
        for job in scenario.topological_order:
            memory = scenario.jobs[job].memory
            for chosen, members, free, left in [entry for entry in found if any(entry[2])]:
                for index in () if members & self.ancestors[job] or memory > left else self.options_of[job]:
                    rest = list(free)
                    for pool, count in self.options[index].counts:
                        rest[pool] -= count
                    if min(rest) >= 0:
                        found.append(((*chosen, index), members | 1 << job, rest, left - memory))
                if len(found) > most:
                    raise OutOfScope(f"{self.size}, which can run together in over {most:,} ways: too many to model")
        return [entry[0] for entry in found]

    @cached_property
    def configurations(self) -> list[Configuration]:
        host, variants = self.scenario.host, [option.variant for option in self.options]
        demands = [
            bus_demands(host, v.shape, [c for pool, count in counts for c in self.pools[pool][:count]], v.speed)
            for v, counts, _ in self.options
        ]
        found = []
        for chosen in self.running_sets:
            own = paces(host, (demands[index] for index in chosen)) if self.bus_binds else [1.0] * len(chosen)
            rates = (pace / variants[index].seconds for index, pace in zip(chosen, own, strict=True))
            found.append(Configuration(chosen, tuple(rates)))
        return found

    def piece(self, variant: Variant, start: float, end: float, cores: Sequence[int], work: float = 1.0) -> Piece:
        name = self.scenario.jobs[variant.job].id
        return Piece(name, start, end, tuple(sorted(cores)), variant.speed, variant.shape.mode, work)


def splits(total: int, sizes: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The ways to take so many items from heaps of these sizes, with the most from the first heaps first."""
    if not sizes:
        yield ()
        return
    for count in range(min(total, sizes[0]), max(total - sum(sizes[1:]), 0) - 1, -1):
        for rest in splits(total - count, sizes[1:]):
            yield (count, *rest)
