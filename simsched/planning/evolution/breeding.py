"""Making individuals. Each kind proposes trial orders and hears their values, until it says that it is finished.

That leaves one call of the decoder, in one place, and every further caller would cost seconds of compilation.
"""

import numpy as np

from simsched.planning.engine.chance import below, uniform
from simsched.planning.engine.compiling import hot
from simsched.planning.evolution import permutations
from simsched.planning.evolution.ea_settings import CX, ONE_POINT, OX, PARTIAL, PMX, SHIFT, SWAP, Settings
from simsched.planning.evolution.population import FIRST, SECOND, TRIAL, Population
from simsched.planning.evolution.selection import by_rank, learned_choice, tournament


@hot
def begin_founder(settings: Settings, population: Population, may_insert: bool) -> None:
    """A random order. With insertion, its last jobs then move, one by one, to their best place among those before."""
    stage, trial = population.stage[0], population.pool[TRIAL]
    if not stage.given:
        for job in range(len(trial)):
            trial[job] = job
        permutations.shuffle(trial, population.random)
    stage.given = False
    stage.inserting = may_insert and settings.inserted > 0 and uniform(population.random) < settings.insertion
    stage.count = len(trial) + 1 - settings.inserted if stage.inserting else len(trial)
    stage.place = stage.best_place = stage.count - 1


@hot
def founder_hears(population: Population, tasks: np.ndarray, links: np.ndarray, value: float) -> bool:
    stage, trial = population.stage[0], population.pool[TRIAL]
    if value < stage.least:
        stage.least, stage.best_place = value, stage.place
    job, may_advance = trial[stage.place], stage.inserting and stage.place > 0
    for link in range(tasks[job].first_before, tasks[job].first_after):
        may_advance = may_advance and links[link] != trial[stage.place - 1]
    permutations.move(trial, stage.place, stage.place - 1 if may_advance else stage.best_place)
    if may_advance:
        stage.place -= 1
    elif stage.count < len(trial):
        stage.place = stage.best_place = stage.count
        stage.count, stage.least = stage.count + 1, np.inf
    else:
        permutations.copy(trial, population.pool[population.rows[stage.born]])
        return True
    return False


@hot
def begin_offspring(settings: Settings, population: Population, record: float) -> None:
    """Select two parents and mutate copies of them, so that mutation cannot spoil an optimised crossover's child."""
    stage, pool, random = population.stage[0], population.pool, population.random
    stage.worse_parent, stage.record_before, stage.restart_best_before = -np.inf, record, stage.restart_best
    for row in range(SECOND, FIRST + 1):
        if settings.tournament:
            place = tournament(population.values[: settings.population], settings.tournament, random)
        else:
            place = by_rank(settings.population, random)
        stage.worse_parent = max(stage.worse_parent, population.values[place])
        permutations.copy(pool[population.rows[place]], pool[row])
        if uniform(random) >= settings.mutation_rate:
            continue
        if settings.mutation == SWAP:
            permutations.swap(pool[row], random)
        elif settings.mutation == SHIFT:
            permutations.shift(pool[row], random)
        else:
            permutations.scramble(pool[row], settings.scramble_sizes, population.work, random)
    stage.chosen, stage.tries, stage.count = -1, 1, pool.shape[1]
    if uniform(random) < settings.crossover_rate:
        stage.chosen = learned_choice(population.weights, settings.epsilon, settings.delta, random)
        crossover = settings.crossovers[stage.chosen]
        if crossover >= CX:
            # CX takes one of these orders at random, and the optimised crossovers the best of many.
            orders = 1 << min(
                permutations.find_cycles(pool[FIRST], pool[SECOND], population.cycle_of, population.work), 62
            )
            limit = 1 if crossover == CX else settings.partial_limit if crossover == PARTIAL else settings.optimal_limit
            stage.tries, stage.exhaustive = min(orders, limit), orders <= limit


@hot
def recombine(settings: Settings, population: Population) -> None:
    """The offspring's next trial. Without a crossover it is the first parent."""
    stage, pool, work, random = population.stage[0], population.pool, population.work, population.random
    first, second, trial = pool[FIRST], pool[SECOND], pool[TRIAL]
    crossover = settings.crossovers[stage.chosen] if stage.chosen >= 0 else -1
    one, other = below(random, len(first)), below(random, len(first))
    start, end = min(one, other), max(one, other) + 1
    if crossover >= CX:
        bits = stage.tried if stage.exhaustive else -1
        permutations.combine_cycles(first, second, trial, population.cycle_of, bits, work, random)
    elif crossover == PMX:
        permutations.mapped_crossover(first, second, trial, start, end, work)
    elif crossover == OX:
        permutations.order_crossover(first, second, trial, start, end, end, work)
    elif crossover == ONE_POINT:
        permutations.order_crossover(first, second, trial, 0, one + 1, 0, work)
    else:
        permutations.copy(first, trial)


@hot
def offspring_hears(settings: Settings, population: Population, value: float) -> bool:
    """The offspring is the best of its trials, and its crossover is rewarded by how good that is."""
    stage = population.stage[0]
    if value < stage.least:
        stage.least = value
        permutations.copy(population.pool[TRIAL], population.pool[population.rows[stage.born]])
    if stage.tried < stage.tries:
        return False
    if stage.least < stage.record_before:
        reward = settings.record_reward
    elif stage.least < stage.restart_best_before:
        reward = settings.restart_reward
    else:
        reward = settings.parent_reward if stage.least < stage.worse_parent else 0.0
    if stage.chosen >= 0:
        population.weights[stage.chosen] += settings.learning_rate * (reward - population.weights[stage.chosen])
    return True
