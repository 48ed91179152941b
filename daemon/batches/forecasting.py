"""Predicting a batch from what was known when its jobs came. This runs on a thread."""

from typing import NamedTuple

from simsched.dispatching.control import Control
from simsched.dispatching.parameters import TUNING
from simsched.estimation.prediction.predictor import Predictor
from simsched.estimation.ranges import range_keys
from simsched.model import Plan, Scenario
from simsched.simulation.shared import Conditions, laid_out, simulate_shared
from simsched.store.packing import PackedJson

from .documents import plan_json


class Planned(NamedTuple):
    plan: Plan
    jobs: int  # how many it covers
    document: PackedJson  # the plan
    makespan: float | None  # None if no job's time is known
    likely_range: tuple[float, float] | None
    scenario_document: PackedJson | None = None  # where the daemon has filled in estimates


def planned(scenario: Scenario, plan: Plan) -> Planned:
    keys = range_keys(scenario, plan)
    found = keys.get("makespan_range")
    likely_range = (found["low"], found["high"]) if found else None
    makespan = None if all(job.guessed for job in scenario.jobs) else plan.makespan
    return Planned(plan, len(scenario.jobs), plan_json(plan, keys), makespan, likely_range)


def forecast_shared(scenario: Scenario, predictor: Predictor | None, control: Control, conditions: Conditions) -> Plan:
    """Forecast a shared batch by running its policy in simulation."""
    if not _is_worth_simulating(scenario):
        return laid_out(scenario, control.slots or scenario.host.cores, TUNING.job_overhead)
    return simulate_shared(
        scenario, control=control, predictor=predictor, conditions=conditions, overhead=TUNING.job_overhead
    )


def _is_worth_simulating(scenario: Scenario) -> bool:
    jobs = scenario.jobs
    if len(jobs) <= TUNING.always_simulated or any(job.after or job.release or job.needs for job in jobs):
        return True
    return sum(job.shape().time for job in jobs if not job.guessed) >= TUNING.worth_simulating * len(jobs)
