"""The computations around a batch. They run in a worker process or, where they are slight, on a thread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec

from simsched.client.messages import Planning, to_json
from simsched.formats.plan_json import plan_to_document
from simsched.model import Piece, Plan, Scenario
from simsched.planning.features import Feature, features

# Starting a search costs more than these seconds, so it is not started to gain fewer.
NOT_WORTH_A_SEARCH = 0.1
SLIGHT_JOBS = 20_000
_PLAIN = {Feature.PRECEDENCE, Feature.WIDE, Feature.MEMORY, Feature.SPEED_LIMITS, Feature.IDLE_POWER}


def is_slight(scenario: Scenario) -> bool:
    """Whether its file order and its figures take a moment of plain Python."""
    return len(scenario.jobs) <= SLIGHT_JOBS and scenario.host.speeds.fixed and features(scenario) <= _PLAIN


def file_order(scenario: Scenario, planning: Planning) -> tuple[Plan, str] | None:
    """The plan of `list`, if that was asked for or a search has nothing to add to it."""
    if planning.algorithm == "list":
        return plan(scenario, planning, 1)
    if planning != Planning(seed=planning.seed) or scenario.objective != "makespan":
        return None
    listed = plan(scenario, Planning("list"), 1)
    unknown = all(job.guessed for job in scenario.jobs)
    return listed if unknown or listed[0].value - (listed[0].lower_bound or 0) <= NOT_WORTH_A_SEARCH else None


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


def conclude(scenario: Scenario, planned: Plan, pieces: Sequence[Piece], lessons: dict[str, Any]) -> tuple[float, str]:
    """Teach the history, with `lessons` as further arguments. Returns the makespan, and the run in JSON."""
    from simsched.model.figures import figures
    from simsched.model.validation import limit_breaches
    from simsched.profiling.history import record_run

    if lessons["done"]:
        record_run(scenario, pieces, **lessons)
    value, makespan, energy = figures(scenario, pieces)
    notes = [f"The run exceeds a limit: {breach}." for breach in limit_breaches(scenario, makespan, energy)]
    if pieces:
        notes.append("The run's energy is modelled from its observed times.")
    run = Plan(planned.algorithm, scenario.objective, value, makespan, energy, tuple(pieces))
    return makespan, to_json(plan_to_document(replace(run, notes=tuple(notes))))
