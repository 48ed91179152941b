"""What the runs of one command shape say about another command of that shape."""

import math
import sys
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import msgspec

from simsched.estimation.commands.shape import Role
from simsched.estimation.history.observation import Observation
from simsched.estimation.parameters import TUNING
from simsched.estimation.prediction.corrections import Correction
from simsched.estimation.prediction.curves import FittedCurve, Regressor, best_curve

SAME_NUMBER = 0.006  # stored numbers are rounded to three digits
MEGABYTE = 2**20
NOTHING = "nothing"
_NUMBER_COSTS = {
    Role.PLAIN: TUNING.number_cost,
    Role.NAME: TUNING.name_number_cost,
    Role.OUTPUT: TUNING.seed_cost,
    Role.SEED: TUNING.seed_cost,
}

Features = list[float | None]  # each argument's size, each argument's number, and the size of all the inputs


class Evidence(msgspec.Struct, array_like=True, gc=False):
    """What some runs say of a command."""

    seconds: float
    cpu: float | None
    memory: float | None
    scatter: float  # of one run around the truth, which is this job's alone
    doubt: float  # of the fit, which the batch's jobs share
    runs: int  # 0 where they are of other commands, and give no more than a hint
    subject: str  # of the runs; empty for the very same command, since this is kept for each job
    rates: dict[str, float] | None = None  # on the slower kinds of core that it has run on
    only_kind: str | None = None  # if it has not run on the fastest kind, the one from which `seconds` is inferred
    assumed_factor: float | None = None  # that is in the seconds for a number whose effect was never seen

    @property
    def spread(self) -> float:
        return math.hypot(self.scatter, self.doubt)

    @property
    def basis(self) -> str:
        phrase = f"{self.runs} run{'s' * (self.runs > 1)} of {self.subject or 'this command'}"
        return sys.intern(phrase) if self.runs else NOTHING


class _Range(NamedTuple):
    column: int
    low: float
    high: float


