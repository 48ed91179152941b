"""What `sweep`, `compare` and `tradeoff` share."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def limit_each_run(options: dict[str, Any], seconds: float) -> None:
    """The default of --time-limit, which applies unless --evaluations is given."""
    if not options["time_limit"] and not options["evaluations"]:
        options["time_limit"] = seconds


@contextmanager
def stoppable() -> Iterator[None]:
    """Take SIGTERM as Ctrl-C, so that the worker processes are ended in order."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
