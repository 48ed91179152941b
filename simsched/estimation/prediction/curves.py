"""A quantity, such as a time, as a robust function of a few features, fitted to a few dozen points at most.

The candidates are a constant, a line in a power of one feature, a power law and an exponential in one feature, and a
power law in several. Each is judged by its absolute errors in the logarithm, and pays for its freedom, so that a
feature that does not matter is left out. Slopes in one feature are medians over pairs of points (Theil and Sen).
"""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from simsched.estimation.parameters import TUNING

LARGEST_LOGARITHM = 40.0


class Regressor(NamedTuple):
    column: int  # its place among a command's features
    values: Sequence[float]  # at each point
    is_size: bool  # more of it never means less work, and none of it means little
    cost: float  # how unlikely it is to matter


class Term(NamedTuple):
    column: int  # its place among a command's features
    power: float
    is_exponential: bool = False  # exp(power * x), and not x ** power


class FittedCurve(NamedTuple):
    """The curve offset + exp(log_scale) * the product of the terms. Without terms it is the offset."""

    offset: float
    log_scale: float = 0.0
    terms: tuple[Term, ...] = ()
    bounds: tuple[float, float] | None = None  # of its one feature; past them the curve goes on in proportion

    def at(self, features: Sequence[float | None] | dict[int, float]) -> float:
        if not self.terms:
            return self.offset
        if self.bounds:
            value = features[self.terms[0].column] or self.bounds[0]
            within = min(max(value, self.bounds[0]), self.bounds[1])
            return (self.offset + math.exp(self.log_scale) * within) * value / within
        logarithm = self.log_scale
        for column, power, is_exponential in self.terms:
            value = features[column] or 0.0
            if is_exponential:
                logarithm += power * value
            elif value > 0:
                logarithm += power * math.log(value)
            else:
                logarithm -= LARGEST_LOGARITHM
        if not -LARGEST_LOGARITHM < logarithm < LARGEST_LOGARITHM:
            logarithm = math.copysign(LARGEST_LOGARITHM, logarithm)
        return self.offset + math.exp(logarithm)


def best_curve(features: Sequence[Regressor], targets: Sequence[float]) -> tuple[FittedCurve, list[float]]:
    """The curve, and the logarithm of each target over its value there. The targets are positive."""
    logs = [math.log(target) for target in targets]
    points = [{feature.column: feature.values[point] for feature in features} for point in range(len(targets))]

    def errors(curve: FittedCurve) -> list[float]:
        return [log - math.log(curve.at(point)) for log, point in zip(logs, points, strict=True)]

    best = FittedCurve(math.exp(median(logs)))
    best_score = _score(errors(best), 0.0)
    for curve, cost in _candidates(features, targets, logs):
        if cost < best_score and (score := _score(errors(curve), cost)) < best_score:
            best = curve
            best_score = score
    return best, errors(best)


def _score(errors: Sequence[float], cost: float) -> float:
    """Twice the negative log-likelihood of Laplace errors, from 0 for a perfect fit, plus the cost."""
    typical = sum(min(abs(error), TUNING.worst_error) for error in errors) / len(errors)
    return len(errors) * math.log1p((typical / TUNING.noise_floor) ** 2) + cost


def _candidates(
    features: Sequence[Regressor], targets: Sequence[float], logs: Sequence[float]
) -> Iterator[tuple[FittedCurve, float]]:
    for feature in features:
        # Among many features, or many points, one may fit by chance.
        cost = feature.cost + math.log(len(features) * max(len(targets) / 3, 1))
        for curve, form_cost in _curves_of(feature, targets, logs):
            # Time is most often a line in the input's size, so any other form needs clearer evidence there.
            yield curve, cost + form_cost * (TUNING.size_form_factor if feature.is_size else 1.0)
    positive = [feature for feature in features if min(feature.values) > 0 and _is_wide(feature)]
    if len(positive) > 1:
        yield from _products(positive, targets)


def _is_wide(feature: Regressor) -> bool:
    return not feature.is_size or max(feature.values) >= TUNING.narrow_sizes * min(feature.values)


def _curves_of(
    feature: Regressor, targets: Sequence[float], logs: Sequence[float]
) -> Iterator[tuple[FittedCurve, float]]:
    values = feature.values
    lowest = min(values)
    if feature.is_size:
        if steep := _steep_line(feature, targets):
            yield steep, TUNING.power_law_cost
        if not _is_wide(feature):
            return  # any other curve would follow the noise, and then be followed far
    if lowest >= 0:
        powers = (1, 2, 3) if feature.is_size or lowest == 0 else (1, 2, 3, -1)
        for power in powers:
            if line := _line(feature, power, targets):
                yield line, 0.0 if power == 1 else TUNING.bent_line_cost
    if lowest > 0:
        exponent, log_scale = _median_line([math.log(value) for value in values], logs)
        if abs(exponent) <= TUNING.steepest_power and (exponent > 0 or not feature.is_size):
            cost = TUNING.power_law_cost + (TUNING.falling_cost if exponent < 0 else 0.0)
            yield FittedCurve(0.0, log_scale, (Term(feature.column, exponent),)), cost
    if not feature.is_size:
        rate, log_scale = _median_line(values, logs)
        yield FittedCurve(0.0, log_scale, (Term(feature.column, rate, is_exponential=True),)), TUNING.exponential_cost


