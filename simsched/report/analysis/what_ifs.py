"""The same batch with more of one thing, planned again."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from simsched.estimation.parameters import TUNING
from simsched.model import NoPlanError, Plan, Scenario
from simsched.model.contention import bus_slowdown
from simsched.planning.planner import plan as make_plan
from simsched.report.analysis.variants import bounds_of_variants, on_larger_hosts, variants
from simsched.simulation.shared import simulate_shared

MOST_JOBS_REPLANNED = 20_000
BUS_NOTE = (
    "A range runs from no contention to a full memory bus. `simsched profile -- COMMAND` measures a job's traffic,"
    " and `simsched simulate` with `--cores` then uses it."
)


class WhatIf(NamedTuple):
    resource: str
    change: str
    value: float | None  # of a valid plan for the changed scenario; None where it was only bounded
    lower_bound: float | None
    bus_slowdown: float = 1.0  # the factor on its makespan if traffic that it leaves out fills the bus

    @property
    def is_best_case(self) -> bool:
        return self.bus_slowdown >= TUNING.notable_slowdown

    def figure(self, objective: str, shown: Callable[[float], str]) -> str:
        """The value, which becomes a range where the bus may spoil it."""
        value = self.value or 0.0
        if not self.is_best_case:
            return shown(value)
        return f"{shown(value)} " + (f"to {shown(value * self.bus_slowdown)}" if objective == "makespan" else "or more")

    @property
    def condition(self) -> str:
        """The change as the start of a sentence."""
        is_clause = self.resource in ("critical_path", "releases", "pressure")
        return f"{'If' if is_clause else 'With'} {self.change[0].lower()}{self.change[1:]}"


def what_ifs(scenario: Scenario, plan: Plan, seconds: float) -> list[WhatIf]:
    """Each change, with `seconds` of planning. The first changes nothing, so that search is not taken for gain."""
    if seconds <= 0 or len(scenario.jobs) > MOST_JOBS_REPLANNED:
        known = {} if plan.lower_bound is None else {"plan": plan.lower_bound}
        return [WhatIf(key, change, None, known.get(key, bound)) for key, change, bound in bounds_of_variants(scenario)]
    found = []
    for resource, change, changed in variants(scenario):
        # Every change loosens the scenario, so the plan's decisions still fit it, and the search starts from them.
        try:
            settled = changed is scenario and plan.optimal
            again = plan if settled else make_plan(changed, time_limit=seconds, start_from=plan)
        except NoPlanError:
            continue
        bounds = [again.lower_bound]
        if changed is scenario:
            bounds.append(plan.lower_bound)
            plan = again
        bound = max((bound for bound in bounds if bound is not None), default=None)
        found.append(WhatIf(resource, change, again.value, bound, bus_slowdown(changed, again)))
    return found


def shared_what_ifs(scenario: Scenario) -> list[WhatIf]:
    """For jobs that share the cores: simulations on the same host and on larger ones."""
    if len(scenario.jobs) > MOST_JOBS_REPLANNED:
        return []
    return [
        simulated(key, change, changed, simulate_shared(changed))
        for key, change, changed in [("plan", "Nothing changed", scenario), *on_larger_hosts(scenario)]
    ]


def simulated(key: str, change: str, changed: Scenario, run: Plan) -> WhatIf:
    return WhatIf(key, change, run.makespan, None, bus_slowdown(changed, run))


def with_bus_note(note: str, found: Sequence[WhatIf]) -> str:
    return f"{note} {BUS_NOTE}" if any(what_if.is_best_case for what_if in found) else note
