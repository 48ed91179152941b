"""Which CPUs contend for memory: what the topology suggests, put to the test."""

import statistics
from collections.abc import Callable, Sequence

from simsched.hardware.affinity import in_turns
from simsched.hardware.topology import Groups, Topology
from simsched.profiling.bus_fit import best_buses
from simsched.profiling.profile import Sample


def candidates(topology: Topology) -> list[Groups]:
    """The ways to group the CPUs into buses, the likeliest first: by memory node, cache, socket, or all in one."""
    return list(dict.fromkeys([topology.nodes, topology.caches, topology.packages, (topology.ids,)]))


def trials(topology: Topology) -> list[tuple[int, ...]]:
    """Sets of CPUs that tell the candidates apart: ever more neighbours, and as many as fill one group, spread out."""
    ids = topology.ids
    groupings = candidates(topology)
    counts = {1 << power for power in range(len(ids).bit_length())}
    counts |= {times * len(groups[0]) for groups in groupings for times in (1, 2)}
    packed = [ids[:count] for count in sorted(counts) if count <= len(ids)]
    spread = [tuple(in_turns(groups)[: max(len(groups[0]), 2)]) for groups in groupings]
    return list({frozenset(cpus): cpus for cpus in [*packed, *spread]}.values())


def find_buses(
    topology: Topology, rate: Callable[[Sequence[int]], float], rounds: int
) -> tuple[Groups, tuple[Sample, ...]]:
    """The buses, and the samples that they rest on. `rate` streams on some CPUs, and gives the slowest one's GB/s."""
    rates: dict[tuple[int, ...], list[float]] = {cpus: [] for cpus in trials(topology)}
    for _ in range(rounds):
        for cpus, measured in rates.items():
            measured.append(rate(cpus))
    samples = tuple(Sample(cpus, round(statistics.median(measured), 3)) for cpus, measured in rates.items())
    return best_buses(samples, candidates(topology)), samples
