"""The shapes of all jobs, as columns."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simsched.model import BUS_CAPACITY, Scenario, Shape


class Shapes(NamedTuple):
    """A moldable job is here at its least and greatest width: every need has its minimum at one of the two."""

    job: NDArray[np.int64]
    first: NDArray[np.int64]  # by job: the position of its first shape
    time: NDArray[np.float64]
    width: NDArray[np.float64]
    demand: NDArray[np.float64]
    reach: NDArray[np.float64]  # the most that it can get of all buses together, in percent of one
    moldable: NDArray[np.bool_]
    pins: dict[int, tuple[int, ...]]

    def least(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each job's minimum over its shapes, along the last axis."""
        return values if len(self.first) == len(self.job) else np.minimum.reduceat(values, self.first, axis=-1)


def shape_table(scenario: Scenario) -> Shapes:
    host = scenario.host
    shapes: list[Shape] = []
    first = []
    for job in scenario.jobs:
        first.append(len(shapes))
        if job.modes:
            shapes += job.shapes(host.cores)
            continue
        shapes.append(job.shape())
        if job.max_cores and job.widest(host.cores) > 1:
            shapes.append(job.shape(width=job.widest(host.cores)))
    time, width, demand = (np.array([shape[column] for shape in shapes], float) for column in range(3))
    owner = np.repeat(np.arange(len(first)), np.diff([*first, len(shapes)]))
    moldable = np.array([job.max_cores is not None for job in scenario.jobs])[owner]
    pins = {position: shape.pin for position, shape in enumerate(shapes) if shape.pin}
    buses = len(host.bus_cores)
    # Demand is split by cores, so the bus with most of the job's cores fills first. A narrower moldable job may split
    # more evenly than its widest shape.
    spread = np.where(moldable, np.minimum(width, buses), width / np.ceil(width / buses))
    for position, pin in pins.items() if buses > 1 else ():
        spread[position] = len(pin) / max(Counter(host.bus_of[core] for core in pin).values())
    return Shapes(owner, np.array(first), time, width, demand, spread * BUS_CAPACITY, moldable, pins)
