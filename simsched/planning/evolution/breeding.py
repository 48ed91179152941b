"""Making individuals. One may take many trial orders, whose values the loop passes back until it is finished.

That way only the loop calls the decoder. Every further caller would cost seconds of compilation.
"""

import numpy as np

from simsched.planning.engine.chance import below, uniform
from simsched.planning.engine.compiling import hot
from simsched.planning.evolution import permutations
from simsched.planning.evolution.ea_settings import CX, ONE_POINT, OX, PARTIAL, PMX, SHIFT, SWAP, EaSettings
from simsched.planning.evolution.population import FIRST, SECOND, TRIAL, Population
from simsched.planning.evolution.selection import by_rank, learned_choice, tournament


@hot
def begin_initial(settings: EaSettings, population: Population, may_insert: bool) -> None:
    """A random order. With insertion, its last jobs then move, one by one, to their best place among those before."""
    stage = population.stage[0]
    trial = population.pool[TRIAL]
    if not stage.given:
        for job in range(len(trial)):
            trial[job] = job
        permutations.shuffle(trial, population.random)
    stage.given = False
    stage.inserting = may_insert and settings.inserted > 0 and uniform(population.random) < settings.insertion
    stage.count = len(trial) + 1 - settings.inserted if stage.inserting else len(trial)
    stage.place = stage.best_place = stage.count - 1


@hot
def rate_initial_trial(population: Population, tasks: np.ndarray, links: np.ndarray, value: float) -> bool:
    """Take the value of an initial individual's trial, and return whether the individual is finished."""
    stage = population.stage[0]
    trial = population.pool[TRIAL]
    if value < stage.least:
        stage.least = value
        stage.best_place = stage.place
    job = trial[stage.place]
    may_advance = stage.inserting and stage.place > 0
    for link in range(tasks[job].first_before, tasks[job].first_after):
        may_advance = may_advance and links[link] != trial[stage.place - 1]
    permutations.move(trial, stage.place, stage.place - 1 if may_advance else stage.best_place)
    if may_advance:
        stage.place -= 1
    elif stage.count < len(trial):
        stage.place = stage.best_place = stage.count
        stage.count += 1
        stage.least = np.inf
    else:
        permutations.copy(trial, population.pool[population.rows[stage.building]])
        return True
    return False


@hot
def begin_offspring(settings: EaSettings, population: Population, record: float) -> None:
    """Select two parents and mutate copies of them, so that mutation cannot spoil an optimised crossover's child."""
    stage = population.stage[0]
    pool = population.pool
    random = population.random
    stage.worse_parent = -np.inf
    stage.record_before = record
    stage.restart_best_before = stage.restart_best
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
    stage.chosen = -1
    stage.tries = 1
    stage.count = pool.shape[1]
    if uniform(random) < settings.crossover_rate:
        stage.chosen = learned_choice(population.weights, settings.epsilon, settings.delta, random)
        crossover = settings.crossovers[stage.chosen]
        if crossover >= CX:
            # CX takes one of these orders at random, and the optimised crossovers the best of many.
            orders = 1 << min(
                permutations.find_cycles(pool[FIRST], pool[SECOND], population.cycle_of, population.work), 62
            )
            limit = 1 if crossover == CX else settings.partial_limit if crossover == PARTIAL else settings.optimal_limit
            stage.tries = min(orders, limit)
            stage.exhaustive = orders <= limit


@hot
def recombine(settings: EaSettings, population: Population) -> None:
    """The offspring's next trial. Without a crossover it is the first parent."""
    stage = population.stage[0]
    pool = population.pool
    work = population.work
    random = population.random
    first = pool[FIRST]
    second = pool[SECOND]
    trial = pool[TRIAL]
    crossover = settings.crossovers[stage.chosen] if stage.chosen >= 0 else -1
    one = below(random, len(first))
    other = below(random, len(first))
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
def rate_offspring_trial(settings: EaSettings, population: Population, value: float) -> bool:
    """The offspring is the best of its trials, and its crossover is rewarded by how good that is."""
    stage = population.stage[0]
    if value < stage.least:
        stage.least = value
        permutations.copy(population.pool[TRIAL], population.pool[population.rows[stage.building]])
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
