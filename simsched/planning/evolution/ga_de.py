"""`ga-de`: the genetic algorithm with differential evolution of Zakharova, Gorodetsky and Zakharov.

It minimises the maximum lateness of one-core jobs. An individual gives each job a core and a share of the energy, and
each core runs its jobs by due date. Like its paper it is blind to the bus, and the best individual is then retimed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simsched.model import Piece, Scenario
from simsched.model.load import dynamic_energy
from simsched.planning.approximation.ranks import draft_for, speeds_for
from simsched.planning.approximation.workload import Workload
from simsched.planning.effort import Draft, Effort
from simsched.planning.engine.chance import new_random
from simsched.planning.evolution.ga_de_loop import EVOLVED, FIXED, OPTIMAL, GaDeSettings, Individuals, breed
from simsched.planning.evolution.runs import new_tally, run_searches
from simsched.planning.parameters import Parameters

NAMES = (
    *("energy", "population", "generations", "tournament", "crossover_rate", "move_rate", "transfer_rate"),
    *("transfer", "balance", "third_parent"),
)
_MOST_GENES = 5 * 10**6  # in a population


def plan(scenario: Scenario, effort: Effort) -> Draft:
    workload = Workload.of(scenario)
    settings = settings_for(workload, effort)
    jobs = len(workload.times)
    order = workload.by_due
    # Two generations in turn, and then the best individual.
    rows = 2 * settings.population + 1
    cores = np.zeros((rows, jobs), np.int64)
    shares = np.zeros((rows, jobs))
    individuals = Individuals(cores, shares, np.zeros(rows), new_random(effort.seed))
    earlier = effort.start_from.pieces if effort.start_from else ()
    if earlier:
        cores[0], shares[0] = (genes[order] for genes in _genes_of(scenario, workload, earlier))
    whole_run = settings.population * (settings.generations + 1)
    tally = new_tally(min(effort.evaluations or whole_run, whole_run))
    times = workload.times[order]
    dues = workload.dues[order]
    evaluations = run_searches(
        effort, [lambda: breed(times, dues, settings, individuals, bool(earlier), tally)], [tally]
    )

    in_file_order = np.argsort(order)
    speeds = speeds_for(workload, shares[-1, in_file_order]) if settings.energy == EVOLVED else None
    return replace(draft_for(scenario, workload, cores[-1, in_file_order], speeds), evaluations=evaluations)


def settings_for(workload: Workload, effort: Effort) -> GaDeSettings:
    given = Parameters("ga-de", effort.parameters, NAMES)
    jobs = len(workload.times)
    large = jobs >= 100 and workload.cores > 1
    most = max(min(_MOST_GENES // jobs, 100_000), 2)
    energy = EVOLVED if given.choice("energy", ("evolved", "optimal")) == "evolved" else OPTIMAL
    population = given.count("population", min(350 if large else 100, most), least=2, most=most)
    return GaDeSettings(
        cores=min(workload.cores, jobs),
        alpha=float(workload.alpha),
        energy=energy if workload.scalable else FIXED,
        population=population,
        generations=given.count("generations", 800 if large else 1000),
        # Only the few crossovers select, so only a large tournament comes near the published results.
        tournament=given.count("tournament", population, most=100_000),
        crossover_rate=given.number("crossover_rate", 1 / 7),
        move_rate=given.number("move_rate", 1 / 6),
        transfer_rate=given.number("transfer_rate", 1 / 4),
        transfer=given.number("transfer", 0.7),
        balance=given.number("balance", 0.5),
        third_parent=given.number("third_parent", 0.02),
    )


def _genes_of(scenario: Scenario, workload: Workload, pieces: Sequence[Piece]) -> tuple[np.ndarray, np.ndarray]:
    cores = np.zeros(len(scenario.jobs), np.int64)
    energies = np.zeros(len(scenario.jobs))
    for piece in pieces:
        job = scenario.index[piece.job]
        cores[job] = piece.cores[0]
        energies[job] += (piece.work or 1.0) * dynamic_energy(scenario.host, scenario.jobs[job].shape(), piece.speed)
    shares = energies if energies.all() else workload.work
    return np.unique(cores, return_inverse=True)[1], shares / shares.sum()
