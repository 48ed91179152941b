"""When a batch is worth planning again, and the scenario of what is left of it."""

from dataclasses import replace

from simsched.dispatching.actions import Replan
from simsched.dispatching.batch import Batch
from simsched.model import FieldError, Job, Plan, Scenario

OVERRUN = 0.1  # as a share of the work that has not started
SHORTEST_REST = 30.0  # seconds; a planner takes a second or two of the jobs' cores to start
FEWEST_JOBS_PER_CORE = 2  # the new plan does not see the running jobs, so they must be the lesser part
MOST_JOBS = 5000  # building a larger scenario would hold the driver up
PLANNING_SHARE, LONGEST_PLANNING = 0.005, 10.0


def ask_for_plan(batch: Batch, now: float) -> Replan | None:
    """Each request needs a fresh overrun in proportion to the rest, so building it costs little per job."""
    drift, unstarted, cores = batch.drift, batch.backlog.unstarted, batch.scenario.host.cores
    if not FEWEST_JOBS_PER_CORE * cores <= len(batch.backlog.waiting) <= MOST_JOBS:
        return None
    if abs(drift.overrun) <= OVERRUN * unstarted:
        return None
    if (seconds := unstarted * drift.bias / cores) < SHORTEST_REST:
        return None
    drift.acknowledge()
    batch.asked_scale = batch.scale * drift.bias
    try:
        rest = _rest(batch, now)
    except FieldError:  # the budget is spent, or only suspended jobs are left: there is nothing to plan for
        return None
    fresh = (first for job, first in batch.backlog.waiting.items() if job not in batch.begun)
    pieces = sorted((step.piece for first in fresh for step in first.onwards()), key=lambda piece: piece.start)
    present = Plan("dispatch", rest.objective, 0.0, 0.0, 0.0, tuple(pieces))
    return Replan(batch.key, rest, min(PLANNING_SHARE * seconds, LONGEST_PLANNING), present)


def _rest(batch: Batch, now: float) -> Scenario:
    scenario, host, elapsed = batch.scenario, batch.scenario.host, now - batch.began
    fresh = {scenario.jobs[job].id: scenario.jobs[job] for job in sorted(batch.backlog.waiting.keys() - batch.begun)}
    left = {run.step.piece.job: max(run.planned_end - now, 0.0) for run in batch.running.values()}
    # Lateness moves with the clock for all jobs alike. Tardiness does not, and a job that is overdue stays so.
    shift = elapsed if scenario.objective == "total_tardiness" else 0.0
    jobs = tuple(
        replace(
            _scaled(job, batch.asked_scale),
            after=tuple(name for name in job.after if name in fresh),
            release=max(0.0, job.release - elapsed, *(left.get(name, 0.0) for name in job.after)),
            due=None if job.due is None else max(job.due - shift, 0.0),
        )
        for job in fresh.values()
    )
    occupied = sum(left[run.step.piece.job] * len(run.cores) for run in batch.running.values()) / host.cores
    objective, deadline, budget = scenario.objective, scenario.deadline, scenario.energy_budget
    if budget is not None:
        running = sum(run.step.energy for run in batch.running.values()) * batch.asked_scale
        budget -= batch.energy_spent + running + host.power.idle * (elapsed + occupied)
    if deadline is not None:
        deadline -= elapsed + occupied
        least = sum(min(shape.time * shape.width for shape in job.shapes(host.cores)) for job in jobs)
        if deadline <= least / host.cores / host.speeds.max:  # it is lost, so miss it by as little as can be
            objective, deadline = "makespan", None
    return replace(scenario, jobs=jobs, objective=objective, deadline=deadline, energy_budget=budget)


def _scaled(job: Job, scale: float) -> Job:
    modes = tuple(replace(mode, time=mode.time and mode.time * scale) for mode in job.modes)
    return replace(job, time=job.time and job.time * scale, modes=modes)
