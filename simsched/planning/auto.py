"""`auto`: the best that simsched can do for any scenario."""

from simsched.model import Scenario
from simsched.planning.effort import Draft, Effort
from simsched.planning.rules import file_order


def search(scenario: Scenario, effort: Effort) -> Draft:
    return file_order.plan(scenario, effort)


def plan(scenario: Scenario, effort: Effort) -> Draft:
    return search(scenario, effort)