def _line(feature: Regressor, power: int, targets: Sequence[float]) -> FittedCurve | None:
    """A start-up time that is not negative, and a part that is proportional to a power of the feature."""
    xs = [value**power for value in feature.values]
    slope, _ = _median_line(xs, targets)
    if not slope > 0:
        return None
    # The errors are relative, so the small points say the most about the offset, and the large ones about the slope.
    offset = _weighted_median([(y - slope * x, 1 / y) for x, y in zip(xs, targets, strict=True)])
    offset = max(offset, 0.0 if min(xs) > 0 else min(targets))
    slope = _weighted_median([((y - offset) / x, x / y) for x, y in zip(xs, targets, strict=True) if x > 0])
    return FittedCurve(offset, math.log(slope), (Term(feature.column, power),)) if slope > 0 else None


def _steep_line(feature: Regressor, targets: Sequence[float]) -> FittedCurve | None:
    """A line that meets zero at a positive size, as when much of the input is a reference that costs nothing."""
    slope, offset = _median_line(feature.values, targets)
    if offset >= 0 or slope <= 0:
        return None
    lowest = min(feature.values)
    highest = max(feature.values)
    offset = max(offset, min(targets) / 2 - slope * lowest)
    return FittedCurve(offset, math.log(slope), (Term(feature.column, 1),), (lowest, highest + 2 * (highest - lowest)))


def _median_line(xs: Sequence[float], ys: Sequence[float]) -> tuple[float, float]:
    """The slope and the intercept. A pair of points weighs as much as they are apart."""
    points = sorted(zip(xs, ys, strict=True))
    slopes = []
    for stride in range(1, len(points), 1 + len(points) // TUNING.pair_strides):
        for (x0, y0), (x1, y1) in zip(points, points[stride:], strict=False):
            if x1 > x0:
                slopes.append(((y1 - y0) / (x1 - x0), x1 - x0))
    slope = _weighted_median(slopes) if slopes else 0.0
    return slope, median([y - slope * x for x, y in points])


def _weighted_median(weighted: list[tuple[float, float]]) -> float:
    weighted.sort()
    left = sum(weight for _, weight in weighted) / 2
    for value, weight in weighted:
        left -= weight
        if left <= 0:
            return value
    return weighted[-1][0]


def _products(features: Sequence[Regressor], targets: Sequence[float]) -> Iterator[tuple[FittedCurve, float]]:
    """Power laws in several features, which are added one at a time, with and without a start-up time."""
    columns = {feature.column: [math.log(value) for value in feature.values] for feature in features}
    logs = [math.log(target) for target in targets]
    weights = [1.0] * len(targets)
    chosen: list[Regressor] = []
    while len(chosen) < min(TUNING.most_features, len(features), len(targets) - 2):
        trials = []
        for feature in features:
            if feature not in chosen:
                cost = sum(used.cost for used in (*chosen, feature))
                fit = _least_squares([columns[used.column] for used in (*chosen, feature)], logs, weights)
                if fit:
                    trials.append((_score(fit[2], cost), feature.column, feature, fit[2], cost))
        if not trials:
            return
        _, _, feature, errors, cost = min(trials)
        chosen.append(feature)
        if len(chosen) == 1:
            continue
        cost += TUNING.power_law_cost + (TUNING.further_feature_cost + math.log(len(features))) * (len(chosen) - 1)
        typical = max(2 * median([abs(error) for error in errors]), TUNING.noise_floor)
        for offset in (0.0, 0.5 * min(targets), 0.9 * min(targets)):
            rests = [target - offset for target in targets]
            # Outliers weigh less, and so do the points of which the offset leaves little.
            robust = [(r / y) ** 2 / (1 + (e / typical) ** 2) for r, y, e in zip(rests, targets, errors, strict=True)]
            fit = _least_squares([columns[used.column] for used in chosen], [math.log(rest) for rest in rests], robust)
            if fit and max(map(abs, fit[0])) <= TUNING.steepest_power:
                terms = tuple(Term(used.column, power) for used, power in zip(chosen, fit[0], strict=True))
                yield FittedCurve(offset, fit[1], terms), cost + (TUNING.power_law_cost if offset else 0.0)


def _least_squares(
    columns: Sequence[Sequence[float]], ys: Sequence[float], weights: Sequence[float]
) -> tuple[list[float], float, list[float]] | None:
    """The slopes, the intercept and the errors, by Gaussian elimination. None if the columns say the same."""
    total = sum(weights)
    means = [sum(map(float.__mul__, column, weights)) / total for column in (*columns, ys)]
    centred = [[value - mean for value in column] for column, mean in zip((*columns, ys), means, strict=True)]
    weighted = [list(map(float.__mul__, column, weights)) for column in centred[:-1]]
    rows = [[sum(map(float.__mul__, left, right)) for right in centred] for left in weighted]
    variances = [row[index] for index, row in enumerate(rows)]
    for index, variance in enumerate(variances):
        pivot = rows[index][index]
        if pivot <= 0.01 * variance:
            return None
        rows[index] = [value / pivot for value in rows[index]]
        for other, row in enumerate(rows):
            if other != index:
                rows[other] = [value - row[index] * base for value, base in zip(row, rows[index], strict=True)]
    slopes = [row[-1] for row in rows]
    errors = [point[-1] - sum(map(float.__mul__, slopes, point)) for point in zip(*centred, strict=True)]
    return slopes, means[-1] - sum(map(float.__mul__, slopes, means)), errors
