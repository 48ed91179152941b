"""Which scenarios each algorithm takes. The planner table reads this, so it imports nothing heavy.

A condition names what the algorithm cannot handle, or returns None. The bus, speed limits and idle power are never
refused: the plan is fitted to them and loses its guarantee.
"""

from simsched.model import Scenario
from simsched.planning.features import Feature

NOT_FOR_MAKESPAN = frozenset({Feature.PINNED, Feature.MODES, Feature.RELEASES, Feature.SETUPS, Feature.MEMORY})
NOT_FOR_MOLDABLE = NOT_FOR_MAKESPAN | {Feature.WIDE}
NOT_FOR_MALLEABLE = NOT_FOR_MOLDABLE | {Feature.PRECEDENCE}
NOT_FOR_LATENESS = NOT_FOR_MAKESPAN | {Feature.MOLDABLE, Feature.MALLEABLE, Feature.PRECEDENCE}
NOT_FOR_RANKS = NOT_FOR_LATENESS | {Feature.WIDE}


def malleable(scenario: Scenario) -> str | None:
    for job in scenario.jobs:
        if not job.malleable and not (scenario.preemptive and job.widest(scenario.host.cores) == 1):
            return f"jobs that are not malleable, such as {job.id!r}"
    return None


def lateness(scenario: Scenario) -> str | None:
    if scenario.deadline is not None:
        return "a deadline beside due dates"
    undated = [job.id for job in scenario.jobs if job.due is None]
    # Under a budget such a job should run ever more slowly, so no plan is optimal.
    scalable = scenario.energy_budget is not None and not scenario.host.speeds.fixed
    if undated and (scalable or len(undated) == len(scenario.jobs)):
        return f"jobs without a due date, such as {undated[0]!r}"
    return None


def two_core_lateness(scenario: Scenario) -> str | None:
    return "more than two cores" if scenario.host.cores > 2 else lateness(scenario)


def preemptive_lateness(scenario: Scenario) -> str | None:
    if not scenario.preemptive:
        return "jobs that may not be cut (it needs preemptive: true)"
    return lateness(scenario) if scenario.objective == "max_lateness" else None
