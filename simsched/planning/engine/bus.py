"""The bus rule, compiled: pacing the running tasks, and ending them."""

import numpy as np

from simsched.model import BUS_CAPACITY
from simsched.planning.engine.compiling import inlined, signed
from simsched.planning.engine.problem import Problem
from simsched.planning.engine.state import DEMAND, END, FREE_SINCE, LAST_TASK, OWNER, STRETCH, WIDTH, State

_FULL = BUS_CAPACITY * (1 + 1e-12)


@inlined
def _water_level(lanes: np.ndarray, first: int, end: int, level: float) -> float:
    """The level of an overloaded bus, by Newton's method from its last one.

    What the bus hands out is concave and piecewise linear in the level, so one step lands at or below the root and
    the next ones climb to it. It is exact once the number of entries above the level stays the same.
    """
    above_before = -1.0
    for _ in range(end - first + 3):
        served = above = 0.0
        for column in range(first, end):
            demand = lanes[0, DEMAND, column]
            served += demand if demand <= level else 0.0
            above += 0.0 if demand <= level else 1.0
        if above == above_before:
            break
        above_before = above
        level = max((BUS_CAPACITY - served) / above, 0.0) if above else 0.0
    return level


@inlined
def _find_next(state: State, bus: int, first: int) -> None:
    """Positive floats sort as their bits do, so with the column in the low bits one integer minimum finds it."""
    own, least = state.buses[0, bus], signed(0x7FFFFFFFFFFFFFFF)
    mask = signed(0x3F if state.lanes.shape[2] <= 0x40 else 0x3FF if state.lanes.shape[2] <= 0x400 else 0xFFFFF)
    for column in range(first, first + own.entries):
        least = min(least, (signed(np.float64(state.lanes[0, END, column]).view(np.int64)) & ~mask) | column)
    own.next_entry = least & mask


@inlined
def _pace_together(problem: Problem, state: State) -> None:
    """A task on several buses goes at the pace of the slowest, which ties the buses to each other."""
    lanes, now = state.lanes, state.moments[0].now
    for sweep in range(3):
        for bus in range(state.buses.shape[1]):
            own, first = state.buses[0, bus], signed(problem.bus_starts[bus])
            for column in range(first, first + own.entries):
                task = int(lanes[0, OWNER, column])
                if sweep == 0:
                    state.stretches[task] = 1.0
                elif sweep == 1 and own.load > _FULL:
                    state.stretches[task] = max(state.stretches[task], lanes[0, DEMAND, column] / own.level)
                elif sweep == 2 and state.stretches[task] != lanes[0, STRETCH, column]:
                    left = (lanes[0, END, column] - now) / lanes[0, STRETCH, column]
                    lanes[0, END, column] = now + left * state.stretches[task]
                    lanes[0, STRETCH, column] = state.stretches[task]
            if sweep == 2:
                own.crowded = True
                _find_next(state, bus, first)


@inlined
def next_end(problem: Problem, state: State) -> tuple[float, int]:
    """Bring the paces up to date. Return the next end, infinite if nothing runs, and the bus that it is on."""
    lanes, moment = state.lanes, state.moments[0]
    now, changed = moment.now, False
    for bus in range(state.buses.shape[1]):
        own = state.buses[0, bus]
        if not own.stale:
            continue
        own.stale, changed = False, True
        first = signed(problem.bus_starts[bus])
        end, overloaded = first + own.entries, own.load > _FULL
        if overloaded:
            own.level = _water_level(lanes, first, end, own.level)
        if moment.spanning:
            continue
        if overloaded or own.crowded:
            per_demand = 1.0 / own.level if overloaded else 0.0
            for column in range(first, end):
                stretch = lanes[0, DEMAND, column] * per_demand
                stretch = stretch if stretch > 1.0 else 1.0
                lanes[0, END, column] = now + (lanes[0, END, column] - now) * stretch / lanes[0, STRETCH, column]
                lanes[0, STRETCH, column] = stretch
            own.crowded = overloaded
        _find_next(state, bus, first)
    if changed and moment.spanning:
        _pace_together(problem, state)
    earliest, where = np.inf, 0
    for bus in range(state.buses.shape[1]):
        own = state.buses[0, bus]
        if own.entries and lanes[0, END, own.next_entry] < earliest:
            earliest, where = lanes[0, END, own.next_entry], bus
    return earliest, where


@inlined
def end_next(problem: Problem, state: State, genes: np.ndarray, bus: int) -> None:
    """Move the clock to the next end on this bus, and take that entry off."""
    lanes, moment, own, run = state.lanes, state.moments[0], state.buses[0, bus], state.run[0]
    column, first = own.next_entry, signed(problem.bus_starts[bus])
    task, width, demand = np.uint32(lanes[0, OWNER, column]), int(lanes[0, WIDTH, column]), lanes[0, DEMAND, column]
    now = moment.now = max(moment.now, lanes[0, END, column])
    own.entries -= 1
    last = first + own.entries
    for row in range(OWNER + 1):
        lanes[0, row, column] = lanes[0, row, last]
    own.free += width
    moment.free += width
    own.load = own.load - demand if own.entries else 0.0
    moment.load -= demand
    own.stale = True
    if width != genes[task].width:
        moment.spanning -= 1
    if problem.named_cores or run.recording:
        for place in range(first, problem.bus_starts[bus + 1]):
            if lanes[0, LAST_TASK, problem.cores[place]] == task:
                lanes[0, FREE_SINCE, problem.cores[place]] = now
        state.times[task, 1] = now
    moment.half_ended -= width
    if state.unfinished[task]:  # a task on several buses counts once
        state.unfinished[task] = False
        moment.half_ended += genes[task].width
        ended = problem.tasks[task]
        moment.free_memory += ended.frees
        moment.sum += ended.weight * max(now - ended.due, problem.floor)
        moment.peak = max(moment.peak, now + ended.tail)
        moment.overshoot += genes[task].width * min(max(now + ended.tail - run.target, 0.0), genes[task].seconds)
