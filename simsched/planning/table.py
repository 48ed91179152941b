"""The planner table: each algorithm's name, its function and what it accepts."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from simsched.model import OBJECTIVES, InputError, Scenario
from simsched.model.errors import suggestion
from simsched.planning import clock
from simsched.planning.effort import Draft, Effort
from simsched.planning.features import Feature, features


@dataclass(frozen=True)
class Planner:
    name: str
    summary: str
    function: str  # "module:name" below simsched.planning, imported on use
    objectives: tuple[str, ...] = OBJECTIVES
    refuses: frozenset[Feature] = frozenset()
    condition: Callable[[Scenario], str | None] = lambda scenario: None  # names anything else that it cannot handle
    searches: bool = False  # it uses the time or the evaluations that it is given
    default_seconds: float | None = None  # with no limit given; by default it follows the batch's length
    takes_parameters: bool = False
    seeds_auto: bool = False  # `auto` runs it where it fits, and so is never worse

    def refusal(self, scenario: Scenario, used: frozenset[Feature] | None = None) -> str | None:
        """What it cannot handle in this scenario, whose features are `used`; None if it accepts it."""
        if scenario.objective not in self.objectives:
            return f"the objective {scenario.objective}"
        refused = self.refuses and self.refuses & (features(scenario) if used is None else used)
        return next((feature.value for feature in Feature if feature in refused), None) or self.condition(scenario)

    def run(self, scenario: Scenario, effort: Effort) -> Draft:
        module, name = self.function.split(":")
        with clock.starting_up():
            function = getattr(import_module(f"simsched.planning.{module}"), name)
        draft: Draft = function(scenario, effort)
        return draft


_ROWS = (
    Planner("auto", "the best that simsched can do, for any scenario", "auto:plan", searches=True),
    Planner("list", "what xargs -P does: file order, blind to the bus", "rules.file_order:plan"),
    Planner("greedy", "fills each free core with the job that best fits the free bus", "rules.greedy:plan"),
)

PLANNERS = {planner.name: planner for planner in _ROWS}


def accepting(scenario: Scenario) -> list[Planner]:
    used = features(scenario)
    return [planner for planner in PLANNERS.values() if planner.refusal(scenario, used) is None]


def planner_for(name: str, scenario: Scenario) -> Planner:
    """The planner of this name, or an error that says what it cannot handle and which planners can."""
    if name not in PLANNERS:
        raise InputError(f"there is no algorithm {name!r}{suggestion(name, PLANNERS)} (known: {', '.join(PLANNERS)})")
    if cause := PLANNERS[name].refusal(scenario):
        others = ", ".join(planner.name for planner in accepting(scenario))
        raise InputError(f"{name} cannot handle {cause}; these can: {others}")
    return PLANNERS[name]
