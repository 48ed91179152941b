"""Maximum lateness of rigid jobs, by way of one core that is as fast as all of them together.

This is A-m-1-m of Zakharova, Gorodetsky and Zakharov. On two cores it is A2-1-2 and A2-1-2E of Zakharova and Evtina,
and on one core their A1E.
"""

import numpy as np

from simsched.model import Scenario
from simsched.planning import clock
from simsched.planning.approximation.finishing import EXACT, Guarantee, finish
from simsched.planning.approximation.placing import in_order
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Draft, Effort
from simsched.planning.parameters import Parameters


def plan(scenario: Scenario, effort: Effort) -> Draft:
    # The two-core paper's text only appends each job, but its tables are those of filling gaps.
    placement = Parameters("this algorithm", effort.parameters, ["placement"]).choice("placement", ("fill", "append"))
    workload = Workload.of(scenario)
    durations, bound = one_core_relaxation(workload)
    order = workload.by_due.tolist()
    speeds = workload.speeds(durations)
    pieces = in_order(scenario, order, workload.widths, durations, speeds, fill_gaps=placement == "fill")
    # No job ends later than the sum of the durations up to it, which is `cores` times its end on the one core.
    cores = workload.cores
    latest = max(job.due or 0.0 for job in scenario.jobs)
    guarantee = EXACT if workload.widths.min() == cores else Guarantee(cores, (cores - 1) * latest)
    return finish(scenario, workload, pieces, bound, guarantee)


def one_core_relaxation(workload: Workload) -> tuple[np.ndarray, float]:
    """The jobs' durations, and a lower bound: the optimum if every job could spread over all the cores."""
    spread = workload.work / workload.cores
    order = workload.by_due
    if not workload.scalable:
        return workload.times, float((spread[order].cumsum() - workload.dues[order]).max())
    speeds, bound = best_speeds(workload, spread, np.zeros(len(spread), np.int64))
    return workload.spending_all(workload.times / speeds), bound


def best_speeds(workload: Workload, times: np.ndarray, core_of: np.ndarray) -> tuple[np.ndarray, float]:
    """M_π: the relative speeds that make the maximum lateness least on these cores, and that lateness."""
    with clock.starting_up():
        from simsched.planning.approximation.fixed_cores import least_lateness
    order = workload.by_due
    ordered = np.empty(len(times))
    speeds = np.empty(len(times))
    cores = int(core_of.max()) + 1
    value = least_lateness(times[order], workload.dues[order], core_of[order], cores, float(workload.alpha), ordered)
    speeds[order] = ordered
    return speeds, value
