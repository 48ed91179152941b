"""The rule "start the first ready job that fits", for any order of priority."""

from collections.abc import Iterable, Sequence

from simsched.model import Piece, Scenario
from simsched.planning.choice import Choice
from simsched.planning.rules.loop import HostState, run_rule
from simsched.planning.rules.ready_jobs import ReadyJobs


class FirstFit:
    def __init__(self, scenario: Scenario, choices: Sequence[Choice], order: Iterable[int]) -> None:
        self._choices = choices
        self._ranks = [0] * len(choices)
        for rank, job in enumerate(order):
            self._ranks[job] = rank
        self._ready = ReadyJobs(scenario, choices, self._ranks)

    def add(self, job: int) -> None:
        self._ready.add(job)

    def take(self, state: HostState) -> tuple[int, tuple[int, ...]] | None:
        groups, room = self._ready.fitting(state)
        if not groups:
            return None
        job = min([group.jobs[group.find(room) or 0] for group in groups], key=self._ranks.__getitem__)
        self._ready.remove(job)
        shape = self._choices[job].shape
        return job, shape.pin or tuple(state.free[: shape.width])


def first_fit(scenario: Scenario, choices: Sequence[Choice], order: Iterable[int] | None = None) -> list[Piece]:
    """At each event start every ready job that fits, in this order (by default the file's), on the lowest cores."""
    return run_rule(scenario, choices, FirstFit(scenario, choices, range(len(choices)) if order is None else order))
