"""Which moves a scenario needs, and at what temperatures. The constants were tuned on generated families."""

import math
from typing import NamedTuple

import numpy as np

from simsched.model import Scenario
from simsched.planning.engine.candidate import Candidate
from simsched.planning.engine.problem import ENERGY, MAXIMUM, SUM, Problem
from simsched.planning.search import chain

K = {}


class Settings(NamedTuple):
    odds: list[float]
    hottest: float
    coldest: float
    overtaking: float
    overshoot_weight: float
    margin: float
    scale: float  # of the objective: what a change of all times by 100% is worth


def settings_for(
    scenario: Scenario, problem: Problem, start: Candidate, makespan: float, step: float | None
) -> Settings:
    tasks, genes, cores = problem.tasks, start.genes, len(problem.cores)
    seconds, weights = float(genes["seconds"].mean()), tasks["weight"]
    if problem.combine == SUM:
        unit, scale = seconds * (float(weights.mean()) or 1.0), makespan * (float(weights.sum()) or 1.0) / 2
    elif problem.combine == ENERGY:
        scale = float(genes["joules"].sum()) + problem.idle_watts * makespan or 1.0
        unit = scale * seconds / makespan
    else:
        unit, scale = seconds, makespan
    # A small problem has few plans and steep walls between them.
    heat = max(1.0, 30 / len(tasks)) ** 1.5
    hottest, coldest = (
        (K.get("sh", 0.1), K.get("sc", 0.002)) if problem.combine == SUM else (K.get("mh", 0.01), K.get("mc", 0.0003))
    )
    blocked = len(problem.links) or problem.named_cores or genes["width"].max() > 1 or tasks["release"].any()
    return Settings(
        _odds(scenario, problem),
        hottest * unit * heat,
        coldest * unit,
        overtaking=K.get("ov", 0.5) if blocked or problem.memory < math.inf else K.get("ov0", 0.0),
        overshoot_weight=1 / cores if problem.combine == MAXIMUM else 0.0,
        margin=max(step or 0.0, K.get("mg", 0.05) * seconds),
        scale=scale,
    )


def _odds(scenario: Scenario, problem: Problem) -> list[float]:
    tasks, odds, small = problem.tasks, [0.0] * chain.MOVES, min(1.0, 10 / len(problem.tasks)) ** 2
    if len(tasks) > 1:
        odds[chain.SWAP], odds[chain.SHIFT], odds[chain.TWIN], odds[chain.BLOCK] = (
            K.get("sw", 3),
            K.get("sf", 2),
            K.get("tw", 2),
            K.get("bl", 0.5),
        )
    odds[chain.SPEED] = 0 if scenario.host.speeds.fixed else K.get("sp", 5)
    odds[chain.SHAPE] = 4 * float(np.mean(tasks["shapes"] > 1)) ** 0.5
    odds[chain.WORK] = 4 * float(np.mean(tasks["first_part"] < tasks["last_part"])) ** 0.5
    if problem.named_cores or len(problem.bus_starts) > 2:
        odds[chain.HOME] = K.get("ho", 0.3) + small
    if problem.has_bus:
        odds[chain.GATE], odds[chain.DELAY] = K.get("ga", 0.3) + small, K.get("de", 0.1) + 2 * small
    return odds if any(odds) else [float(move == chain.DELAY) for move in range(chain.MOVES)]
