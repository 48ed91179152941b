"""The evolutionary algorithm's population of job orders: ranking, elitism and restarts."""

import math
from typing import NamedTuple

import numpy as np

from simsched.planning.engine.compiling import hot
from simsched.planning.evolution.ea_settings import EaSettings
from simsched.planning.evolution.permutations import WORK_ROWS

# The last rows of the pool: the best order so far, the two parents, and the order to evaluate next.
RECORD = -1
FIRST = -2
SECOND = -3
TRIAL = -4

STAGE = np.dtype(
    [
        ("restarts", "i8"),
        ("restart_best", "f8"),
        ("stalled", "i8"),  # evaluations since that was found
        ("building", "i8"),  # the place of the individual in the making, which may take many trials
        ("tried", "i8"),
        ("least", "f8"),  # of its trials so far
        # Of an individual of the initial population.
        ("given", "?"),  # the trial row holds the first one
        ("inserting", "?"),
        ("count", "i8"),  # the jobs that it has so far
        ("place", "i8"),  # of the latest of them
        ("best_place", "i8"),
        # Of an offspring.
        ("chosen", "i8"),  # among the settings' crossovers; -1 for none
        ("tries", "i8"),
        ("exhaustive", "?"),
        ("worse_parent", "f8"),
        ("record_before", "f8"),
        ("restart_best_before", "f8"),
    ],
    align=True,
)


class Population(NamedTuple):
    """The members come first in `rows` and `values`, best first. After them come this generation's offspring."""

    pool: np.ndarray
    rows: np.ndarray  # of the pool
    values: np.ndarray
    weights: np.ndarray  # of the crossovers
    stage: np.ndarray  # one record
    cycle_of: np.ndarray
    work: np.ndarray
    random: np.ndarray


def new_population(settings: EaSettings, jobs: int, random: np.ndarray, first: np.ndarray | None = None) -> Population:
    places = 2 * settings.population - settings.elites
    pool = np.zeros((places - TRIAL, jobs), dtype=np.uint32)
    stage = np.zeros(1, dtype=STAGE)
    stage["restart_best"] = stage["least"] = math.inf
    if first is not None:
        pool[TRIAL] = first
        stage["given"] = True
    work = np.zeros((WORK_ROWS, jobs), dtype=np.int64)
    weights = np.ones(len(settings.crossovers))
    return Population(pool, np.arange(places), np.zeros(places), weights, stage, np.zeros(jobs, np.int64), work, random)


@hot
def admit(settings: EaSettings, rows: np.ndarray, values: np.ndarray, stages: np.ndarray) -> None:
    """The individual in the making is finished. A whole generation of offspring replaces all but the elites."""
    stage = stages[0]
    size = settings.population
    values[stage.building] = stage.least
    if stage.building < size:
        _rank(rows, values, stage.building)
    stage.building += 1
    stage.tried = 0
    stage.least = np.inf
    if stage.building == len(rows):
        for place in range(settings.elites, size):
            newcomer = place + size - settings.elites
            rows[place], rows[newcomer] = rows[newcomer], rows[place]
            values[place] = values[newcomer]
            _rank(rows, values, place)
        stage.building = size
    if stage.building >= size and stage.stalled >= settings.restart:
        stage.restarts += 1
        stage.building = 0
        stage.restart_best = np.inf


@hot
def _rank(rows: np.ndarray, values: np.ndarray, place: int) -> None:
    """Move a newcomer up among those before it. It passes its equals, so that the search can drift on a plateau."""
    row = rows[place]
    value = values[place]
    while place and value <= values[place - 1]:
        rows[place] = rows[place - 1]
        values[place] = values[place - 1]
        place -= 1
    rows[place] = row
    values[place] = value
