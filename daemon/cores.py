"""The CPUs that the dispatch policy shares out, and its numbers for them."""

from collections.abc import Iterable, Sequence

from simsched.hardware.identity import memory_megabytes
from simsched.model import Host
from simsched.profiling.layout import Layout


class Cores:
    """One thread of each physical core, and such others as a batch has asked for."""

    def __init__(self, layout: Layout, asked: Iterable[int] = ()) -> None:
        wanted = {*asked, *(cpu for bus in layout.chosen() for cpu in bus)}
        buses = [own for bus in layout.buses if (own := [cpu for cpu in bus if cpu in wanted])]
        self.ids = [cpu for bus in buses for cpu in bus]
        self._number = {cpu: core for core, cpu in enumerate(self.ids)}
        self.host = Host(len(self.ids), tuple(map(self.numbers, buses)), memory=memory_megabytes())

    def numbers(self, cpus: Iterable[int]) -> tuple[int, ...]:
        """CPUs that this daemon may not use, though an earlier one could, are left out."""
        return tuple(self._number[cpu] for cpu in cpus if cpu in self._number)

    def cpus(self, cores: Sequence[int]) -> list[int]:
        return [self.ids[core] for core in cores]
