"""Longest paths through the precedence graph. All sequences are by job."""

from collections.abc import Iterable, Sequence

from simsched.model import Scenario


def heads(scenario: Scenario, seconds: Sequence[float]) -> tuple[list[float], list[int]]:
    """Each job's earliest start, and the predecessor that sets it (-1 where its release does)."""
    starts = [float(job.release) for job in scenario.jobs]
    causes = [-1] * len(seconds)
    predecessors = scenario.predecessors
    for job in scenario.topological_order:
        for before in predecessors[job]:
            if starts[before] + seconds[before] >= starts[job]:
                starts[job] = starts[before] + seconds[before]
                causes[job] = before
    return starts, causes


def tails(scenario: Scenario, seconds: Sequence[float], last_tails: Iterable[float] | None = None) -> list[float]:
    """The longest chain after each job's end. A chain also counts its last job's entry in `last_tails`."""
    after = [0.0] * len(seconds) if last_tails is None else list(last_tails)
    predecessors = scenario.predecessors
    for job in reversed(scenario.topological_order):
        for before in predecessors[job]:
            after[before] = max(after[before], after[job] + seconds[job])
    return after


def chain_lengths(scenario: Scenario, seconds: Sequence[float]) -> list[float]:
    """The longest chain that begins with each job."""
    return [length + tail for length, tail in zip(seconds, tails(scenario, seconds), strict=True)]


def latest_ends(scenario: Scenario, seconds: Sequence[float], dues: Iterable[float]) -> list[float]:
    """When each job must end, so that it and all that wait for it can keep these due dates."""
    return [-tail for tail in tails(scenario, seconds, (-due for due in dues))]
