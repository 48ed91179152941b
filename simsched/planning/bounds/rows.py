"""Linear inequalities between the jobs' slowness and the objective. Each finder returns those tightest at a point."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from simsched.planning.bounds.paths import carried, heads, tails
from simsched.planning.bounds.pricing import BoundRow
from simsched.planning.bounds.relaxation import CORES, Relaxation, Vector


class LatenessRows:
    """Rows below the greatest lateness against these dues: a chain, or a resource's load between a head and a tail."""

    def __init__(self, relaxation: Relaxation, due: Vector) -> None:
        self.relaxation = relaxation
        self.due = due
        self.heads = heads(relaxation, relaxation.shortest)[0]
        self.tails = tails(relaxation, relaxation.shortest, due)
        counted = np.flatnonzero(np.isfinite(self.tails))
        keys = [key[counted] for key in (self.heads, self.tails)]
        self.orders = [counted[np.argsort(-key)] for key in keys if np.ptp(key)] or [counted]
        self.setups = _setup_load(relaxation) if np.isfinite(due).all() else 0.0

    def __call__(self, slowness: Vector) -> list[BoundRow]:
        relaxation = self.relaxation
        durations = relaxation.durations(slowness)
        starts, causes = heads(relaxation, durations)
        last = np.zeros(len(starts))
        last[np.argmax(starts + durations - self.due)] = 1.0
        return [_chain_row(relaxation, slowness, causes, last, self.due), *self._load_rows(slowness)]

    def _load_rows(self, slowness: Vector) -> Iterator[BoundRow]:
        relaxation = self.relaxation
        for resource, load in enumerate(relaxation.loads(slowness)):
            best = -np.inf
            members = None
            margin = 0.0
            for order in self.orders:
                users = order[load[order] > 0] if resource != CORES else order
                margins = np.minimum.accumulate(self.heads[users]) + np.minimum.accumulate(self.tails[users])
                values = margins + np.cumsum(load[users])
                if len(users) and values[top := int(values.argmax())] > best:
                    best = values[top]
                    members = users[: top + 1]
                    margin = float(margins[top])
            if members is not None:
                counts = np.zeros(len(load))
                counts[members] = 1.0
                yield _linear(margin, counts, relaxation.scaled[resource], relaxation.fixed[resource], slowness)
        if self.setups:  # setups can run while jobs wait for their earliest starts, so this row counts no head
            spent = self.setups + float(self.tails.min())
            yield _linear(spent, np.ones(len(slowness)), relaxation.scaled[CORES], relaxation.fixed[CORES], slowness)


def total_rows(relaxation: Relaxation, slowness: Vector) -> list[BoundRow]:
    """A row below a weighted sum of ends, lateness or tardiness: each job ends after its longest chain."""
    durations = relaxation.durations(slowness)
    starts, causes = heads(relaxation, durations)
    weights = relaxation.weight
    if relaxation.scenario.objective == "total_tardiness":
        weights = weights * (starts + durations > relaxation.due)
    return [_chain_row(relaxation, slowness, causes, weights, relaxation.due)]


def _chain_row(relaxation: Relaxation, slowness: Vector, causes: np.ndarray, weights: Vector, due: Vector) -> BoundRow:
    through = carried(relaxation, causes, weights)
    counted = weights > 0
    constant = float(through @ (relaxation.release * (causes < 0)) - weights[counted] @ due[counted])
    return _linear(constant, through, relaxation.length, relaxation.floor, slowness)


def _linear(constant: float, counts: Vector, scaled: Vector, fixed: Vector, slowness: Vector) -> BoundRow:
    """The sum of `counts * max(scaled * slowness, fixed)`, with each maximum replaced by its larger side here."""
    scales = scaled * slowness >= fixed
    return BoundRow(float(constant + counts @ (fixed * ~scales)), counts * scaled * scales)


def _setup_load(relaxation: Relaxation) -> float:
    """Seconds of all cores that setups take: each job follows some other on each of its cores, but for the first."""
    scenario = relaxation.scenario
    if not scenario.has_setups:
        return 0.0
    cores = scenario.host.cores
    sizes = Counter(job.setup_family for job in scenario.jobs)
    tables = list(scenario.core_setups.values())
    if len(tables) < cores:
        tables.append(scenario.setups)
    entering = dict.fromkeys(sizes, np.inf)
    repeating = dict.fromkeys(sizes, np.inf)
    for table in tables:
        into: dict[str, list[float]] = {}
        for source in sizes.keys() & table.keys():
            for target, seconds in table[source].items():
                if target != source:
                    into.setdefault(target, []).append(seconds)
        for family in sizes:
            incoming = into.get(family, [])
            entering[family] = min(
                entering[family], min(incoming) if incoming and len(incoming) == len(sizes) - 1 else 0.0
            )
            repeating[family] = min(repeating[family], table.get(family, {}).get(family, 0.0))
    waits = []
    for job in scenario.jobs:
        family = job.setup_family
        ways = []
        if len(sizes) > 1:
            ways.append(entering[family])
        if sizes[family] > 1:
            ways.append(repeating[family])
        waits.append(min(ways, default=0.0))
    widths = np.rint(relaxation.held[CORES] * cores)
    each_job = np.array(waits) @ widths - cores * max(waits)
    each_family = sum(sorted(entering.values())[:-cores])  # some job of each family follows another family
    return float(max(each_job, each_family, 0.0)) / cores
