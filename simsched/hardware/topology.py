"""Which CPUs share a core, a last-level cache, a memory node and a socket."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from simsched.hardware.sysfs import CPUS, ROOT, read_cpus, read_number, read_text

Groups = tuple[tuple[int, ...], ...]  # CPU ids, each in exactly one group

# Favoured cores of one design turbo a few percent above their neighbours; cores of two designs differ by more.
SAME_KIND = 0.85


class Cpu(NamedTuple):
    """One hardware thread. A shared core or cache is named by the lowest id among its CPUs."""

    id: int
    package: int
    node: int
    cache: int
    core: int
    cache_bytes: int  # of its last-level cache; 0 where unknown
    own_cache_bytes: int  # of the largest cache below that
    strength: int  # its capacity or top frequency, to compare with the others'; 0 where unknown
    efficiency: bool  # Intel lists it as an efficiency core


@dataclass(frozen=True)
class Topology:
    """CPUs in the order of their places, so that those that share anything are neighbours."""

    cpus: tuple[Cpu, ...]

    @property
    def ids(self) -> tuple[int, ...]:
        return tuple(cpu.id for cpu in self.cpus)

    @property
    def cores(self) -> Groups:
        return self._groups(lambda cpu: cpu.core)

    @property
    def caches(self) -> Groups:
        """Under sub-NUMA clustering one cache is listed across nodes, but each node uses its own slices."""
        return self._groups(lambda cpu: (cpu.package, cpu.node, cpu.cache))

    @property
    def nodes(self) -> Groups:
        return self._groups(lambda cpu: cpu.node)

    @property
    def packages(self) -> Groups:
        return self._groups(lambda cpu: cpu.package)

    @property
    def cache_bytes(self) -> int:
        return max(cpu.cache_bytes for cpu in self.cpus)

    @property
    def hybrid(self) -> bool:
        """Whether its cores are of more than one design."""
        strengths = [cpu.strength for cpu in self.cpus if cpu.strength]
        unequal = bool(strengths) and min(strengths) < SAME_KIND * max(strengths)
        return unequal or len({cpu.efficiency for cpu in self.cpus}) > 1

    def only(self, ids: Iterable[int]) -> "Topology":
        wanted = set(ids)
        return Topology(tuple(cpu for cpu in self.cpus if cpu.id in wanted))

    def one_thread_per_core(self) -> "Topology":
        return self.only(threads[0] for threads in self.cores)

    def _groups(self, key: Callable[[Cpu], Hashable]) -> Groups:
        groups: dict[Hashable, list[int]] = {}
        for cpu in self.cpus:
            groups.setdefault(key(cpu), []).append(cpu.id)
        return tuple(map(tuple, groups.values()))


def read_topology(ids: Iterable[int], root: Path = ROOT) -> Topology:
    """The places of these CPUs. Where the system says nothing, each is a core of its own on one shared node."""
    nodes = (root / "sys/devices/system/node").glob("node[0-9]*")
    node_of = {cpu: int(folder.name[4:]) for folder in nodes for cpu in read_cpus(folder / "cpulist")}
    efficient = set(read_cpus(root / "sys/devices/cpu_atom/cpus"))
    cpus = [_read_cpu(root / CPUS / f"cpu{cpu}", cpu, node_of.get(cpu, 0), cpu in efficient) for cpu in ids]
    return Topology(tuple(sorted(cpus, key=lambda cpu: (cpu.package, cpu.node, cpu.cache, cpu.core, cpu.id))))


def _read_cpu(folder: Path, cpu: int, node: int, efficiency: bool) -> Cpu:
    package = max(read_number(folder / "topology/physical_package_id") or 0, 0)
    core = min(read_cpus(folder / "topology/thread_siblings_list"), default=cpu)
    levels = [(0, 0, 0), (0, 0, 0)] + sorted(  # noqa: RUF005
        (
            read_number(index / "level") or 0,
            _bytes(read_text(index / "size")),
            min(read_cpus(index / "shared_cpu_list"), default=cpu),
        )
        for index in folder.glob("cache/index[0-9]*")
        if read_text(index / "type") != "Instruction"
    )
    (_, own_bytes, _), (_, cache_bytes, cache) = levels[-2:]
    # x86 kernels often give every CPU the full capacity, and then only the frequencies differ.
    capacity = read_number(folder / "cpu_capacity") or 1
    strength = capacity * (read_number(folder / "cpufreq/cpuinfo_max_freq") or 1)
    return Cpu(cpu, package, node, cache, core, cache_bytes, own_bytes, strength if strength > 1 else 0, efficiency)


def _bytes(size: str | None) -> int:
    match = re.fullmatch(r"(\d+)([KMG]?)", size or "")
    return int(match[1]) << {"": 0, "K": 10, "M": 20, "G": 30}[match[2]] if match else 0
