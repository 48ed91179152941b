"""The CPUs that the daemon may use, those that a batch gets of them, and the exclusive policy's numbers for them."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from simsched.hardware.affinity import allowed_cpus, cpu_quota
from simsched.hardware.identity import memory_megabytes
from simsched.hardware.topology import read_topology
from simsched.model import Host
from simsched.profiling.layout import Layout, this_layout


class DaemonCpus:
    """As they are now. A quota is an amount of time on any CPU, so it takes none of them away."""

    def __init__(self) -> None:
        self.quota = cpu_quota()
        self.layout = this_layout()
        if self.quota is not None:
            self.layout = replace(self.layout, topology=read_topology(allowed_cpus()))
        self.ids = tuple(sorted(self.layout.topology.ids))

    def granted(self, asked: Collection[int] | None) -> tuple[int, ...]:
        """Those of a submitter's CPUs that the daemon may use, or all its own if there is none."""
        wanted = set(asked or ())
        return tuple(cpu for cpu in self.ids if cpu in wanted) or self.ids

    def layout_of(self, cpus: Collection[int]) -> Layout:
        return replace(self.layout, topology=self.layout.topology.only(cpus))

    def most_pinned(self, cpus: Collection[int]) -> int:
        """How many of these CPUs may hold a pinned job at once."""
        return len(cpus) if self.quota is None else min(len(cpus), max(math.floor(self.quota), 1))

    def most_shared(self, cpus: Collection[int]) -> int:
        return len(cpus) if self.quota is None else min(len(cpus), math.ceil(self.quota))


class Cores:
    """One thread of each physical core, and such others as a batch has asked for."""

    def __init__(self, layout: Layout, asked: Iterable[int] = ()) -> None:
        wanted = {*asked, *(cpu for bus in layout.chosen() for cpu in bus)}
        buses = [kept for bus in layout.buses if (kept := [cpu for cpu in bus if cpu in wanted])]
        self.ids = [cpu for bus in buses for cpu in bus]
        self._number = {cpu: core for core, cpu in enumerate(self.ids)}
        self.host = Host(len(self.ids), tuple(map(self.numbers, buses)), memory=memory_megabytes())

    def numbers(self, cpus: Iterable[int]) -> tuple[int, ...]:
        """CPUs that this daemon may not use, though an earlier one could, are left out."""
        return tuple(self._number[cpu] for cpu in cpus if cpu in self._number)

    def cpus(self, cores: Sequence[int]) -> list[int]:
        return [self.ids[core] for core in cores]
