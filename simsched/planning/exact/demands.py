"""The least that each job needs of whatever the jobs share. Jobs that end in some order must fit in that order."""

from collections.abc import Iterator
from typing import NamedTuple

from simsched.model import Shape
from simsched.model.contention import least_bus_seconds
from simsched.planning.exact.catalogue import Catalogue


class Need(NamedTuple):
    """Of a group of cores."""

    width: int
    area: float  # core seconds


class SharedWork(NamedTuple):
    """Seconds of the whole resource, by job. A core's first job needs no setup, which saves at most `first_setup`."""

    seconds: dict[int, float]
    first_setup: float = 0.0


def core_needs(catalogue: Catalogue) -> Iterator[tuple[tuple[int, ...], dict[int, Need]]]:
    """All the cores, then each pool, with the jobs that cannot avoid them."""
    everything = tuple(range(catalogue.scenario.host.cores))

    def taken(shape: Shape, cores: tuple[int, ...]) -> int:
        return len({*shape.pin} & {*cores}) if shape.pin else shape.width - len(everything) + len(cores)

    for cores in dict.fromkeys([everything, *catalogue.pools]):
        needs = {}
        for job, variants in enumerate(catalogue.variants):
            if (width := min(taken(shape, cores) for shape in catalogue.shapes[job])) > 0:
                needs[job] = Need(width, min(taken(variant.shape, cores) * variant.seconds for variant in variants))
        if needs:
            yield cores, needs


def shared_work(catalogue: Catalogue) -> Iterator[SharedWork]:
    """Of each group of cores, setups included, and of all the buses."""
    scenario = catalogue.scenario
    host = catalogue.scenario.host
    jobs = catalogue.scenario.jobs
    for cores, needs in core_needs(catalogue):
        tables = [pool[0] for pool in catalogue.pools if pool[0] in cores]
        setups = {
            job: min(
                (scenario.setup(core, other, jobs[job]) for core in tables for other in jobs if other is not jobs[job]),
                default=0.0,
            )
            for job in needs
        }
        seconds = {job: (area + width * setups[job]) / len(cores) for job, (width, area) in needs.items()}
        yield SharedWork(seconds, max(setups.values()))
    if catalogue.bus_matters:
        traffic = [
            min(least_bus_seconds(host, variant.shape, variant.speed) for variant in variants)
            for variants in catalogue.variants
        ]
        yield SharedWork({job: least for job, least in enumerate(traffic) if least})
