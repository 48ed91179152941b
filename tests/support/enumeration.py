"""Optimal values of tiny scenarios by trying everything. It shares nothing with the exact models but the physics."""

import math
from itertools import combinations, pairwise, permutations, product

import numpy as np
from scipy.optimize import linprog

from simsched.model import Piece
from simsched.model.bus import paces
from simsched.model.load import load_of
from simsched.model.validation import judge
from simsched.planning.retiming import retime


def ways(scenario, job):
    """Every (shape, speed, cores) of a job."""
    host = scenario.host
    return [
        (shape, speed, cores)
        for shape in job.shapes(host.cores)
        for speed in host.speeds.levels
        for cores in ([shape.pin] if shape.pin else combinations(range(host.cores), shape.width))
    ]


def best_order(scenario):
    """Every order of uncut jobs, on every choice of cores. That is every plan worth having if no job is slowed."""
    best = math.inf
    for order in permutations(scenario.jobs):
        if any(later.id in earlier.after for earlier, later in combinations(order, 2)):
            continue
        for chosen in product(*(ways(scenario, job) for job in order)):
            pieces = [
                Piece(job.id, at, at + 1, cores, speed, shape.mode)
                for at, (job, (shape, speed, cores)) in enumerate(zip(order, chosen, strict=True))
            ]
            verdict = judge(scenario, retime(scenario, pieces))
            best = min(best, verdict.figures.value) if verdict.valid else best
    return best


def best_timeline(scenario):
    """Every order of all starts and ends, each with a linear program for its times. Cut jobs may have no setups."""
    count, kept = len(scenario.jobs), []
    for job in scenario.jobs:  # the sets of ways between which it may change
        own, shapes = ways(scenario, job), job.shapes(scenario.host.cores)
        by_shape = [[way for way in own if way[0] == shape] for shape in shapes]
        kept.append([own] if job.malleable else by_shape if scenario.preemptive else [[way] for way in own])
    orders = sorted(set(permutations([*range(count)] * 2)))
    return min(_timed(scenario, chosen, events) for chosen in product(*kept) for events in orders)


def _timed(scenario, chosen, events):
    host, jobs, indices = scenario.host, scenario.jobs, range(len(scenario.jobs))
    start = [events.index(job) for job in indices]
    end = [events.index(job, start[job] + 1) for job in indices]
    if any(end[before] > start[job] for job in indices for before in scenario.predecessors[job]):
        return math.inf
    columns = [(0, {})]  # (the event that it leads up to, the way of each running job)
    for span in range(1, len(events)):
        active = [job for job in indices if start[job] < span <= end[job]]
        if sum(jobs[job].memory for job in active) > (host.memory or math.inf):
            return math.inf
        known = len(columns)
        for picks in product(*([*chosen[job], *[None] * scenario.may_cut(jobs[job])] for job in active)):
            running = {job: way for job, way in zip(active, picks, strict=True) if way}
            cores = [core for _, _, own in running.values() for core in own]
            columns += [(span, running)] * (len(cores) == len(set(cores)))
        if len(columns) == known:
            return math.inf
    width = len(columns) + len(jobs)  # the durations, then each job's cost
    time = np.zeros((len(events), width))
    work, energy, costs = np.zeros((len(jobs), width)), np.zeros(width), np.eye(width)[len(columns) :]
    for column, (span, running) in enumerate(columns):
        time[span:, column], energy[column] = 1, host.power.idle
        loads = [load_of(host, jobs[job], *way) for job, way in running.items()]
        for job, load, pace in zip(running, loads, paces(loads), strict=True):
            work[job, column] = pace / load.seconds
            energy[column] += work[job, column] * load.joules
    rows = [(-time[start[job]], -jobs[job].release) for job in indices]
    rows += [(row, limit) for row, limit in ((time[-1], scenario.deadline), (energy, scenario.energy_budget)) if limit]
    for core in range(host.cores) if scenario.has_setups else ():
        for a, b in pairwise(sorted((job for job in indices if core in chosen[job][0][2]), key=start.__getitem__)):
            rows.append((time[end[a]] - time[start[b]], -scenario.setup(core, jobs[a], jobs[b])))
    objective = {"makespan": time[-1], "energy": energy, "max_lateness": costs[0]}.get(scenario.objective)
    for at, job in enumerate(jobs):
        due = 0 if scenario.objective == "total_completion" else job.due or 0
        rows.append((time[end[at]] - costs[0 if scenario.objective == "max_lateness" else at], due))
    if objective is None:
        objective = sum(job.weight * cost for job, cost in zip(jobs, costs, strict=True))
    floor = 0 if scenario.objective == "total_tardiness" else None
    bounds = [(0, None)] * len(columns) + [(floor, None)] * len(jobs)
    result = linprog(objective, *zip(*rows, strict=True), work, np.ones(len(jobs)), bounds)
    return result.fun if result.status == 0 else math.inf
