"""Running a compiled search: in threads of its tally, while this one keeps the time and reports."""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from simsched.planning.effort import Effort, SearchStatus
from simsched.planning.engine.compiling import inlined

TALLY = np.dtype([("evaluations", "i8"), ("budget", "i8"), ("best", "f8"), ("goal", "f8"), ("stop", "?")], align=True)
OVER_LIMITS = 1e200  # a candidate that breaks a limit is worth this, times 1 + its excess
_POLL_SECONDS = 0.02  # between looks at the clock and at Ctrl-C


def new_tally(budget: int | None, goal: float = -math.inf) -> np.ndarray:
    """What a search and its watcher share. The search ends at the budget, at a value down to `goal`, or on `stop`."""
    return np.array([(0, min(budget or 2**62, 2**62), math.inf, goal, False)], dtype=TALLY)


@inlined
def is_over(tallies: np.ndarray) -> bool:
    """Never before there is a result."""
    tally = tallies[0]
    return bool(tally.best < np.inf and (tally.stop or tally.evaluations >= tally.budget or tally.best <= tally.goal))


def run_searches(effort: Effort, searches: Sequence[Callable[[], None]], tallies: Sequence[np.ndarray]) -> int:
    """Run the searches side by side until the first one ends or the effort does. Return their evaluations."""
    ended = threading.Event()
    errors = list[BaseException]()

    def run(search: Callable[[], None]) -> None:
        try:
            search()
        except BaseException as error:
            errors.append(error)
        ended.set()

    threads = [threading.Thread(target=run, args=(search,), daemon=True) for search in searches]
    allowed = effort.seconds_left
    try:
        for thread in threads:
            thread.start()
        while not effort.over and not ended.wait(min(_POLL_SECONDS, effort.seconds_left)):
            effort.report(_status(effort, np.concatenate(tallies), allowed))
    finally:
        for tally in tallies:
            tally["stop"] = True
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return int(np.concatenate(tallies)["evaluations"].sum())


def _status(effort: Effort, tallies: np.ndarray, allowed: float) -> SearchStatus:
    best = float(tallies["best"].min())
    evaluations = int(tallies["evaluations"].sum())
    time_spent = 1 - effort.seconds_left / allowed if 0 < allowed < math.inf else 0.0
    bound = effort.lower_bound if math.isfinite(effort.lower_bound) else None
    done = max(time_spent, evaluations / int(tallies["budget"][0]))
    return SearchStatus(best if best < OVER_LIMITS else None, bound, evaluations, min(done, 1.0))
