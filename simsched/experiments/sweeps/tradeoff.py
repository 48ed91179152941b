"""The front of makespan against energy: the shortest plan for each of a range of budgets."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from simsched.experiments.sweeps.rows import Row
from simsched.experiments.sweeps.trials import Algorithm, Trial
from simsched.experiments.sweeps.variation import Budget
from simsched.model import InputError, NoPlanError, Plan, SimschedError
from simsched.model.tolerances import NEGLIGIBLE, ROUNDING


class FrontPoint(NamedTuple):
    plan: Plan
    lower_bound: float | None  # on the makespan of any plan that takes no more energy


def front(
    pattern: Trial,
    run: Callable[[list[Trial]], list[Row]],
    points: int = 9,
    least: float | None = None,
    most: float | None = None,
) -> list[FrontPoint]:
    """Plans of which none is both shorter and thriftier than another, by rising energy.

    The `pattern` gives the scenario, whose objective and limits are set aside, and the way to plan it. The budgets
    run from `least` to `most` joules: by default, from the thriftiest plan's energy to the fastest plan's.
    """
    scenario = pattern.scenario
    if least is not None and most is not None and least > most:
        raise InputError(f"the least energy, {least:g} J, is above the most, {most:g} J")

    def trial(objective: str, budget: float | None) -> Trial:
        changed = replace(scenario, objective=objective, energy_budget=budget, deadline=None)
        return replace(pattern, scenario=changed, keep_plan=True)

    # With speeds: any there is no fastest plan, and without idle power no thriftiest one either.
    unlimited = scenario.host.speeds.unlimited
    ends = []
    if most is None and not unlimited:
        ends.append(trial("makespan", None))
    if least is None and (scenario.host.power.idle or not unlimited):
        ends.append(trial("energy", None))
    # Some algorithms keep a budget but never seek the least energy, so `greedy` also says how low the budgets can go.
    greedy_ends = [replace(end, algorithm=Algorithm("greedy")) for end in ends if end.scenario.objective == "energy"]
    ended = run(ends + greedy_ends)
    rows = _checked(ended[: len(ends)])
    low = least or min((row.energy for row in ended if row.objective == "energy" and row.energy), default=None)
    high = most or next((row.energy for row in rows if row.objective == "makespan"), None)
    if unlimited:
        high = high or 2 * max(Budget(100, percent=True).joules(scenario), low or 0.0)
        low = low or high / 4
    if low and high and (most or high > low * (1 + NEGLIGIBLE)):
        low = min(low * (1 + ROUNDING), high)
        budgets = dict.fromkeys(low * (high / low) ** (step / (points - 1)) for step in range(points))
        rows += _checked(run([trial("makespan", budget) for budget in budgets]))

    kept: list[FrontPoint] = []
    plans = [row.plan for row in rows if row.plan and row.plan.energy <= (most or math.inf) * (1 + NEGLIGIBLE)]
    for plan in sorted(plans, key=lambda plan: (plan.energy, plan.makespan)):
        if not kept or plan.makespan < kept[-1].plan.makespan * (1 - NEGLIGIBLE):
            if kept and plan.energy <= kept[-1].plan.energy * (1 + NEGLIGIBLE):
                kept.pop()
            kept.append(FrontPoint(plan, _bound(rows, plan.energy)))
    if not kept:
        raise NoPlanError(next((row.message for row in rows[::-1] if row.message), "no plan takes so little energy"))
    return kept


def _bound(rows: list[Row], energy: float) -> float | None:
    """A bound for a budget holds for all smaller ones."""
    covering = (
        r for r in rows if r.objective == "makespan" and (r.energy_budget or math.inf) >= energy * (1 - ROUNDING)
    )
    return max((row.lower_bound for row in covering if row.lower_bound is not None), default=None)


def _checked(rows: list[Row]) -> list[Row]:
    for row in rows:
        if row.status == "failed":
            raise SimschedError(row.message)
    if rows and all(row.status == "refused" for row in rows) and rows[0].objective == "makespan":
        raise InputError(rows[0].message)
    return rows
