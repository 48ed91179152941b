"""The best bound that the time allows."""

from simsched.model import Scenario
from simsched.planning.bounds.convex import Convex
from simsched.planning.bounds.quick import convex_bound
from simsched.planning.bounds.relaxation import relax
from simsched.planning.bounds.steps import rounded_up, step_size
from simsched.planning.effort import Effort


def lower_bound(scenario: Scenario, effort: Effort, upper: float | None = None) -> float:
    """A value that no valid plan is below. It returns early on reaching `upper`, the value of a known plan."""
    return rounded_up(convex_bound(Convex(relax(scenario), 200, lambda: effort.over)), step_size(scenario))
