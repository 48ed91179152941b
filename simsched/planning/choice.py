"""How one job is to run, as the speed models tell the list rules."""

from typing import NamedTuple

from simsched.model import Shape


class Choice(NamedTuple):
    shape: Shape
    speed: float
