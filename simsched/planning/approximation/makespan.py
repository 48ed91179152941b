"""The makespan algorithms of Kononov and Zakharova: durations from a convex bound, then a list rule or a wrap."""

import math
from itertools import pairwise

import numpy as np

from simsched.model import Piece, Scenario, Shape
from simsched.model.tolerances import FINE_ROUNDING, ROUNDING
from simsched.planning.approximation.durations import least_makespan
from simsched.planning.approximation.finishing import EXACT, Guarantee, finish
from simsched.planning.approximation.placing import in_order
from simsched.planning.approximation.workload import Workload
from simsched.planning.choice import Choice
from simsched.planning.effort import Draft, Effort
from simsched.planning.precedence import chain_lengths
from simsched.planning.retiming import end_after
from simsched.planning.rules.first_fit import first_fit

_TICKS = 1 << 100


def rigid(scenario: Scenario, effort: Effort) -> Draft:
    """Every job at its full width; whenever cores are free, any ready job that fits starts."""
    workload = Workload.of(scenario)
    durations, bound = least_makespan(scenario, workload, effort)
    guarantee: Guarantee | str = Guarantee(2 - 1 / workload.cores)
    if any(scenario.predecessors) and workload.cores > 1:
        ratio = _full_width_ratio(workload)
        guarantee = Guarantee(ratio) if ratio < math.inf else "with precedence, no job may be as wide as the host"
    return finish(scenario, workload, _listed(scenario, workload, durations, workload.widths), bound, guarantee)


def moldable(scenario: Scenario, effort: Effort) -> Draft:
    workload = Workload.of(scenario)
    durations, bound = least_makespan(scenario, workload, effort)
    if any(scenario.predecessors):
        pieces, ratio = _with_capped_widths(scenario, workload, durations, effort)
    else:
        pieces, ratio = _with_long_jobs_widened(scenario, workload, durations, bound)
    return finish(scenario, workload, pieces, bound, Guarantee(ratio))


def malleable(scenario: Scenario, effort: Effort) -> Draft:
    """McNaughton's rule: lay the jobs end to end, and wrap that line around the cores."""
    workload = Workload.of(scenario)
    durations, bound = least_makespan(scenario, workload, effort)
    span = max(workload.load(durations), float(durations.max()))
    # Whole ticks, because rounding must never give a job one core too many, nor wrap past the last core.
    widths = workload.widths.tolist()
    areas = [max(int(share * _TICKS), 1) * k for share, k in zip((durations / span).tolist(), widths, strict=True)]
    lap = max(_TICKS, -(-sum(areas) // workload.cores))
    head = 0
    pieces = []
    for job, area, speed in zip(scenario.jobs, areas, workload.speeds(durations).tolist(), strict=True):
        tail = head + area
        for begin, end in pairwise(sorted({0, head % lap, tail % lap, lap})):
            cores = range(-((begin - head) // lap), -((begin - tail) // lap))
            if (work := (end - begin) * len(cores) / area) > ROUNDING:
                start = span * (begin / _TICKS)
                finished = end_after(start, span * (end / _TICKS))
                pieces.append(Piece(job.id, start, finished, tuple(cores), speed, work=work))
        head = tail
    return finish(scenario, workload, pieces, bound, EXACT)


def _full_width_ratio(workload: Workload) -> float:
    share = int(workload.widths.max()) / workload.cores
    return (2 - share) / (1 - share) if share < 1 else math.inf


def _with_long_jobs_widened(
    scenario: Scenario, workload: Workload, durations: np.ndarray, bound: float
) -> tuple[list[Piece], float]:
    """Longest first on one core each, but a job too long for the guarantee gets just enough cores, from the start.

    The authors widen one job a round and stop if that lengthens the plan. By their fourth lemma it never does.
    """
    ratio = 2 - 2 / (workload.cores + 1)
    areas = durations * workload.widths
    widths = np.clip(np.ceil(areas / (ratio * bound) * (1 - FINE_ROUNDING)), 1, workload.widths).astype(np.int64)
    order = np.argsort(-areas, kind="stable").tolist()
    return in_order(scenario, order, widths, areas / widths, workload.speeds(durations)), ratio


def _with_capped_widths(
    scenario: Scenario, workload: Workload, durations: np.ndarray, effort: Effort
) -> tuple[list[Piece], float]:
    """No job wider than about 0.38 of the host. Full widths are tried too; the shorter plan has both guarantees."""
    cores = workload.cores
    balance = (3 * cores - math.sqrt(5 * cores**2 - 4 * cores)) / 2
    caps = {min(max(cap, 1), (cores + 1) // 2) for cap in (math.floor(balance), math.ceil(balance))}
    ratio, cap = min((max(cores / cap, (2 * cores - cap) / (cores - cap + 1)), cap) for cap in caps)
    plans = [_listed(scenario, workload, durations, np.minimum(workload.widths, cap))]
    if workload.widths.max() > cap:
        if effort.over:
            return plans[0], ratio
        plans.append(_listed(scenario, workload, durations, workload.widths))
    return min(plans, key=lambda pieces: max(p.end for p in pieces)), min(ratio, _full_width_ratio(workload))


def _listed(scenario: Scenario, workload: Workload, durations: np.ndarray, widths: np.ndarray) -> list[Piece]:
    """The guarantees hold for any priority. This takes the longest remaining chain, or without chains the widest."""
    speeds = workload.speeds(durations)
    seconds = durations * workload.widths / widths
    chains = chain_lengths(scenario, seconds.tolist())
    keys = (widths, chains) if any(scenario.predecessors) else (chains, widths)
    shapes = zip((seconds * speeds).tolist(), widths.tolist(), speeds.tolist(), strict=True)
    choices = [Choice(Shape(time, width, 0.0), speed) for time, width, speed in shapes]
    return first_fit(scenario, choices, np.lexsort(-np.array(keys, float)).tolist())
