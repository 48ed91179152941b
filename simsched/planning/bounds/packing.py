"""The makespan as bin packing: each core is a bin, and a job that is never cut is an item on each of its cores."""

import numpy as np

from simsched.model.tolerances import LAST_DIGITS
from simsched.planning.bounds.relaxation import CORES, Relaxation, Vector


def items(relaxation: Relaxation) -> tuple[Vector, np.ndarray]:
    """The sizes in seconds, descending, and how many items have each."""
    widths = np.rint(relaxation.kept[CORES] * relaxation.scenario.host.cores)
    sizes, kinds = np.unique(relaxation.shortest[widths > 0], return_inverse=True)
    return sizes[::-1], np.bincount(kinds, widths[widths > 0]).astype(np.int64)[::-1]


def crowding_bound(relaxation: Relaxation) -> float:
    """Of the `k * cores + 1` largest items, some core has k + 1: at best the smallest of them."""
    sizes, counts = items(relaxation)
    cores = relaxation.scenario.host.cores
    if not len(sizes):
        return 0.0
    ranks = np.append(0, np.cumsum(counts))
    sums = np.append(0.0, np.cumsum(sizes * counts))
    rounds = np.arange((ranks[-1] - 1) // cores + 1)
    last = rounds * cores + 1
    fullest = (np.interp(last, ranks, sums) - np.interp(last - rounds - 1, ranks, sums)).max()
    return float(relaxation.release.min() + fullest - LAST_DIGITS * sums[-1])
