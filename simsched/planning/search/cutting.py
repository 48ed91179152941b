"""Offering the search new places to cut."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from simsched.model import Piece, Scenario


def with_more_cuts(scenario: Scenario, pieces: Sequence[Piece], random: np.random.Generator) -> list[Piece]:
    """Split some pieces in two, where possible at another's start or a release. The search then moves the parts."""
    starts = np.unique([*(piece.start for piece in pieces), *(job.release for job in scenario.jobs)])
    chance = random.choice([0.3, 0.6, 1.0]) * min(1.0, 2 * len(scenario.jobs) / len(pieces) - 0.7)
    split = []
    for piece in pieces:
        length = piece.end - piece.start
        if not scenario.may_cut(scenario.job(piece.job)) or (piece.work or 1.0) < 0.01 or random.random() >= chance:
            split.append(piece)
            continue
        first, end = np.searchsorted(starts, [piece.start + 0.02 * length, piece.end - 0.02 * length])
        cut = (
            float(starts[random.integers(first, end)])
            if first < end
            else piece.start + length * random.uniform(0.2, 0.8)
        )
        for start, stop in pairwise((piece.start, cut, piece.end)):
            split.append(piece._replace(start=start, end=stop, work=(piece.work or 1.0) * (stop - start) / length))
    return split
