"""Whether the history can be used."""

from contextlib import closing

from simsched.estimation.database import history_path
from simsched.estimation.history import History
from simsched.profiling.checkup import Finding


def check_history() -> Finding:
    with closing(History()) as history:
        count = history.count()
        if history.is_unreadable:
            return Finding("history", False, f"{history_path()} cannot be read", "delete it to start a new one")
    return Finding("history", True, f"commands with known times: {count:,}")
