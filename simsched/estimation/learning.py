"""A command's bus demand, from runs that happened to have different neighbours."""

import math
import statistics
from collections.abc import Sequence

from simsched.estimation.observation import Exposure, time_alone
from simsched.model.bus import equal_share
from simsched.profiling.noise import LEAST_EFFECT, critical_ratio

LEAST_RUNS = 4


def learnt_demand(runs: Sequence[Exposure]) -> float | None:
    """The least demand that makes the corrected times agree best, if that agreement is more than chance."""
    if len(runs) < LEAST_RUNS:
        return None
    tightest = min(share for run in runs for share, _ in run)
    demands = range(math.floor(tightest) + 1, int(equal_share(1)) + 1)
    if not demands:
        return None
    blind = _disagreement(runs, 0)
    best = min(demands, key=lambda demand: round(_disagreement(runs, demand), 9))
    left = _disagreement(runs, best)
    corrections = [time_alone(run, 0) / time_alone(run, best) for run in runs]
    if max(corrections) < (1 + LEAST_EFFECT) * min(corrections):
        return None
    # An F-test of one more parameter.
    freedom = len(runs) - 2
    return float(best) if (blind - left) * freedom > critical_ratio(freedom) ** 2 * left else None


def _disagreement(runs: Sequence[Exposure], demand: float) -> float:
    logs = [math.log(time_alone(run, demand)) for run in runs]
    mean = statistics.fmean(logs)
    return sum((value - mean) ** 2 for value in logs)
