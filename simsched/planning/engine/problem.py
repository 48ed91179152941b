"""A scenario as flat arrays, for the code that numba compiles.

The engine places *tasks*. A task is a whole job or, where a job is cut, one of a chain of parts.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simsched.model import Job, Scenario
from simsched.planning import precedence

MAXIMUM, SUM, ENERGY = range(3)  # how the objective combines the jobs' ends

TASK = np.dtype(
    [
        ("job", "u4"),
        ("first_part", "u4"),  # the job's parts are the tasks from this one up to and including `last_part`
        ("last_part", "u4"),
        ("first_shape", "u4"),
        ("shapes", "u4"),  # how many it can choose from; a moldable job's shape k is width k + 1
        ("moldable", "?"),
        ("malleable", "?"),
        ("family", "u4"),  # 0 for any family that no setup table names
        ("first_before", "u4"),  # predecessors are links[first_before:first_after]
        ("first_after", "u4"),  # successors are links[first_after:end_after]
        ("end_after", "u4"),
        ("release", "f8"),
        ("claims", "f8"),
        ("frees", "f8"),
        ("weight", "f8"),  # 0 where its end does not count in a sum
        ("due", "f8"),
        ("tail", "f8"),  # for MAXIMUM: the value is at least its end plus this
    ],
    align=True,
)
SHAPE = np.dtype([("time", "f8"), ("demand", "f8"), ("width", "u4"), ("first_pin", "i4")], align=True)
NOT_PINNED = -1
NEVER = -1e290  # the tail of a task that no due date depends on


class Problem(NamedTuple):
    tasks: np.ndarray
    shapes: np.ndarray
    links: np.ndarray
    pins: np.ndarray
    cores: np.ndarray  # bus by bus; within a bus, those that pinned jobs need least come first
    bus_starts: np.ndarray  # bus b has cores[bus_starts[b]:bus_starts[b + 1]]
    bus_of: np.ndarray
    setup_rows: np.ndarray  # of each core: the first row of its setup table, with one row per family
    setup_starts: np.ndarray  # of each row: its first entry in the next two
    setup_families: np.ndarray
    setup_seconds: np.ndarray
    combine: int
    floor: float  # under each term of a sum: 0 for tardiness
    least_tail: float
    named_cores: bool  # pins or setups tell the cores apart; otherwise a count for each bus is enough
    has_bus: bool
    proportional: bool
    memory: float
    alpha: float
    core_watts: float
    idle_watts: float


def build_problem(scenario: Scenario, parts: Sequence[int] | None = None) -> Problem:
    """`parts` says into how many tasks each job is cut. Without it, task i is job i."""
    host = scenario.host
    shapes, pins, first_shapes = _shapes(scenario)
    families = _families(scenario)
    tasks, links = _tasks(scenario, parts or [1] * len(scenario.jobs), first_shapes, families)
    has_bus = bool(shapes["demand"].any())
    buses = host.bus_cores if has_bus else (tuple(range(host.cores)),)
    wanted = np.bincount(pins, minlength=host.cores).tolist()
    combine = {"makespan": MAXIMUM, "max_lateness": MAXIMUM, "energy": ENERGY}.get(scenario.objective, SUM)
    if scenario.objective == "max_lateness" and all(job.due is None for job in scenario.jobs):
        combine = SUM  # of no terms: the value is 0
    return Problem(
        tasks,
        shapes,
        links,
        pins,
        _indices([core for cores in buses for core in sorted(cores, key=wanted.__getitem__)]),
        _indices([0, *accumulate(map(len, buses))]),
        _indices(host.bus_of if has_bus else [0] * host.cores),
        *_setups(scenario, families),
        combine=combine,
        floor=0.0 if scenario.objective == "total_tardiness" else -math.inf,
        least_tail=float(tasks["tail"].min()),
        named_cores=bool(len(pins)) or scenario.has_setups,
        has_bus=has_bus,
        proportional=host.bus_demand == "proportional",
        memory=host.memory_room,
        alpha=float(host.power.alpha),
        core_watts=float(host.power.core),
        idle_watts=float(host.power.idle),
    )


def _indices(values: Sequence[int]) -> np.ndarray:
    return np.array(values, dtype=np.uint32)


def _shapes(scenario: Scenario) -> tuple[np.ndarray, np.ndarray, list[int]]:
    rows: list[tuple[float, float, int, int]] = []
    pins: list[int] = []
    firsts = []
    for job in scenario.jobs:
        firsts.append(len(rows))
        for shape in job.shapes(1):
            rows.append((shape.time, shape.demand, shape.width, len(pins) if shape.pin else NOT_PINNED))
            pins += shape.pin or ()
    return np.array(rows, dtype=SHAPE), _indices(pins), firsts


def _families(scenario: Scenario) -> dict[str, int]:
    tables = (scenario.setups, *scenario.core_setups.values())
    names = {name for table in tables for source, row in table.items() for name in (source, *row)}
    return {name: number for number, name in enumerate(sorted(names), start=1)}


def _setups(scenario: Scenario, families: dict[str, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The tables in sparse rows, since a table by job ids can have thousands of families."""
    starts, entries, first_row = [0], list[tuple[int, float]](), {}
    for core, table in ((None, scenario.setups), *scenario.core_setups.items()):
        first_row[core] = len(starts) - 1
        for row in ({}, *(table.get(name, {}) for name in families)):
            entries += sorted((families[name], seconds) for name, seconds in row.items() if seconds)
            starts.append(len(entries))
    return (
        _indices([first_row.get(core, 0) for core in range(scenario.host.cores)]),
        _indices(starts),
        _indices([family for family, _ in entries]),
        np.array([seconds for _, seconds in entries], dtype=float),
    )


