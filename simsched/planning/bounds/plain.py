"""The one bound that needs no NumPy, for rigid jobs at speed 1."""

import math

from simsched.model.contention import least_bus_seconds
from simsched.planning.bounds.best_bound import BestBound
from simsched.planning.precedence import chain_lengths


def by_work_and_chains(proven: BestBound) -> None:
    """No plan is shorter than the longest chain, or than the work spread evenly over the cores or the buses."""
    scenario = proven.scenario
    shapes = [job.shape() for job in scenario.jobs]
    work = math.fsum(shape.time * shape.width for shape in shapes) / scenario.host.cores
    traffic = math.fsum(least_bus_seconds(scenario.host, shape) for shape in shapes)
    proven.offer(max(work, traffic, *chain_lengths(scenario, [shape.time for shape in shapes])))
