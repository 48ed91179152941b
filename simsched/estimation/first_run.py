"""An order for the jobs of one kind, from their commands alone."""

import math
from collections.abc import Sequence

from simsched.estimation.command_shape import Command, Role
from simsched.estimation.shape_model import SMALL_FILE, TELLING_RANGE, USUALLY
from simsched.model.tolerances import NEGLIGIBLE, TINY

BYTES_A_SECOND = 1e6  # slow, so that a kind of which nothing is known is tried before the known ones
TIE_BREAK = 0.001  # how much numbers count beside sizes that differ widely
JUST_BELOW = 1 - NEGLIGIBLE


class FirstRunOrder:
    """Larger inputs go first. Of a varying number the largest goes first, then the smallest, then the rest falling.

    Whichever way the time depends on the number, one of the first two jobs is then the longest, and the other soon
    tells. A number that merely counts may be a seed, so only its extremes move, and the rest keep their order.
    """

    def __init__(self, commands: Sequence[Command]) -> None:
        roles = commands[0].shape.roles
        self._inputs = _inputs(commands, roles)
        sizes = [self._size(command) for command in commands]
        self._sizes_vary = min(sizes) < max(sizes)
        self._weight = TIE_BREAK if max(sizes) + SMALL_FILE >= TELLING_RANGE * (min(sizes) + SMALL_FILE) else 1.0
        self._numbers, self._only_counters = _varying_numbers(commands, roles)
        magnitudes = [self._magnitude(command) for command in commands] if self._numbers else [0.0]
        self._highest = max(magnitudes)
        self._lowest = min(magnitudes)
        # Where several jobs have an extreme value, one of them is enough to try it.
        self._largest = commands[magnitudes.index(self._highest)]
        self._smallest = commands[magnitudes.index(self._lowest)]

    def stand_in_seconds(self, command: Command) -> float:
        """Proportional to the size of the input, where that varies."""
        seconds = self._size(command) / BYTES_A_SECOND
        seconds += SMALL_FILE / BYTES_A_SECOND if self._sizes_vary else 1.0
        return seconds * self.number_factor(command)

    def number_factor(self, command: Command) -> float:
        """From 1 to 2."""
        if self._highest == self._lowest:
            return 1.0
        if command is self._smallest:
            rank = JUST_BELOW
        elif self._only_counters:
            rank = 1.0 if command is self._largest else 0.0
        else:
            rank = min(max((self._magnitude(command) - self._lowest) / (self._highest - self._lowest), 0.0), 1.0)
        return 1 + self._weight * rank

    def _size(self, command: Command) -> int:
        total = 0
        for slot in self._inputs:
            if file := command.files[slot]:
                total += file.size
        return total

    def _magnitude(self, command: Command) -> float:
        """The logarithm of the product of the varying numbers."""
        return sum(math.log(max((command.numbers[slot] or 0.0) + shift, TINY)) for slot, shift in self._numbers)


def _inputs(commands: Sequence[Command], roles: Sequence[Role]) -> list[int]:
    """The arguments whose sizes count. An output may be there from an earlier run, for some jobs or for all."""
    columns = list(zip(*(command.files for command in commands), strict=True))
    present = [len(column) - column.count(None) for column in columns]
    slots = [slot for slot, count in enumerate(present) if count]
    slots = [slot for slot in slots if roles[slot] is not Role.OUTPUT] or slots
    varying = [slot for slot in slots if len({file and file.size for file in columns[slot]}) > 1]
    if len(varying) < 2:
        return slots
    most = max(present[slot] for slot in varying)
    outputs = {slot for slot in varying if present[slot] < most}
    varying = [slot for slot in varying if slot not in outputs]
    if len(varying) > 1:
        pairs = [(first, last) for first, last in zip(columns[varying[0]], columns[varying[-1]], strict=True)]
        if sum(bool(first and last and last.modified > first.modified) for first, last in pairs) >= USUALLY * most:
            outputs.add(varying[-1])
    return [slot for slot in slots if slot not in outputs]


def _varying_numbers(commands: Sequence[Command], roles: Sequence[Role]) -> tuple[list[tuple[int, float]], bool]:
    """The arguments to go by, each with what makes its values positive, and whether they all merely count."""
    counters = []
    others = []
    for slot, column in enumerate(zip(*(command.numbers for command in commands), strict=True)):
        values = {value for value in column if value is not None}
        if roles[slot] is not Role.PLAIN or len(values) < 2 or None in column:
            continue
        lowest = min(values)
        shifted = slot, 0.0 if lowest > 0 else 1 - lowest
        if max(values) - lowest == len(values) - 1 and all(value % 1 == 0 for value in values):
            counters.append(shifted)
        else:
            others.append(shifted)
    return others or counters, not others
