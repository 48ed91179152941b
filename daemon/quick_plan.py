"""Planning in plain Python, for a batch that would lose more by waiting for the compiled search than it could gain."""

import math
from collections.abc import Sequence
from contextlib import suppress

from simsched.client.messages import Planning
from simsched.model import BUS_CAPACITY, Piece, Plan, Scenario, Speeds
from simsched.model.figures import FEW_PIECES
from simsched.model.validation import judge
from simsched.planning.effort import Effort
from simsched.planning.features import Feature, features
from simsched.planning.precedence import chain_lengths
from simsched.planning.retiming import retime
from simsched.planning.rules import file_order
from simsched.planning.rules.reordering import reorder

NOT_WORTH_A_SEARCH = 12.0  # seconds above the bound: a search costs some four, and closes a third of the gap or less
NOT_WORTH_REORDERING = 0.02
SHARE, LONGEST_REORDERING = 0.002, 0.2  # of the batch's length, and in seconds
SLIGHT_JOBS = 20_000
_SLIGHT = {Feature.PRECEDENCE, Feature.WIDE, Feature.MEMORY, Feature.SPEED_LIMITS, Feature.IDLE_POWER}
_PLAIN = _SLIGHT | {Feature.BUS, Feature.SEVERAL_BUSES}


def is_slight(scenario: Scenario) -> bool:
    """Whether its quick plan and its figures take a moment, and no NumPy."""
    jobs = len(scenario.jobs)
    return jobs <= SLIGHT_JOBS and features(scenario) <= (_PLAIN if jobs <= FEW_PIECES else _SLIGHT)


def quick_plan(scenario: Scenario, planning: Planning, urgent: bool, start_from: Plan | None = None) -> Plan | None:
    """None where the planner must do it. `urgent` says that a search would cost the batch's jobs time."""
    unknown = all(job.guessed for job in scenario.jobs)
    if (
        planning not in (Planning("auto", seed=planning.seed), Planning("list", seed=planning.seed))
        or not (urgent or unknown)
        or (scenario.objective, scenario.host.speeds) != ("makespan", Speeds())
        or not features(scenario) <= _PLAIN
    ):
        return None
    algorithm, pieces, bound = "list", file_order.plan(scenario, Effort()).pieces, _least_makespan(scenario)
    listed = _makespan(pieces)
    if planning.algorithm == "auto" and not unknown:
        algorithm, enough = "auto", bound * (1 + SHARE) + NOT_WORTH_REORDERING
        if listed > enough:
            seconds = min(SHARE * listed + NOT_WORTH_REORDERING, LONGEST_REORDERING)
            pieces = reorder(scenario, seconds, enough, planning.seed)
        if start_from:
            with suppress(ValueError):  # its order no longer fits the precedence or the memory
                pieces = min(retime(scenario, start_from.pieces), pieces, key=_makespan)
        if _makespan(pieces) - bound > NOT_WORTH_A_SEARCH:
            return None
    pieces = tuple(sorted(pieces, key=lambda piece: (piece.start, piece.end, piece.cores)))
    verdict = judge(scenario, pieces)
    if not verdict.valid or verdict.figures is None:
        return None
    return Plan(algorithm, "makespan", *verdict.figures, pieces, min(bound, verdict.figures.value), list_value=listed)


def _makespan(pieces: Sequence[Piece]) -> float:
    return max(piece.end for piece in pieces)


def _least_makespan(scenario: Scenario) -> float:
    """The longest chain, or the work spread evenly over the cores or the buses. The planner's bounds need NumPy."""
    shapes = [job.shape() for job in scenario.jobs]
    work = math.fsum(shape.time * shape.width for shape in shapes) / scenario.host.cores
    traffic = math.fsum(shape.time * shape.demand for shape in shapes) / BUS_CAPACITY / len(scenario.host.bus_cores)
    return max(work, traffic, *chain_lengths(scenario, [shape.time for shape in shapes]))