class ShapeModel:
    """Curves through a group's runs, for commands in which the same arguments are files and numbers."""

    def __init__(self, runs: Sequence[Observation], roles: Sequence[Role], present: Sequence[bool]) -> None:
        """`present` says whether each argument has a size, and then whether each has a number."""
        count = self._count = len(roles)
        has_size = present[:count]
        sized = _usual([run.sizes for run in runs], has_size)
        numbered = _usual([run.numbers for run in runs], present[count:])
        numbered = [slot for slot in numbered if roles[slot] in _NUMBER_COSTS]
        complete = [run for run in runs if _has_all(run.sizes, sized) and _has_all(run.numbers, numbered)]
        if not complete:
            complete = list(runs)
            sized = []
            numbered = []
        self._sized = sized
        self._inputs = [slot for slot in sized if roles[slot] is not Role.OUTPUT]
        points = [self.features(run.sizes, run.numbers) for run in complete]
        costs = {slot: TUNING.output_size_cost if roles[slot] is Role.OUTPUT else 0.0 for slot in sized}
        costs |= {count + slot: _NUMBER_COSTS[roles[slot]] for slot in numbered}
        if sum(len({run.sizes[slot] for run in complete}) > 1 for slot in self._inputs) > 1:
            costs[2 * count] = TUNING.total_size_cost
        self._costs = costs

        self._time, errors = self._fit(points, [run.seconds for run in complete])
        if adjusted := _after_lasting_change(complete, errors):
            self._time, errors = self._fit(points, adjusted)
        self._correction = self._correction_along(points, errors)
        self._scatter, self._doubt = _spreads(errors, len(self._time.terms))
        self._longest = max(self._time.at(point) for point in points)
        self._shortest = min(self._time.at(point) for point in points)
        self._fit_cpu(points, complete)
        self._fit_memory(points, complete)

        used = {term.column for term in self._time.terms}
        uses_size = any(not self._is_number(index) for index in used)
        self._unused_sizes = _range(points, 2 * count) if self._inputs and not uses_size else None
        self._numbers = [_range(points, count + slot) for slot in numbered if roles[slot] is Role.PLAIN]
        self._rests_on = _rests_on(uses_size, sum(map(self._is_number, used)))
        # Its input is not there to be measured, such as one that an earlier job of the batch will write.
        missing = len(_usual([run.sizes for run in runs], [not has for has in has_size]))
        if missing and len(runs) < TUNING.enough_runs:
            self._doubt = math.hypot(self._doubt, TUNING.untried_size)
        unread = [slot for slot, role in enumerate(roles) if role is Role.PLAIN and not present[count + slot]]
        if any(all(run.numbers[slot] is not None for run in runs) for slot in unread):  # too long to be kept, perhaps
            self._doubt = TUNING.unknown_spread

    def features(self, sizes: Sequence[int | None], numbers: Sequence[float | None]) -> Features:
        total = TUNING.small_file
        for slot in self._inputs:
            total += sizes[slot] or 0
        features: Features = [*sizes, *numbers, total]
        for slot in self._sized:
            features[slot] = (sizes[slot] or 0) + TUNING.small_file
        return features

    def predict(self, sizes: Sequence[int | None], numbers: Sequence[float | None]) -> Evidence:
        """The evidence for a command. Its subject is only the end of a phrase, which says what the time depends on."""
        features = self.features(sizes, numbers)
        seconds = self._time.at(features)
        cpu = self._cpu_share
        if self._cpu_seconds:
            cpu = min(max(self._cpu_seconds.at(features) / seconds, self._least_cpu), self._most_cpu)
        memory = self._memory.at(features) * self._memory_margin if self._memory else None
        found = Evidence(seconds, cpu, memory, self._scatter, self._doubt, 0, self._rests_on)
        if not self._shortest <= seconds <= self._longest:
            beyond = max(seconds / self._longest, self._shortest / seconds)
            found.doubt = math.hypot(found.doubt, TUNING.extrapolation * math.log(beyond))
        if self._correction:
            found.seconds *= self._correction.at(features)
        if self._unused_sizes:
            _allow_for_size(found, self._unused_sizes, features[-1] or TUNING.small_file)
        for column, low, high in self._numbers:
            number = features[column] or 0.0
            if not low <= number <= high and _differs(low, number) and _differs(high, number):
                self._allow_for_number(found, number, low, high, column)
        return found

    def _allow_for_number(self, found: Evidence, number: float, low: float, high: float, column: int) -> None:
        """Change the evidence for a number beyond those seen. Start-up may have hidden a steep power of it."""
        if (least := min(number, low)) <= 0:
            number, low, high = (value - least + 1 for value in (number, low, high))
        beyond = number / min(max(number, low), high)
        is_used = any(term.column == column for term in self._time.terms)
        is_untried = not is_used and high < TUNING.narrow_sizes * low
        if beyond < 1 and not is_used and not is_untried:
            return  # less of what made no difference, as with a small seed
        rise = math.log(self._longest / self._shortest, TUNING.telling_rise) if is_used else 0.0
        doubt = TUNING.untried_number * abs(math.log(beyond)) / (1 + rise)
        found.doubt = math.hypot(found.doubt, doubt)
        if found.memory and beyond > 1 and self._memory and not self._memory.terms:
            found.memory *= min(math.exp(doubt), TUNING.largest_assumption)
        if is_untried:
            factor = min(max(beyond, 1 / TUNING.largest_assumption), TUNING.largest_assumption)
            found.seconds *= factor
            found.assumed_factor = factor * (found.assumed_factor or 1.0)
            found.subject = ", taken as proportional to a number in it"

    def _is_number(self, index: int) -> bool:
        return self._count <= index < 2 * self._count

    def _fit(self, points: Sequence[Features], targets: Sequence[float]) -> tuple[FittedCurve, list[float]]:
        if max(targets) <= (1 + TUNING.noise_floor) * min(targets):
            return best_curve([], targets)
        candidates = []
        for index in sorted(self._costs, key=self._costs.__getitem__):
            values = [float(point[index] or 0.0) for point in points]
            is_size = not self._is_number(index)
            if _differs(min(values), max(values)):
                candidates.append(Regressor(index, values, is_size, self._costs[index]))
        return best_curve(candidates[: TUNING.most_candidates], targets)

    def _correction_along(self, points: Sequence[Features], errors: Sequence[float]) -> Correction | None:
        """A correction along the curve's one feature or, for a constant, along input sizes that differ widely."""
        if len(self._time.terms) > 1:
            return None
        column = self._time.terms[0].column if self._time.terms else 2 * self._count
        _, low, high = _range(points, column)
        if low <= 0 or (not self._time.terms and high < TUNING.telling_size_range * low):
            return None
        return Correction(column, [point[column] or 0.0 for point in points], errors)

    def _fit_cpu(self, points: Sequence[Features], runs: Sequence[Observation]) -> None:
        """Fit the cores that it keeps busy: one figure, unless it varies, as with threads that need a large input."""
        seen = [(point, run.cpu_seconds, run.seconds) for point, run in zip(points, runs, strict=True)]
        measured = [(point, cpu, seconds) for point, cpu, seconds in seen if cpu is not None]
        shares = [cpu / seconds for _, cpu, seconds in measured]
        self._cpu_share = median(shares) if shares else None
        self._least_cpu = min(shares, default=0.0)
        self._most_cpu = max(shares, default=0.0)
        self._cpu_seconds: FittedCurve | None = None
        if self._time.terms and self._most_cpu - self._least_cpu > TUNING.varying_cpu:
            self._cpu_seconds, _ = self._fit([row[0] for row in measured], [max(row[1], 0.001) for row in measured])

    def _fit_memory(self, points: Sequence[Features], runs: Sequence[Observation]) -> None:
        measured = [(point, run.memory) for point, run in zip(points, runs, strict=True) if run.memory is not None]
        self._memory: FittedCurve | None = None
        self._memory_margin = 1.0
        if measured:
            self._memory, errors = self._fit([row[0] for row in measured], [max(row[1], 0.1) for row in measured])
            # Too little memory does more harm than too much, so the estimate covers four in five of the runs.
            self._memory_margin = math.exp(max(sorted(errors)[int(TUNING.usually * (len(errors) - 1))], 0.0))


