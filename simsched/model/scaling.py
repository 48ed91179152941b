"""How much faster a job gets from a higher speed and from more cores. Both follow Amdahl's law."""

import math


def effective_speed(stall: float, speed: float) -> float:
    """How many times as fast as at speed 1 a job runs, if the fraction `stall` of its time does not shrink."""
    return 1 / (stall + (1 - stall) / speed) if stall and speed else speed


def speed_with_effect(stall: float, effective: float) -> float:
    """The inverse of `effective_speed`; infinite where no speed is enough."""
    if not stall or not effective:
        return effective
    shrinking = 1 / effective - stall
    return (1 - stall) / shrinking if shrinking > 0 else math.inf


def width_gain(serial: float, width: float) -> float:
    """How many times as fast as on one core a job runs, if more cores do not shorten the fraction `serial` of it."""
    return width / (1 + serial * (width - 1))
