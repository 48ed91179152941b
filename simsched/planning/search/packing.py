"""The makespan of independent one-core jobs that share nothing: bin packing, where a move costs O(1).

The cores get a capacity just under the best makespan, and annealing exchanges up to two jobs for up to two others
until no core is over it.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from simsched.model import Piece, Scenario
from simsched.model.load import seconds_at
from simsched.model.tolerances import NEGLIGIBLE, SOLVER_TOLERANCE
from simsched.planning.best_plan import BestPlan
from simsched.planning.bounds import step_size
from simsched.planning.effort import Effort
from simsched.planning.engine.chance import below, new_random, uniform
from simsched.planning.engine.compiling import hot, inlined
from simsched.planning.retiming import end_after

_MOVES_PER_EVALUATION = 50  # what they cost, beside a decoded candidate
_ROUND = 400_000
_NONE = -1


class _Bins(NamedTuple):
    members: np.ndarray  # a row for each core
    counts: np.ndarray
    loads: np.ndarray
    random: np.ndarray


def pack(scenario: Scenario, effort: Effort, record: BestPlan, pool: ThreadPoolExecutor, chains: int) -> None:
    """Improve the record until it is proven, the effort is spent or the packing has long stood still."""
    seconds = np.array([seconds_at(job.shape(), scenario.host.speeds.max) for job in scenario.jobs])
    step = step_size(scenario) or 0.0
    grain = step or SOLVER_TOLERANCE * record.standing.makespan
    all_bins = [_bins(scenario, record, seconds, seed) for seed in np.random.SeedSequence(effort.seed).spawn(chains)]
    rounds = 0
    fruitless = 0
    while not effort.over and not record.proven and fruitless < 20 + len(seconds) ** 2:
        left = (effort.evaluations or math.inf) - record.evaluations
        moves = int(min(_ROUND, left // chains * _MOVES_PER_EVALUATION if left < math.inf else _ROUND))
        if moves <= 0:
            return
        gap = record.standing.makespan - record.bound
        # While there is progress, aim halfway to the bound; otherwise just below the best.
        cut = gap / 2 if fruitless < 2 else 0.0 if step else gap / 16
        room = record.standing.makespan - (max(cut // step, 1) * step if step else max(cut, grain)) + NEGLIGIBLE * grain
        # The temperature sweeps down again and again, from about the distance between neighbouring sizes.
        heat = max(grain, float(np.ptp(seconds)) / len(seconds)) if step else max(gap, grain) / 4
        temperature = max(0.4 * heat * 0.8 ** (rounds % 16), 0.08 * grain)
        tried = pool.map(
            _repack, [seconds] * chains, all_bins, [room] * chains, [temperature] * chains, [moves] * chains
        )
        record.evaluations += sum(-(-count // _MOVES_PER_EVALUATION) for count in tried)
        best = min(all_bins, key=lambda bins: bins.loads.max())
        rounds += 1
        fruitless += 1
        if best.loads.max() < record.standing.makespan - 0.5 * grain:
            record.offer(_pieces(scenario, best, seconds))
            fruitless = 0
        record.report()


def _bins(scenario: Scenario, record: BestPlan, seconds: np.ndarray, seed: np.random.SeedSequence) -> _Bins:
    cores = scenario.host.cores
    members = np.zeros((cores, len(seconds)), dtype=np.int32)
    counts = np.zeros(cores, dtype=np.int64)
    bins = _Bins(members, counts, np.zeros(cores), new_random(seed))
    for piece in record.pieces:
        core = piece.cores[0]
        job = scenario.index[piece.job]
        members[core, counts[core]] = job
        counts[core] += 1
        bins.loads[core] += seconds[job]
    return bins


def _pieces(scenario: Scenario, bins: _Bins, seconds: np.ndarray) -> list[Piece]:
    pieces = []
    lengths = seconds.tolist()
    for core, count in enumerate(bins.counts):
        now = 0.0
        for job in sorted(bins.members[core, :count].tolist(), key=lengths.__getitem__, reverse=True):
            start = now
            now = end_after(start, start + lengths[job])
            pieces.append(Piece(scenario.jobs[job].id, start, now, (core,), scenario.host.speeds.max))
    return pieces


@inlined
def _draw(seconds: np.ndarray, bins: _Bins, core: int, wanted: int) -> tuple[int, int, float]:
    """Up to two places on this core, the later first, and their jobs' seconds."""
    count = bins.counts[core]
    if wanted == 0 or count == 0:
        return _NONE, _NONE, 0.0
    one = below(bins.random, count)
    if wanted == 1 or count == 1:
        return one, _NONE, seconds[bins.members[core, one]]
    other = below(bins.random, count - 1)
    other += other >= one
    return max(one, other), min(one, other), seconds[bins.members[core, one]] + seconds[bins.members[core, other]]


@inlined
def _hand_over(bins: _Bins, source: int, place: int, target: int) -> None:
    if place != _NONE:
        bins.members[target, bins.counts[target]] = bins.members[source, place]
        bins.counts[target] += 1
        bins.counts[source] -= 1
        bins.members[source, place] = bins.members[source, bins.counts[source]]


@hot
def _repack(seconds: np.ndarray, bins: _Bins, capacity: float, temperature: float, moves: int) -> int:
    """Anneal the sum of the overloads until there is none. Return the moves tried."""
    loads = bins.loads
    cores = len(bins.loads)
    overloaded = 0
    watched = 0
    for core in range(cores):
        overloaded += loads[core] > capacity
    for move in range(moves):
        if not overloaded:
            return move
        if move & 1:
            source = below(bins.random, cores)
        else:
            watched += move & 30 == 0
            while watched >= cores or loads[watched] <= capacity:
                watched = watched + 1 if watched < cores else 0
            source = watched
        target = below(bins.random, cores - 1)
        kind = uniform(bins.random)
        target += target >= source
        given, also_given, out = _draw(seconds, bins, source, 1 + (kind > 0.7))
        taken, also_taken, back = _draw(seconds, bins, target, 0 if kind < 0.08 else 1 + (0.58 < kind < 0.85))
        before = max(loads[source] - capacity, 0.0) + max(loads[target] - capacity, 0.0)
        lighter = loads[source] - out + back
        heavier = loads[target] + out - back
        worse = max(lighter - capacity, 0.0) + max(heavier - capacity, 0.0) - before
        if worse > 0 and (worse > 16 * temperature or uniform(bins.random) > np.exp(-worse / temperature)):
            continue
        overloaded += int(lighter > capacity) + int(heavier > capacity)
        overloaded -= int(loads[source] > capacity) + int(loads[target] > capacity)
        loads[source] = lighter
        loads[target] = heavier
        # What a core receives goes to its end, so the places drawn stay where they are.
        _hand_over(bins, source, given, target)
        _hand_over(bins, source, also_given, target)
        _hand_over(bins, target, taken, source)
        _hand_over(bins, target, also_taken, source)
    return moves
