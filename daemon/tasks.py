"""The computations around a batch. They run in a worker process or, where they are slight, on a thread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec

from simsched.client.messages import Planning, to_json
from simsched.estimation.history import record_run
from simsched.formats.plan_json import plan_to_document
from simsched.model import Piece, Plan, Scenario
from simsched.model.figures import figures
from simsched.model.validation import limit_breaches

from .quick_plan import quick_plan


def plan_quickly(
    scenario: Scenario, planning: Planning, urgent: bool, start_from: Plan | None = None
) -> tuple[Plan, str] | None:
    made = quick_plan(scenario, planning, urgent, start_from)
    return (made, to_json(plan_to_document(made))) if made else None


def plan_somehow(scenario: Scenario, planning: Planning, urgent: bool, threads: int) -> tuple[Plan, str]:
    return plan_quickly(scenario, planning, urgent) or plan(scenario, planning, threads)


def replan(rest: Scenario, planning: Planning, start_from: Plan) -> tuple[Plan, str]:
    """A search takes its cores from the running jobs, so it must be worth as much as one before the start."""
    return plan_quickly(rest, Planning(seed=planning.seed), True, start_from) or plan(rest, planning, 1, start_from)


def plan(scenario: Scenario, planning: Planning, threads: int, start_from: Plan | None = None) -> tuple[Plan, str]:
    """The plan, and the same in JSON."""
    from simsched.planning import planner

    made = planner.plan(scenario, workers=threads, start_from=start_from, **msgspec.structs.asdict(planning))
    return made, to_json(plan_to_document(made))


def simulate(scenario: Scenario, planned: Plan) -> tuple[dict[str, tuple[float, float]], float, str]:
    """Each job's start and end, the makespan, and the replay in JSON."""
    from simsched.simulation import replay

    run = replay.simulate(scenario, planned)
    times: dict[str, tuple[float, float]] = {}
    for piece in run.pieces:
        times[piece.job] = times.get(piece.job, (piece.start,))[0], piece.end
    return times, run.makespan, to_json(plan_to_document(run))


def conclude(
    scenario: Scenario, planned: Plan, pieces: Sequence[Piece], lessons: dict[str, Any], steal: str | None
) -> tuple[float, str]:
    """Teach the history, with `lessons` as further arguments. Returns the makespan, and the run in JSON."""
    if lessons["done"]:
        record_run(scenario, pieces, **lessons)
    value, makespan, energy = figures(scenario, pieces)
    notes = [f"The run exceeds a limit: {breach}." for breach in limit_breaches(scenario, makespan, energy)]
    if steal:
        notes.append(f"During the run, {steal}.")
    if pieces:
        notes.append("The run's energy is modelled from its observed times.")
    run = Plan(planned.algorithm, scenario.objective, value, makespan, energy, tuple(pieces))
    return makespan, to_json(plan_to_document(replace(run, notes=tuple(notes))))
