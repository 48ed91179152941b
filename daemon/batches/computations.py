"""The computations around a batch. They run in a worker process or, where they are slight, on a thread.

The planners are imported late, since a shared batch starts sooner without them.
"""

from dataclasses import replace
from heapq import heapreplace
from typing import NamedTuple

import msgspec

from simsched.client.long_lists import needs_no_plan
from simsched.client.messages import Planning
from simsched.dispatching.actions import Replan
from simsched.model import Job, Piece, Plan, Scenario
from simsched.model.figures import figures
from simsched.store.packing import PackedJson

from .documents import plan_json
from .forecasting import Planned, planned


class Simulated(NamedTuple):
    times: dict[str, tuple[float, float]]  # each job's start and end
    makespan: float
    document: PackedJson  # the run


def is_slight(scenario: Scenario) -> bool:
    """Whether the scenario's quick plan and its figures take only a moment, and need no NumPy."""
    from simsched.planning import planner

    return planner.is_slight(scenario)


def plan_quickly(scenario: Scenario, planning: Planning, jobs_wait: bool) -> Planned | None:
    """The planner's quick plan, or None if the scenario needs a search."""
    from simsched.planning import planner

    if planning != Planning(planning.algorithm, seed=planning.seed) or not is_slight(scenario):
        return None
    plan = planner.quick_plan(scenario, planning.algorithm, seed=planning.seed, jobs_wait=jobs_wait)
    return planned(scenario, plan) if plan else None


def plan(scenario: Scenario, planning: Planning, jobs_wait: bool, threads: int) -> Planned:
    from simsched.planning import planner

    options = msgspec.structs.asdict(planning)
    return planned(scenario, planner.plan(scenario, workers=threads, jobs_wait=jobs_wait, **options))


def replan(request: Replan, seed: int) -> Plan:
    """Plan the rest of a batch. A search takes cores from its jobs, so the quick plan is used where it will do."""
    from simsched.planning import planner

    _, rest, seconds, start_from = request
    quick = planner.quick_plan(rest, seed=seed, start_from=start_from, jobs_wait=True)
    return quick or planner.plan(rest, time_limit=seconds, seed=seed, workers=1, start_from=start_from)


def extend_plan(scenario: Scenario, earlier: Plan, planned_jobs: int) -> Planned:
    """The earlier plan, followed by the jobs that were added since, in their own order."""
    added = scenario.jobs[planned_jobs:]
    names = {job.id for job in added}
    jobs = tuple(replace(job, after=tuple(name for name in job.after if name in names)) for job in added)
    alone = Scenario(
        scenario.host, jobs, setups=scenario.setups, core_setups=scenario.core_setups, power_cap=scenario.power_cap
    )
    tail = _in_file_order(alone)
    shift = earlier.makespan
    pieces = (
        *earlier.pieces,
        *(piece._replace(start=piece.start + shift, end=piece.end + shift) for piece in tail.pieces),
    )
    return planned(scenario, Plan(earlier.algorithm, scenario.objective, *figures(scenario, pieces), pieces))


def forecast_long_list(scenario: Scenario, algorithm: str) -> Plan:
    """Forecast an exclusive long list, in which the longest job takes the first free core."""
    if not needs_no_plan(scenario):  # jobs of another sort were added to it
        return _in_file_order(scenario)
    free = [(0.0, (core,)) for core in range(scenario.host.cores)]
    pieces = []
    for job in sorted(scenario.jobs, key=_length, reverse=True):
        start, cores = free[0]
        pieces.append(Piece(job.id, start, start + _length(job), cores))
        heapreplace(free, (pieces[-1].end, cores))
    totals = figures(scenario, pieces)
    bound = min(max(sum(map(_length, scenario.jobs)) / len(free), pieces[0].end), totals.makespan)
    return Plan(algorithm, "makespan", *totals, tuple(pieces), lower_bound=bound)


def _in_file_order(scenario: Scenario) -> Plan:
    from simsched.planning import planner

    return planner.quick_plan(scenario, "list", jobs_wait=True) or planner.plan(scenario, "list")


def _length(job: Job) -> float:
    return job.time or job.shape().time


def simulate(scenario: Scenario, plan: Plan) -> Simulated:
    from simsched.simulation import replay

    run = plan if plan.slots else replay.simulate(scenario, plan)
    times: dict[str, tuple[float, float]] = {}
    for piece in run.pieces:
        times[piece.job] = times.get(piece.job, (piece.start,))[0], piece.end
    return Simulated(times, run.makespan, plan_json(run, {}))