def _term(objective: str, job: Job) -> tuple[float, float]:
    """The weight and the due date with which a job's end counts in a sum."""
    if objective == "total_completion":
        return job.weight, 0.0
    return (job.weight, job.due) if objective.startswith("total") and job.due is not None else (0.0, 0.0)


def _tails(scenario: Scenario) -> list[float]:
    """For each job, the least that the makespan or the maximum lateness can exceed its end by."""
    jobs, host, lateness = scenario.jobs, scenario.host, scenario.objective == "max_lateness"

    def shortest(job: Job) -> float:
        fastest = job.shapes(1) if job.modes else [job.shape(width=job.widest(host.cores))]
        return min(shape.time for shape in fastest) / host.speeds.max

    own = ((NEVER if job.due is None else -job.due) if lateness else 0.0 for job in jobs)
    return precedence.tails(scenario, [shortest(job) if job.after else 0.0 for job in jobs], own)


def _tasks(
    scenario: Scenario, parts: Sequence[int], first_shapes: list[int], families: dict[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    starts, tails, rows, links = [0, *accumulate(parts)], _tails(scenario), [], list[int]()
    for index, job in enumerate(scenario.jobs):
        first, last = starts[index], starts[index + 1] - 1
        shapes, family = len(job.modes) or job.widest(scenario.host.cores), families.get(job.setup_family, 0)
        kind = (first_shapes[index], shapes, job.max_cores is not None, job.malleable, family)
        for task in range(first, last + 1):
            first_before = len(links)
            links += (
                [starts[before + 1] - 1 for before in scenario.predecessors[index]] if task == first else [task - 1]
            )
            first_after = len(links)
            links += [starts[later] for later in scenario.successors[index]] if task == last else [task + 1]
            memory = (job.memory * (task == first), job.memory * (task == last))
            term = _term(scenario.objective, job) if task == last else (0.0, 0.0)
            place = (first_before, first_after, len(links))
            rows.append((index, first, last, *kind, *place, job.release, *memory, *term, tails[index]))
    return np.array(rows, dtype=TASK), _indices(links)
