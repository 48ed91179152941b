"""Which scenarios each algorithm takes. The planner table reads this, so it imports nothing heavy.

The theorems know no bus, pressure, speed limits or idle power. Those are accepted all the same: the plan is fitted to
them and loses its guarantee. `stall` and `serial` change the durations on which the theorems rest, and are declined.
A condition names what else the algorithm cannot handle, or returns None.
"""

from simsched.model import Scenario
from simsched.planning.acceptance import BUS_FEATURES, ENERGY_FEATURES, MAKESPAN, MAX_LATENESS, Acceptance
from simsched.planning.features import Feature


def _all_malleable(scenario: Scenario) -> str | None:
    for job in scenario.jobs:
        if not job.malleable and not (scenario.preemptive and job.widest(scenario.host.cores) == 1):
            return f"jobs that are not malleable, such as {job.id!r}"
    return None


def enough_due_dates(scenario: Scenario) -> str | None:
    if scenario.objective != "max_lateness":
        return None
    undated = [job.id for job in scenario.jobs if job.due is None]
    # Under a budget such a job should run ever more slowly, so no plan is optimal.
    scalable = scenario.energy_budget is not None and not scenario.host.speeds.fixed
    if undated and (scalable or len(undated) == len(scenario.jobs)):
        return f"jobs without a due date, such as {undated[0]!r}"
    return None


def due_dates_alone(scenario: Scenario) -> str | None:
    if scenario.objective == "max_lateness" and scenario.deadline is not None:
        return "a deadline beside due dates"
    return enough_due_dates(scenario)


def _on_two_cores(scenario: Scenario) -> str | None:
    return "more than two cores" if scenario.host.cores > 2 else due_dates_alone(scenario)


def _preemptive(scenario: Scenario) -> str | None:
    if not scenario.preemptive:
        return "jobs that may not be cut (it needs preemptive: true)"
    return due_dates_alone(scenario)


_ONE_CORE_JOBS = BUS_FEATURES | ENERGY_FEATURES | {Feature.PREEMPTION, Feature.PRESSURE}
_RIGID_JOBS = _ONE_CORE_JOBS | {Feature.WIDE}
_MOLDABLE_JOBS = _ONE_CORE_JOBS | {Feature.MOLDABLE, Feature.MALLEABLE}

RIGID = Acceptance(MAKESPAN, _RIGID_JOBS | _MOLDABLE_JOBS | {Feature.PRECEDENCE})
MOLDABLE = Acceptance(MAKESPAN, _MOLDABLE_JOBS | {Feature.PRECEDENCE})
MALLEABLE = Acceptance(MAKESPAN, _MOLDABLE_JOBS, _all_malleable)
TWO_CORE_LATENESS = Acceptance(MAX_LATENESS, _RIGID_JOBS, _on_two_cores)
WIDE_LATENESS = Acceptance(MAX_LATENESS, _RIGID_JOBS, due_dates_alone)
PREEMPTIVE_LATENESS = Acceptance(MAX_LATENESS + MAKESPAN, _RIGID_JOBS, _preemptive)
ONE_CORE_LATENESS = Acceptance(MAX_LATENESS, _ONE_CORE_JOBS, due_dates_alone)
