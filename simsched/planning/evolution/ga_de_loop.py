"""The compiled loop and the operators of `ga-de`. Jobs are in order of due date, and a row's shares sum to 1."""

from typing import NamedTuple

import numpy as np

from simsched.planning.approximation.fixed_cores import least_lateness
from simsched.planning.engine.chance import below, uniform
from simsched.planning.engine.compiling import compiled, hot
from simsched.planning.evolution.runs import is_over
from simsched.planning.evolution.selection import tournament

EVOLVED, OPTIMAL, FIXED = range(3)  # where the jobs' energies come from: the shares, the model M_π, or one speed


class Settings(NamedTuple):
    cores: int
    alpha: float
    energy: int
    population: int
    generations: int
    tournament: int
    crossover_rate: float
    move_rate: float
    transfer_rate: float
    transfer: float
    balance: float
    third_parent: float


class Herd(NamedTuple):
    """One individual a row."""

    cores: np.ndarray
    shares: np.ndarray
    values: np.ndarray
    random: np.ndarray


@compiled
def breed(
    times: np.ndarray, dues: np.ndarray, settings: Settings, herd: Herd, seeded: bool, tallies: np.ndarray
) -> None:
    """Run until the tally says to stop, keeping the best in the last row. If `seeded`, row 0 is given."""
    size, tally, random = settings.population, tallies[0], herd.random
    ends, speeds = np.empty(settings.cores), times.copy()
    while not is_over(tallies):
        child = tally.evaluations % (2 * size)
        parents = size if child < size else 0
        if tally.evaluations >= size:
            third = parents + below(random, size)
            if uniform(random) < settings.crossover_rate:
                first = parents + tournament(herd.values[parents : parents + size], settings.tournament, random)
                second = parents + tournament(herd.values[parents : parents + size], settings.tournament, random)
                cross(settings, herd, first, second, third, child)
            else:
                _clone(herd, third, child)
                mutate(settings, herd, child, settings.transfer * (child % size + 1) / size)
        elif child or not seeded:
            _found(settings, herd, child)
        if settings.energy == OPTIMAL:
            value = least_lateness(times, dues, herd.cores[child], settings.cores, settings.alpha, speeds)
        else:
            value = _lateness(times, dues, settings, herd.cores[child], herd.shares[child], ends)
        herd.values[child] = value
        tally.evaluations += 1
        if value < tally.best:
            tally.best = value
            _clone(herd, child, len(herd.values) - 1)


@hot
def _found(settings: Settings, herd: Herd, row: int) -> None:
    total, jobs = 0.0, herd.cores.shape[1]
    for job in range(jobs):
        herd.cores[row, job], herd.shares[row, job] = below(herd.random, settings.cores), 1 - uniform(herd.random)
        total += herd.shares[row, job]
    for job in range(jobs):
        herd.shares[row, job] /= total


@hot
def _clone(herd: Herd, source: int, target: int) -> None:
    for job in range(herd.cores.shape[1]):
        herd.cores[target, job], herd.shares[target, job] = herd.cores[source, job], herd.shares[source, job]


@hot
def mutate(settings: Settings, herd: Herd, row: int, most: float) -> None:
    """Some jobs move to a random core, and some give up to `most` of their energy to a random job."""
    jobs, shares, random = herd.cores.shape[1], herd.shares[row], herd.random
    for job in range(jobs):
        if uniform(random) < settings.move_rate:
            herd.cores[row, job] = below(random, settings.cores)
        if uniform(random) < settings.transfer_rate:
            given = shares[job] * most * uniform(random)
            shares[job] -= given
            shares[below(random, jobs)] += given


@hot
def cross(settings: Settings, herd: Herd, first: int, second: int, third: int, child: int) -> None:
    """Each job takes its core from one of two parents, and a blend of all three parents' energies."""
    for job in range(herd.cores.shape[1]):
        herd.cores[child, job] = herd.cores[first if uniform(herd.random) < 0.5 else second, job]
        blend = settings.balance * herd.shares[first, job] + (1 - settings.balance) * herd.shares[second, job]
        herd.shares[child, job] = settings.third_parent * herd.shares[third, job] + (1 - settings.third_parent) * blend


@hot
def _lateness(
    times: np.ndarray, dues: np.ndarray, settings: Settings, cores: np.ndarray, shares: np.ndarray, ends: np.ndarray
) -> float:
    """The budget is what all jobs take at speed 1, so a job's energy over its time is its speed ** (alpha - 1)."""
    budget, latest, exponent = 0.0, -np.inf, 1 / (settings.alpha - 1)
    for time in times:
        budget += time
    for core in range(len(ends)):
        ends[core] = 0.0
    for job in range(len(times)):
        stretch = (times[job] / (shares[job] * budget)) ** exponent if settings.energy == EVOLVED else 1.0
        ends[cores[job]] += times[job] * stretch
        latest = max(latest, ends[cores[job]] - dues[job])
    return min(latest, 1e300)
