"""The two rank heuristics of Zakharova, Gorodetsky and Zakharov, for the maximum lateness of one-core jobs."""

from heapq import heapreplace

import numpy as np

from simsched.model import Scenario
from simsched.planning.approximation.finishing import EXACT, finish
from simsched.planning.approximation.lateness import best_speeds, one_core_relaxation
from simsched.planning.approximation.placing import on_cores
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Draft, Effort
from simsched.planning.parameters import Parameters

ENERGY_RULES = ("optimal", "proportional", "equal")


def plan(scenario: Scenario, effort: Effort) -> Draft:
    rule = Parameters("rank-greedy", effort.parameters, ["energy"]).choice("energy", ENERGY_RULES)
    workload = Workload.of(scenario)
    speeds = None
    if rule != "optimal":
        speeds = speeds_for(workload, workload.work if rule == "proportional" else np.ones(len(workload.work)))
    return draft_for(scenario, workload, cores_by_rank(workload), speeds)


def cores_by_rank(workload: Workload) -> np.ndarray:
    """Each job's core: in order of rank, the one whose ranks so far sum to least."""
    exponent = np.log(workload.times * workload.speed) / (workload.alpha - 1)
    ranks = np.exp(np.minimum(exponent, 600)) - workload.dues
    ranks += abs(ranks.min())
    # The lowest rank is often 0, so among equal sums the core with fewer jobs comes first.
    sums = [(0.0, 0, core) for core in range(min(workload.cores, len(ranks)))]
    core_of = np.empty(len(ranks), np.int64)
    for job in np.argsort(ranks, kind="stable").tolist():
        total, count, core = sums[0]
        heapreplace(sums, (total + float(ranks[job]), count + 1, core))
        core_of[job] = core
    return core_of


def speeds_for(workload: Workload, shares: np.ndarray) -> np.ndarray:
    """The relative speeds at which the jobs divide the budget in these proportions."""
    per_work = shares / shares.sum() * workload.work.sum() / workload.work
    return np.exp(np.clip(np.log(per_work) / (workload.alpha - 1), -60, 60))


def draft_for(scenario: Scenario, workload: Workload, core_of: np.ndarray, speeds: np.ndarray | None = None) -> Draft:
    """Run each core's jobs by due date, at these relative speeds or else at the best ones."""
    guarantee = EXACT if workload.cores == 1 and (speeds is None or not workload.scalable) else None
    durations = workload.times
    if workload.scalable:
        speeds = best_speeds(workload, workload.times, core_of)[0] if speeds is None else speeds
        durations = workload.spending_all(workload.times / speeds)
    pieces = on_cores(scenario, workload.by_due.tolist(), core_of, durations, workload.speeds(durations))
    return finish(scenario, workload, pieces, one_core_relaxation(workload)[1], guarantee)
