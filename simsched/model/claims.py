"""What a job holds from its first start to its last end: a vector of claims against the host's capacities.

Every vector has one entry for each of `resources(host)`. Memory is the first.
"""

import math
from collections.abc import Sequence
from operator import add, le, sub
from typing import NamedTuple, Protocol

from simsched.model.host import Host
from simsched.model.job import Job
from simsched.model.tolerances import ROUNDING

Claims = tuple[float, ...]
MEMORY = 0  # its position in every vector


class Resource(NamedTuple):
    """Something of which the host has a fixed amount."""

    name: str  # its key in a job and in a host
    unit: str
    capacity: float  # infinite without a limit


def resources(host: Host) -> tuple[Resource, ...]:
    return (Resource("memory", "MB", host.memory or math.inf),)


def claims_of(host: Host, job: Job) -> Claims:
    return (job.memory,)


def capacities(host: Host, leeway: float = 0.0) -> Claims:
    """The host's amount of each resource, enlarged by the fraction `leeway`."""
    return tuple(resource.capacity * (1 + leeway) for resource in resources(host))


def limited_resources(host: Host) -> tuple[int, ...]:
    """The positions of the resources that have a limit."""
    return tuple(position for position, capacity in enumerate(capacities(host)) if capacity < math.inf)


class _JobsOnHost(Protocol):
    """A scenario. Its module imports this one, to check that each job fits."""

    @property
    def host(self) -> Host: ...

    @property
    def jobs(self) -> Sequence[Job]: ...


def scarce_resources(scenario: _JobsOnHost) -> tuple[int, ...]:
    """The positions of the resources of which the jobs together claim more than the host has."""
    host = scenario.host
    limits = capacities(host)
    if min(limits) == math.inf:
        return ()
    totals = map(sum, zip(*(claims_of(host, job) for job in scenario.jobs), strict=True))
    return tuple(position for position, total in enumerate(totals) if total > limits[position])


class FreeCapacity:
    """What is left of a host's capacities. It starts with leeway for the rounding of sums."""

    def __init__(self, host: Host) -> None:
        self.amounts = capacities(host, ROUNDING)

    def fits(self, claims: Claims) -> bool:
        return all(map(le, claims, self.amounts))

    def take(self, claims: Claims) -> None:
        self.amounts = tuple(map(sub, self.amounts, claims))

    def give_back(self, claims: Claims) -> None:
        self.amounts = tuple(map(add, self.amounts, claims))
