"""The features of a scenario that set one algorithm's class apart from another's."""

from collections.abc import Iterator
from enum import Enum

from simsched.model import Scenario
from simsched.model.scenario import once_per_scenario


class Feature(Enum):
    """Each value completes the sentence "it cannot handle …"."""

    WIDE = "jobs on several cores"
    MOLDABLE = "moldable jobs (max_cores)"
    MALLEABLE = "malleable jobs"
    PINNED = "pinned jobs"
    MODES = "multimode jobs"
    PREEMPTION = "preemption"
    PRECEDENCE = "precedence (after)"
    RELEASES = "release times"
    WEIGHTS = "job weights"
    SETUPS = "setup times"
    MEMORY = "a memory limit"
    BUS = "bus demands"
    SEVERAL_BUSES = "several buses"
    SPEED_LIMITS = "limited speeds"
    IDLE_POWER = "idle power"
    ENERGY_BUDGET = "an energy budget"
    DEADLINE = "a deadline"


@once_per_scenario
def features(scenario: Scenario) -> frozenset[Feature]:
    """The features that the scenario really uses: a memory limit that all jobs fit at once is none."""
    return frozenset(feature for feature, used in _uses(scenario) if used)


def _uses(scenario: Scenario) -> Iterator[tuple[Feature, bool]]:
    host, jobs = scenario.host, scenario.jobs
    bus = any(job.bus or any(mode.bus for mode in job.modes) for job in jobs)
    yield Feature.WIDE, any((job.cores or 1) > 1 for job in jobs)
    yield Feature.MOLDABLE, any(job.max_cores is not None and not job.malleable for job in jobs)
    yield Feature.MALLEABLE, any(job.malleable for job in jobs)
    yield Feature.PINNED, any(job.pin or any(mode.pin for mode in job.modes) for job in jobs)
    yield Feature.MODES, any(job.modes for job in jobs)
    yield Feature.PREEMPTION, scenario.preemptive
    yield Feature.PRECEDENCE, any(job.after for job in jobs)
    yield Feature.RELEASES, any(job.release for job in jobs)
    yield Feature.WEIGHTS, scenario.objective.startswith("total") and any(job.weight != 1 for job in jobs)
    yield Feature.SETUPS, scenario.has_setups
    yield Feature.MEMORY, host.memory is not None and sum(job.memory for job in jobs) > host.memory
    yield Feature.BUS, bus
    yield Feature.SEVERAL_BUSES, bus and len(host.bus_cores) > 1
    yield Feature.SPEED_LIMITS, not host.speeds.unlimited
    yield Feature.IDLE_POWER, host.power.idle > 0
    yield Feature.ENERGY_BUDGET, scenario.energy_budget is not None
    yield Feature.DEADLINE, scenario.deadline is not None
