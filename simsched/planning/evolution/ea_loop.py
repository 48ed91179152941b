"""The evolutionary algorithm's compiled loop: one evaluation a turn."""

import numpy as np

from simsched.planning.engine.candidate import Candidate
from simsched.planning.engine.compiling import hot
from simsched.planning.engine.problem import Problem
from simsched.planning.engine.state import State
from simsched.planning.evolution import breeding, permutations
from simsched.planning.evolution.decoders import schedule
from simsched.planning.evolution.ea_settings import Settings
from simsched.planning.evolution.population import RECORD, TRIAL, Population, admit
from simsched.planning.evolution.runs import OVER_LIMITS, is_over


@hot
def evolve(
    problem: Problem,
    state: State,
    candidate: Candidate,
    limits: tuple[float, float],
    settings: Settings,
    population: Population,
    tallies: np.ndarray,
    record_random: np.ndarray,
) -> None:
    """Run until the tally says to stop. `limits` are the deadline and the energy budget.

    `record_random` gets the random state from which the best order's fake jobs were drawn.
    """
    stage, tally, run, trial = population.stage[0], tallies[0], state.run[0], population.pool[TRIAL]
    while not is_over(tallies):
        founding = stage.born < settings.population
        if not stage.tried and founding:
            # The very first is whole at once, so that there is a result whenever the search is stopped.
            breeding.begin_founder(settings, population, tally.best < np.inf)
        elif not stage.tried:
            breeding.begin_offspring(settings, population, tally.best)
        if not founding:
            breeding.recombine(settings, population)
        if len(problem.links) and not (founding and stage.tried):
            permutations.respect_precedence(trial, problem.tasks, problem.links, population.work)

        partial = Candidate(trial[: stage.count], candidate.genes, candidate.totals)
        random = state.random[0]
        value = schedule(problem, state, partial, settings.fake, population.work)
        tally.evaluations, stage.tried, stage.stalled = tally.evaluations + 1, stage.tried + 1, stage.stalled + 1
        if stage.count == len(trial):
            excess = max(run.makespan / limits[0] - 1, 0.0) + max(run.energy / limits[1] - 1, 0.0)
            if excess > 1e-9:
                value = OVER_LIMITS * (1 + min(excess, 1e100))
            if value < stage.restart_best:
                stage.restart_best, stage.stalled = value, 0
            if value < tally.best:
                tally.best, record_random[0] = value, random
                permutations.copy(trial, population.pool[RECORD])

        if founding:
            finished = breeding.founder_hears(population, problem.tasks, problem.links, value)
        else:
            finished = breeding.offspring_hears(settings, population, value)
        if finished:
            admit(settings, population.rows, population.values, population.stage)
