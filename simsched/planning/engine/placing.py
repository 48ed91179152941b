"""When a task can start, and on which cores."""

from typing import Any

import numpy as np

from simsched.model import BUS_CAPACITY
from simsched.planning.engine.candidate import ANYWHERE
from simsched.planning.engine.compiling import hot, inlined, signed
from simsched.planning.engine.problem import NOT_PINNED, Problem
from simsched.planning.engine.state import DEMAND, END, FREE_SINCE, LAST_TASK, NOBODY, OWNER, STRETCH, WIDTH, State


@inlined
def _setup(problem: Problem, core: int, before: int, task: int) -> float:
    if problem.tasks[before].job == problem.tasks[task].job:
        return 0.0
    row, family = problem.setup_rows[core] + problem.tasks[before].family, problem.tasks[task].family
    low, high = signed(problem.setup_starts[row]), signed(problem.setup_starts[row + 1])
    while low < high:
        middle = (low + high) >> 1
        if problem.setup_families[middle] == family:
            return float(problem.setup_seconds[middle])
        low, high = (middle + 1, high) if problem.setup_families[middle] < family else (low, middle)
    return 0.0


@inlined
def _named_core(problem: Problem, gene: Any, which: int) -> int:
    """One of the cores of a task that has no choice."""
    if gene.first_pin != NOT_PINNED:
        return signed(problem.pins[gene.first_pin + which])
    return int((gene.home + which) % len(problem.cores))


@inlined
def _has_no_choice(problem: Problem, gene: Any) -> bool:
    return bool(problem.named_cores and (gene.first_pin != NOT_PINNED or gene.home != ANYWHERE))


@hot
def _cores_ready(problem: Problem, state: State, gene: Any, task: int) -> float:
    """When enough named cores are set up for the task, or else the next time that one more is. Fills `ready`."""
    lanes, now = state.lanes, state.moments[0].now
    count, soonest = 0, np.inf
    for core in range(len(problem.cores)):
        ready = lanes[0, FREE_SINCE, core]
        if ready < np.inf and len(problem.setup_seconds) and lanes[0, LAST_TASK, core] != NOBODY:
            ready += _setup(problem, core, int(lanes[0, LAST_TASK, core]), task)
        state.ready[core] = ready
        if ready <= now:
            count += 1
        else:
            soonest = min(soonest, ready)
    if not _has_no_choice(problem, gene):
        return now if count >= gene.width else soonest
    for which in range(gene.width):
        now = max(now, state.ready[_named_core(problem, gene, which)])
    return float(now)


@inlined
def earliest_start(problem: Problem, state: State, gene: Any, task: int) -> float:
    """No later than now if the task can start. Otherwise when to ask again, infinite for after the next end."""
    moment, own = state.moments[0], problem.tasks[task]
    if gene.width > moment.free or own.claims > moment.free_memory:
        return np.inf
    for link in range(own.first_before, own.first_after):
        if state.unfinished[problem.links[link]]:
            return np.inf
    buses = state.buses.shape[1]
    if gene.home != ANYWHERE and not problem.named_cores:
        home = problem.bus_of[gene.home]
        bus = state.buses[0, home]
        if bus.entries and (bus.free < gene.width or bus.load + gene.demand > gene.gate):
            return np.inf
    elif moment.load + gene.demand > gene.gate * buses and moment.free < len(problem.cores):
        return np.inf
    if problem.named_cores:
        return float(max(own.release, _cores_ready(problem, state, gene, task)))
    return float(own.release)


@hot
def _share_out(problem: Problem, state: State, gene: Any) -> None:
    """Fill `taken`. Each core comes from the bus whose free share per free core is nearest to what it will ask."""
    buses, each = state.buses.shape[1], gene.demand / gene.width
    for bus in range(buses):
        state.taken[bus] = 0
        state.offered[bus] = 0 if problem.named_cores else state.buses[0, bus].free
    if _has_no_choice(problem, gene):
        for which in range(gene.width):
            state.taken[problem.bus_of[_named_core(problem, gene, which)]] += 1
        return
    if problem.named_cores:
        for core in range(len(problem.cores)):
            state.offered[problem.bus_of[core]] += state.ready[core] <= state.moments[0].now
    needed = signed(gene.width)
    if gene.home != ANYWHERE:
        home = problem.bus_of[gene.home]
        state.taken[home] = min(needed, state.offered[home])
        needed -= state.taken[home]
    for _ in range(needed):
        best, least = 0, np.inf
        for bus in range(buses):
            taken = state.taken[bus]
            if taken < state.offered[bus]:
                spare = BUS_CAPACITY - state.buses[0, bus].load - taken * each
                misfit = abs(spare / (state.offered[bus] - signed(taken)) - each) + 2 * max(each - spare, 0.0)
                if misfit < least:
                    best, least = bus, misfit
        state.taken[best] += 1


@hot
def _name_cores(problem: Problem, state: State, gene: Any, task: int, recorded: int) -> None:
    """Mark the cores that the task takes: on each bus, those with the shortest setup."""
    lanes, now = state.lanes, state.moments[0].now
    bus = done = 0
    for which in range(gene.width):
        if _has_no_choice(problem, gene):
            chosen = _named_core(problem, gene, which)
        else:
            while done == state.taken[bus]:
                bus, done = bus + 1, 0
            chosen, least = 0, np.inf
            for place in range(problem.bus_starts[bus], problem.bus_starts[bus + 1]):
                core = signed(problem.cores[place])
                free = lanes[0, FREE_SINCE, core]
                ready = state.ready[core] if problem.named_cores else free
                if free <= now and ready <= now and ready - free < least:
                    chosen, least = core, ready - free
            done += 1
        lanes[0, FREE_SINCE, chosen], lanes[0, LAST_TASK, chosen] = np.inf, task
        if state.run[0].recording:
            state.placement[recorded + which] = chosen
    state.times[task, 0] = now


@inlined
def start(problem: Problem, state: State, gene: Any, task: int, recorded: int) -> None:
    """Start the task now. `earliest_start` must just have allowed it."""
    lanes, moment, buses = state.lanes, state.moments[0], state.buses.shape[1]
    if buses == 1:
        state.taken[0] = gene.width
    else:
        _share_out(problem, state, gene)
    if problem.named_cores or state.run[0].recording:
        _name_cores(problem, state, gene, task, recorded)
    for bus in range(buses):
        width = state.taken[bus]
        if width:
            own, whole = state.buses[0, bus], width == gene.width
            column = signed(problem.bus_starts[bus]) + own.entries
            demand = gene.demand if whole else gene.demand * width / gene.width
            lanes[0, END, column], lanes[0, STRETCH, column] = moment.now + gene.seconds, 1.0
            lanes[0, DEMAND, column], lanes[0, WIDTH, column], lanes[0, OWNER, column] = demand, width, task
            own.entries += 1
            own.free -= width
            own.load += demand
            own.stale = True
            moment.spanning += not whole
    state.unfinished[task] = True
    moment.free -= gene.width
    moment.load += gene.demand
    moment.free_memory -= problem.tasks[task].claims
    moment.core_seconds += gene.seconds * gene.width
    moment.traffic += gene.seconds * gene.demand
