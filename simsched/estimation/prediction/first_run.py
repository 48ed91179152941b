"""An order for the jobs of one kind, from their commands alone."""

import math
from collections.abc import Mapping, Sequence

from simsched.estimation.commands.shape import Command, Role
from simsched.estimation.parameters import TUNING
from simsched.model.tolerances import NEGLIGIBLE, TINY

JUST_BELOW = 1 - NEGLIGIBLE


class FirstRunOrder:
    """Orders jobs of which nothing is known.

    Larger inputs go first. Of a varying number the largest goes first, then the smallest, then the rest falling.
    Whichever way the time depends on the number, one of the first two jobs is then the longest, and the other soon
    tells. A number that merely counts may be a seed, so only its extremes move, and the rest keep their order.
    """

    def __init__(self, by_position: Mapping[int, Command]) -> None:
        self.count = len(by_position)
        positions = list(by_position)
        commands = list(by_position.values())
        roles = commands[0].shape.roles
        self._inputs = _inputs(commands, roles)
        sizes = [self._size(command) for command in commands]
        self._sizes_vary = min(sizes) < max(sizes)
        self._weight = (
            TUNING.tie_break
            if max(sizes) + TUNING.small_file >= TUNING.telling_size_range * (min(sizes) + TUNING.small_file)
            else 1.0
        )
        self._numbers, self._only_counters = _varying_numbers(commands, roles)
        magnitudes = [self._magnitude(command) for command in commands] if self._numbers else [0.0]
        self._highest = max(magnitudes)
        self._lowest = min(magnitudes)
        # Where several jobs have an extreme value, one of them is enough to try it.
        self._largest = positions[magnitudes.index(self._highest)]
        self._smallest = positions[magnitudes.index(self._lowest)]

    def stand_in_seconds(self, position: int, command: Command) -> float:
        """A stand-in for the job's time, which is proportional to the size of the input, where that varies."""
        seconds = self._size(command) / TUNING.bytes_a_second
        seconds += TUNING.small_file / TUNING.bytes_a_second if self._sizes_vary else 1.0
        return seconds * self.number_factor(position, command)

    def number_factor(self, position: int, command: Command) -> float:
        """A factor from 1 to 2 on the job's priority, by the rank of its numbers."""
        if self._highest == self._lowest:
            return 1.0
        if position == self._smallest:
            rank = JUST_BELOW
        elif self._only_counters:
            rank = 1.0 if position == self._largest else 0.0
        else:
            rank = min(max((self._magnitude(command) - self._lowest) / (self._highest - self._lowest), 0.0), 1.0)
        return 1 + self._weight * rank

    def _size(self, command: Command) -> int:
        return sum(command.sizes[slot] or 0 for slot in self._inputs)

    def _magnitude(self, command: Command) -> float:
        """The logarithm of the product of the varying numbers."""
        return sum(math.log(max((command.numbers[slot] or 0.0) + shift, TINY)) for slot, shift in self._numbers)


def _inputs(commands: Sequence[Command], roles: Sequence[Role]) -> list[int]:
    """The arguments whose sizes count. An output may be there from an earlier run, for some jobs or for all."""
    columns = list(zip(*(command.sizes for command in commands), strict=True))
    present = [len(column) - column.count(None) for column in columns]
    slots = [slot for slot, count in enumerate(present) if count]
    slots = [slot for slot in slots if roles[slot] is not Role.OUTPUT] or slots
    varying = [slot for slot in slots if len(set(columns[slot])) > 1]
    if len(varying) < 2:
        return slots
    most = max(present[slot] for slot in varying)
    outputs = {slot for slot in varying if present[slot] < most}
    varying = [slot for slot in varying if slot not in outputs]
    if len(varying) > 1:
        dates = [(command.modified[varying[0]], command.modified[varying[-1]]) for command in commands]
        if sum(first is not None and (last or 0.0) > first for first, last in dates) >= TUNING.usually * most:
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
