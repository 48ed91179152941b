"""Longest paths through the precedence graph. All sequences are by job."""

from collections.abc import Iterable, Sequence

from simsched.model import Scenario


def heads(scenario: Scenario, seconds: Sequence[float]) -> tuple[list[float], list[int]]:
    """Each job's earliest start, and the predecessor that sets it (-1 where its release does)."""
    starts, causes = [float(job.release) for job in scenario.jobs], [-1] * len(seconds)
    predecessors = scenario.predecessors
    for job in scenario.topological_order:
        for before in predecessors[job]:
            if starts[before] + seconds[before] >= starts[job]:
                starts[job], causes[job] = starts[before] + seconds[before], before
    return starts, causes


def tails(scenario: Scenario, seconds: Sequence[float], own: Iterable[float] | None = None) -> list[float]:
    """The longest chain after each job's end. A chain that ends with a job counts that job's `own` tail too."""
    after, predecessors = [0.0] * len(seconds) if own is None else list(own), scenario.predecessors
    for job in reversed(scenario.topological_order):
        for before in predecessors[job]:
            after[before] = max(after[before], after[job] + seconds[job])
    return after


def chain_lengths(scenario: Scenario, seconds: Sequence[float]) -> list[float]:
    """The longest chain that begins with each job."""
    return [own + tail for own, tail in zip(seconds, tails(scenario, seconds), strict=True)]


def latest_ends(scenario: Scenario, seconds: Sequence[float], dues: Iterable[float]) -> list[float]:
    """When each job must end, so that it and all that wait for it can keep these due dates."""
    return [-tail for tail in tails(scenario, seconds, (-due for due in dues))]
