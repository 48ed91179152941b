"""Showing how a long search stands."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from simsched.cli.options import err

if TYPE_CHECKING:
    from simsched.planning.effort import Status

_SECONDS_BETWEEN_LOG_LINES = 5.0


def _line(status: "Status") -> str:
    parts = [f"planning {status.done:4.0%}"]
    if status.value is not None:
        parts.append(f"best {status.value:.6g}")
        if status.lower_bound and abs(status.lower_bound) < float("inf"):
            parts.append(f"gap {(status.value - status.lower_bound) / abs(status.lower_bound):.2%}")
    if status.evaluations:
        parts.append(f"{status.evaluations:,} candidates")
    return " · ".join(parts)


@contextmanager
def search_progress() -> Iterator[Callable[["Status"], None]]:
    """A live line on a terminal, and otherwise a line every few seconds."""
    console, shown = err(), time.monotonic()

    def log(status: "Status") -> None:
        nonlocal shown
        if time.monotonic() - shown >= _SECONDS_BETWEEN_LOG_LINES:
            shown = time.monotonic()
            console.print(_line(status))

    if not console.is_terminal:
        yield log
        return
    with console.status("planning") as live:
        yield lambda status: live.update(f"{_line(status)} · Ctrl-C takes the best so far")
