"""A mixed integer linear program, written with ordinary arithmetic and kept as a sparse matrix.

cvxpy takes about a millisecond to compile each scalar constraint, so it is handed the finished matrix instead.
"""

import math
from array import array
from collections.abc import Iterable, Sequence

from simsched.planning.effort import Effort


class OutOfTime(Exception):
    """The effort was spent before the program was built."""


class Linear:
    """A constant plus a weighted sum of variables."""

    __slots__ = ("constant", "weights")

    def __init__(self, weights: dict[int, float], constant: float = 0.0) -> None:
        self.weights = weights
        self.constant = constant

    def __add__(self, other: "Linear | float") -> "Linear":
        return total((self, other))

    def __mul__(self, factor: float) -> "Linear":
        return Linear({column: weight * factor for column, weight in self.weights.items()}, self.constant * factor)

    def __sub__(self, other: "Linear | float") -> "Linear":
        return total((self, other * -1))

    def __rsub__(self, other: float) -> "Linear":
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__

    def at(self, values: Sequence[float]) -> float:
        return self.constant + sum(weight * values[column] for column, weight in self.weights.items())


def total(terms: Iterable[Linear | float]) -> Linear:
    result = Linear({})
    for term in terms:
        if isinstance(term, Linear):
            for column, weight in term.weights.items():
                result.weights[column] = result.weights.get(column, 0.0) + weight
        result.constant += term.constant if isinstance(term, Linear) else term
    return result


class MixedIntegerProgram:
    """It minimises its first variable, `value`."""

    def __init__(self, effort: Effort) -> None:
        self._effort = effort
        self.names: list[str] = []
        self.least: list[float] = []
        self.most: list[float] = []
        self.integer: list[bool] = []
        self.row_names: list[str] = []
        self.lows: list[float] = []
        self.highs: list[float] = []
        self.starts = array("i", [0])
        self.columns = array("i")
        self.weights = array("d")
        self.family = ""  # names the rows that are added now
        self.value = self.number("value", least=-math.inf)

    def number(self, *name: object, least: float = 0.0, most: float = math.inf, integer: bool = False) -> Linear:
        if not len(self.names) % 1024 and self._effort.over:
            raise OutOfTime
        self.names.append("_".join(map(str, name)))
        self.least.append(least)
        self.most.append(most)
        self.integer.append(integer)
        return Linear({len(self.names) - 1: 1.0})

    def binary(self, *name: object) -> Linear:
        return self.number(*name, most=1.0, integer=True)

    def at_least(self, left: Linear, right: Linear | float) -> None:
        self._row(left - right, 0.0, math.inf)

    def at_most(self, left: Linear, right: Linear | float) -> None:
        self._row(left - right, -math.inf, 0.0)

    def equal(self, left: Linear, right: Linear | float) -> None:
        self._row(left - right, 0.0, 0.0)

    def _row(self, terms: Linear, low: float, high: float) -> None:
        if self._effort.over:
            raise OutOfTime
        weights = {column: weight for column, weight in terms.weights.items() if weight}
        if weights or not low <= terms.constant <= high:
            self.row_names.append(f"{self.family}_{len(self.lows)}")
            self.lows.append(low - terms.constant)
            self.highs.append(high - terms.constant)
            self.columns.extend(weights)
            self.weights.extend(weights.values())
            self.starts.append(len(self.columns))
