"""Optimal values of tiny scenarios without a bus, by enumeration and a general solver. Shares no code with planning."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np
from scipy.optimize import linprog, minimize


def _subsets(items):
    return [subset for size in range(1, len(items) + 1) for subset in combinations(items, size)]


@cache
def _partial_orders(count):
    found = set()
    for order in permutations(range(count)):
        for arcs in [(), *_subsets(list(combinations(order, 2)))]:
            if all((a, d) in arcs for a, b in arcs for c, d in arcs if b == c):
                found.add(frozenset(arcs))
    return sorted(found, key=lambda arcs: (len(arcs), sorted(arcs)))


def _least_orders(scenario, widths):
    """Every plan obeys some order in which jobs that may overlap fit the cores together, and the least ones suffice."""
    needed = {(before, job) for job, earlier in enumerate(scenario.predecessors) for before in earlier}
    clashes = [s for s in _subsets(range(len(widths))) if sum(widths[job] for job in s) > scenario.host.cores]
    least = []
    for arcs in _partial_orders(len(widths)):
        fits = needed <= arcs and all(any(pair in arcs for pair in permutations(clash, 2)) for clash in clashes)
        if fits and not any(other <= arcs for other in least):
            least.append(arcs)
    return least


def _dues(scenario):
    return np.array([job.due if scenario.objective == "max_lateness" else 0.0 for job in scenario.jobs])


def best_for_chains(scenario, times, widths, chains):
    """The least lateness when each of these chains runs in sequence."""
    rows = np.array([[job in chain for job in range(len(times))] for chain in chains], float)
    dues = _dues(scenario)[[chain[-1] for chain in chains]]
    if scenario.energy_budget is None:
        return (rows @ times - dues).max()
    alpha, shares = scenario.host.power.alpha, times * widths * scenario.host.power.core / scenario.energy_budget
    unit = times.sum()

    def energy(x):  # x holds the logarithms of the slow-downs, and then the lateness
        return shares * np.exp((1 - alpha) * x[:-1])

    limits = [
        {"fun": lambda x: 1 - energy(x).sum(), "jac": lambda x: np.append((alpha - 1) * energy(x), 0)},
        {
            "fun": lambda x: x[-1] - (rows @ (times * np.exp(x[:-1])) - dues) / unit,
            "jac": lambda x: np.column_stack([-rows * times * np.exp(x[:-1]) / unit, np.ones(len(rows))]),
        },
    ]
    even = np.log(shares.sum()) / (alpha - 1)
    solved = minimize(
        lambda x: x[-1],
        np.append(np.full(len(times), even), np.exp(even)),
        jac=lambda x: np.eye(len(x))[-1],
        method="SLSQP",
        constraints=[{"type": "ineq", **limit} for limit in limits],
        options={"ftol": 1e-12, "maxiter": 300},
    )
    assert all(np.min(limit["fun"](solved.x)) > -1e-7 for limit in limits), solved
    return solved.x[-1] * unit


def uncut_optimum(scenario):
    """Over all widths, orders and speeds, at speed 1 or at any speeds under a budget."""
    values = []
    for shapes in product(*(job.shapes(scenario.host.cores) for job in scenario.jobs)):
        times, widths = np.array([s.time for s in shapes], float), np.array([s.width for s in shapes])
        for arcs in _least_orders(scenario, widths):
            ordered = (chain for subset in _subsets(range(len(times))) for chain in permutations(subset))
            chains = [chain for chain in ordered if all(pair in arcs for pair in combinations(chain, 2))]
            values.append(best_for_chains(scenario, times, widths, chains))
    return min(values)


def cut_optimum(scenario, levels):
    """The configuration LP with every column written out: each job of a configuration has a width and a level."""
    jobs, host, dues = scenario.jobs, scenario.host, _dues(scenario)
    ends = np.unique(dues)
    options = [[None, *product(job.shapes(host.cores), levels)] for job in jobs]
    columns = []
    for configuration in product(*options):
        running = [(job, *option) for job, option in enumerate(configuration) if option]
        if running and sum(shape.width for _, shape, _ in running) <= host.cores:
            for interval in np.flatnonzero(ends <= min(dues[job] for job, _, _ in running)):
                column = np.zeros(len(ends) + len(jobs) + 1)
                column[interval] = 1
                for job, shape, speed in running:
                    column[len(ends) + job] = -speed / shape.time
                    column[-1] += shape.width * host.power.core * speed**host.power.alpha
                columns.append(column)
    matrix = np.column_stack([-np.eye(len(columns[0]))[0], *columns])
    limits = [0, *np.diff(ends), *[-1] * len(jobs), scenario.energy_budget or 1e12]
    solved = linprog(np.eye(1, matrix.shape[1])[0], matrix, limits)
    assert solved.success, solved
    return solved.fun - ends[0]


def cut_optimum_at_any_speed(scenario):
    """The same, where each job keeps one free speed: its core-seconds set its energy."""
    import cvxpy as cp

    jobs, host, dues = scenario.jobs, scenario.host, _dues(scenario)
    ends = np.unique(dues)
    choices = product(*([0, *(shape.width for shape in job.shapes(host.cores))] for job in jobs))
    widths = np.array([choice for choice in choices if 0 < sum(choice) <= host.cores])
    allowed = np.array([ends <= dues[choice > 0].min() for choice in widths])
    seconds, lateness = cp.Variable(allowed.shape, nonneg=True), cp.Variable()
    work = np.array([job.time * (job.cores or 1) for job in jobs])
    slowdowns = widths.T @ cp.sum(cp.multiply(allowed, seconds), axis=1) / work
    room = np.diff(ends, prepend=0) + np.eye(len(ends))[0] * lateness
    energy = host.power.core * work @ cp.power(slowdowns, 1 - host.power.alpha)
    problem = cp.Problem(cp.Minimize(lateness), [cp.sum(seconds, axis=0) <= room, energy <= scenario.energy_budget])
    problem.solve(cp.CLARABEL, canon_backend="SCIPY")
    assert problem.status == cp.OPTIMAL
    return problem.value
