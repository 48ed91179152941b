"""`list`: what `xargs -P` does."""

from simsched.model import Piece, Scenario
from simsched.planning.effort import Draft, Effort
from simsched.planning.retiming import within_limits
from simsched.planning.rules.first_fit import first_fit
from simsched.planning.rules.loop import Choice


def plan(scenario: Scenario, effort: Effort) -> Draft:
    """File order, first mode, least width, and one speed for all: the nearest to 1 that keeps the limits."""
    shapes = [job.shape() for job in scenario.jobs]
    built: dict[float, list[Piece]] = {}

    def at(scale: float) -> list[Piece]:
        speed = scenario.host.speeds.nearest(scale)
        pieces = built.get(speed) or first_fit(scenario, [Choice(shape, speed) for shape in shapes])
        if scenario.host.speeds.levels:  # many scales round to the same level
            built[speed] = pieces
        return pieces

    return Draft(within_limits(scenario, at))
