"""Checks on single values, shared by the model's constructors."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from simsched.model.errors import FieldError, suggestion

# Wide enough for any real quantity, narrow enough that products and powers of them stay finite.
LARGEST = 1e15
SMALLEST = 1e-9


def check_number(key: str, value: Any, *, positive: bool = False, job: str | None = None) -> None:
    """A finite number that is not negative or, if `positive`, above 0."""
    numeric = type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))
    if not numeric:
        raise FieldError(f"{key} must be a number, not {value!r}", (key,), job)
    if not abs(value) <= LARGEST:
        raise FieldError(f"{key} must be a finite number up to {LARGEST:g}, not {value}", (key,), job)
    if value < 0 or (positive and value == 0):
        raise FieldError(f"{key} must be {'above 0' if positive else '0 or more'}, not {value}", (key,), job)
    if positive and value < SMALLEST:
        raise FieldError(f"{key} must be at least {SMALLEST:g}, not {value}", (key,), job)


def check_count(key: str, value: Any, *, least: int = 1, job: str | None = None) -> None:
    """A whole number from `least` up."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or not least <= value <= LARGEST:
        raise FieldError(f"{key} must be a whole number, {least} or more, not {value!r}", (key,), job)


def check_choice(key: str, value: object, choices: Sequence[str], *, job: str | None = None) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices)
        raise FieldError(f"{key} must be one of {', '.join(choices)}, not {value!r}{hint}", (key,), job)
