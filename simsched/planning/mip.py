"""`mip`: the exact models, started from the plan that `auto` finds without them."""

from simsched.model import Scenario
from simsched.planning import auto
from simsched.planning.effort import Draft, Effort
from simsched.planning.exact.planner import solve


def plan(scenario: Scenario, effort: Effort) -> Draft:
    return solve(scenario, effort, auto.plan_heuristically)
