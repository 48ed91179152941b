"""What the history says of the pressure and sensitivity of a scenario's commands."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from simsched.estimation.co_runs import Effects, NeighbouredRun, shape_key, work_of
from simsched.estimation.command_shape import Command
from simsched.estimation.history import History
from simsched.estimation.neighbour_effects import shape_effects, usual_pace
from simsched.model import Job


class ShapeContention(NamedTuple):
    pressure: float = 0.0
    sensitivity: float = 0.0
    usual_pace: float = 1.0  # of the runs that its time is estimated from


def shape_contention(
    history: History, jobs: Mapping[int, Job], commands: Mapping[int, Command]
) -> dict[int, ShapeContention]:
    """By position, for the commands that press or are sensitive. A job's own `sensitivity` counts for its pace."""
    records = history.look_up_shapes({shape_key(command) for command in commands.values()})
    effects = shape_effects(records)
    if not effects and not any(job.sensitivity for job in jobs.values()):
        return {}
    by_work: dict[tuple[bytes, int], list[NeighbouredRun]] = defaultdict(list)
    for key, record in records.items():
        for run in record.runs:
            by_work[key, run.work].append(run)
    paces: dict[tuple[bytes, int | None, float], float] = {}
    found = {}
    for position, command in commands.items():
        key = shape_key(command)
        its_effects = effects.get(key, Effects())
        sensitivity = jobs[position].sensitivity or its_effects.sensitivity
        if sensitivity and key in records:
            work = work_of(command)
            alike = by_work.get((key, work))
            case = key, work if alike else None, sensitivity
            if case not in paces:
                paces[case] = usual_pace(alike or records[key].runs, sensitivity, effects)
            found[position] = ShapeContention(*its_effects, paces[case])
        elif key in effects:
            found[position] = ShapeContention(*its_effects)
    return found