def _usual(rows: Sequence[Sequence[float | None]], wanted: Sequence[bool]) -> list[int]:
    """Those of the wanted arguments that have a value in most of the rows that have any."""
    rows = [row for row in rows if row.count(None) < len(row)]
    slots = [slot for slot, is_wanted in enumerate(wanted) if is_wanted and rows]
    return [slot for slot in slots if sum(row[slot] is not None for row in rows) >= TUNING.usually * len(rows)]


def _differs(number: float, other: float) -> bool:
    return abs(other - number) > SAME_NUMBER * abs(number)


def _has_all(values: Sequence[float | None], slots: Sequence[int]) -> bool:
    return all(values[slot] is not None for slot in slots)


def _range(points: Sequence[Features], index: int) -> _Range:
    values = [point[index] or 0.0 for point in points]
    return _Range(index, min(values), max(values))


def _allow_for_size(found: Evidence, seen: _Range, size: float) -> None:
    """Change the evidence for an input size that the curve does not use."""
    beyond = size / min(max(size, seen.low), seen.high)
    if seen.high >= TUNING.telling_size_range * seen.low:
        found.doubt = math.hypot(found.doubt, TUNING.extrapolation * math.log(beyond))
    elif not 1 - TUNING.near_size < beyond < 1 + TUNING.near_size:
        found.seconds *= beyond
        found.doubt = math.hypot(found.doubt, TUNING.untried_size * math.log(beyond))
        found.subject = ", taken as proportional to input size"
        if found.memory and beyond > 1:  # it may hold its input
            found.memory = min(found.memory * beyond, found.memory + (size - seen.high) / MEGABYTE)


def _after_lasting_change(runs: Sequence[Observation], errors: Sequence[float]) -> list[float] | None:
    """The runs' times as they would be now, if the latest batches differ from the others as a whole.

    That follows a change that no file shows, such as a new library or a busier server.
    """
    first = len(runs) - TUNING.recent_runs
    while first > 0 and runs[first - 1].batch == runs[first].batch:
        first -= 1
    if first <= 0:
        return None
    usual = median(errors[:first])
    shifts = [error - usual for error in errors[first:]]
    agreeing = max(
        sum(shift > TUNING.lasting_change for shift in shifts), sum(shift < -TUNING.lasting_change for shift in shifts)
    )
    if agreeing < TUNING.usually * len(shifts):
        return None
    factor = math.exp(median(shifts))
    return [run.seconds * factor for run in runs[:first]] + [run.seconds for run in runs[first:]]


def _spreads(errors: Sequence[float], terms: int) -> tuple[float, float]:
    """The scatter of one run, and the doubt of a fit of so many terms."""
    freedom = max(len(errors) - 1 - terms, 0)
    limit = max(5 * median([abs(error) for error in errors]), 4 * TUNING.usual_scatter)
    squares = sum(min(abs(error), limit) ** 2 for error in errors)
    scatter = math.sqrt((TUNING.usual_scatter**2 + squares) / (1 + freedom))
    return scatter, scatter * math.sqrt((1 + terms) / len(errors))


def _rests_on(uses_size: bool, numbers: int) -> str:
    names = ["input size"] if uses_size else []
    if numbers:
        names.append("a number in it" if numbers == 1 else f"{numbers} numbers in it")
    return f", by {' and '.join(names)}" if names else ""
