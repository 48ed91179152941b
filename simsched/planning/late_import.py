"""The tables name their functions as text, so that reading a table loads no numerical library."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from simsched.planning import clock


def import_function(path: str) -> Callable[..., Any]:
    """The function at "module:name" below `simsched.planning`. Its import does not count against the time limit."""
    module, name = path.split(":")
    with clock.starting_up():
        function: Callable[..., Any] = getattr(import_module(f"simsched.planning.{module}"), name)
    return function
