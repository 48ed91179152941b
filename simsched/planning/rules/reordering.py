"""A short search over first-fit orders, for a batch that is over before the compiled search has loaded."""

import random
import time

from simsched.model import Piece, Scenario
from simsched.model.contention import pressure_matters
from simsched.planning.choice import Choice
from simsched.planning.precedence import chain_lengths
from simsched.planning.rules.first_fit import first_fit
from simsched.planning.rules.keeping_apart import kept_apart, starting_order


def reorder(scenario: Scenario, seconds: float, enough: float, seed: int = 0) -> list[Piece]:
    """The least makespan found in so many seconds, or the first that is `enough`. Never worse than file order.

    Jobs keep their first shape and the speed nearest to 1, and limits are not looked at.
    """
    deadline = time.monotonic() + seconds
    rng = random.Random(seed)
    speed = scenario.host.speeds.nearest(1.0)
    choices = [Choice(job.shape(), speed) for job in scenario.jobs]
    order = list(range(len(choices)))
    best = first_fit(scenario, choices, order)
    least = max(piece.end for piece in best)
    if pressure_matters(scenario):
        for pieces in kept_apart(scenario, choices):
            if (makespan := max(piece.end for piece in pieces)) < least:
                order = starting_order(scenario, pieces)
                best = pieces
                least = makespan
            if least <= enough or time.monotonic() >= deadline:
                return best
    chains = chain_lengths(scenario, [choice.shape.time for choice in choices])
    trial = sorted(order, key=lambda job: -chains[job])
    while least > enough and len(order) > 1:
        pieces = first_fit(scenario, choices, trial)
        if (makespan := max(piece.end for piece in pieces)) <= least:
            order = trial
            best = pieces
            least = makespan
        if time.monotonic() >= deadline:
            break
        trial = order.copy()
        for _ in range(rng.choice((1, 1, 2, 3))):
            one, other = rng.sample(range(len(order)), 2)
            trial[one], trial[other] = trial[other], trial[one]
    return best
