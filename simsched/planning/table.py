"""The planner table: each algorithm's name, its function and what it accepts."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from simsched.model import OBJECTIVES, InputError, Scenario
from simsched.model.errors import suggestion
from simsched.planning import clock
from simsched.planning.approximation import classes
from simsched.planning.effort import Draft, Effort
from simsched.planning.exact import reach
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
    share_in_auto: float = 0.15  # of the time, at most

    def refusal(self, scenario: Scenario) -> str | None:
        """What it cannot handle in this scenario; None if it accepts it."""
        if scenario.objective not in self.objectives:
            return f"the objective {scenario.objective}"
        refused = self.refuses and self.refuses & features(scenario)
        return next((feature.value for feature in Feature if feature in refused), None) or self.condition(scenario)

    def run(self, scenario: Scenario, effort: Effort) -> Draft:
        module, name = self.function.split(":")
        with clock.starting_up():
            function = getattr(import_module(f"simsched.planning.{module}"), name)
        draft: Draft = function(scenario, effort)
        return draft


_MAKESPAN, _LATENESS = ("makespan",), ("max_lateness",)
_ROWS = (
    Planner("auto", "the best that simsched can do, for any scenario", "auto:plan", searches=True),
    Planner("list", "what xargs -P does: file order, blind to the bus", "rules.file_order:plan"),
    Planner(
        "greedy", "fills each free core with the job that best fits the free bus", "rules.greedy:plan", seeds_auto=True
    ),
    Planner(
        "ea",
        "the evolutionary algorithm with optimised recombination",
        "evolution.ea:plan",
        searches=True,
        takes_parameters=True,
    ),
    Planner(
        "rigid",
        "list scheduling on the durations of a convex bound; within 2 − 1/m",
        "approximation.makespan:rigid",
        _MAKESPAN,
        classes.NOT_FOR_MAKESPAN,
        default_seconds=30,
        seeds_auto=True,
    ),
    Planner(
        "moldable",
        "chooses widths; within 2 − 2/(m+1), or 2.62 with precedence",
        "approximation.makespan:moldable",
        _MAKESPAN,
        classes.NOT_FOR_MOLDABLE,
        default_seconds=30,
        seeds_auto=True,
    ),
    Planner(
        "malleable",
        "wrap-around; optimal for malleable jobs and preemptive one-core jobs",
        "approximation.makespan:malleable",
        _MAKESPAN,
        classes.NOT_FOR_MALLEABLE,
        classes.malleable,
        seeds_auto=True,
    ),
    Planner(
        "two-core-lateness",
        "by due date on one or two cores; within 2 × optimal + the latest due date",
        "approximation.lateness:plan",
        _LATENESS,
        classes.NOT_FOR_LATENESS,
        classes.two_core_lateness,
        takes_parameters=True,
        seeds_auto=True,
    ),
    Planner(
        "wide-lateness",
        "by due date on m cores, at the speeds of a one-core relaxation",
        "approximation.lateness:plan",
        _LATENESS,
        classes.NOT_FOR_LATENESS,
        classes.lateness,
        takes_parameters=True,
        seeds_auto=True,
    ),
    Planner(
        "preemptive-lateness",
        "optimal for rigid jobs that may be cut",
        "approximation.preemptive:plan",
        _LATENESS + _MAKESPAN,
        classes.NOT_FOR_LATENESS,
        classes.preemptive_lateness,
        default_seconds=60,
        takes_parameters=True,
        seeds_auto=True,
        share_in_auto=0.7,
    ),
    Planner(
        "rank-greedy",
        "balances ranks over the cores, then shares out the energy",
        "approximation.ranks:plan",
        _LATENESS,
        classes.NOT_FOR_RANKS,
        classes.lateness,
        takes_parameters=True,
        seeds_auto=True,
    ),
    Planner(
        "ga-de",
        "a genetic algorithm with differential evolution of the energies",
        "evolution.ga_de:plan",
        _LATENESS,
        classes.NOT_FOR_RANKS,
        classes.lateness,
        searches=True,
        default_seconds=60,
        takes_parameters=True,
    ),
    Planner(
        "mip",
        "proves small scenarios optimal with exact models",
        "exact.planner:plan",
        condition=reach.refusal,
        searches=True,
        default_seconds=60,
        takes_parameters=True,
    ),
)

PLANNERS = {planner.name: planner for planner in _ROWS}


def accepting(scenario: Scenario) -> list[Planner]:
    return [planner for planner in PLANNERS.values() if planner.refusal(scenario) is None]


def planner_for(name: str, scenario: Scenario) -> Planner:
    """The planner of this name, or an error that says what it cannot handle and which planners can."""
    if name not in PLANNERS:
        raise InputError(f"there is no algorithm {name!r}{suggestion(name, PLANNERS)} (known: {', '.join(PLANNERS)})")
    if cause := PLANNERS[name].refusal(scenario):
        others = ", ".join(planner.name for planner in accepting(scenario))
        raise InputError(f"{name} cannot handle {cause}; these can: {others}")
    return PLANNERS[name]
