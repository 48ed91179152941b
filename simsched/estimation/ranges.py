"""The range in which a batch's real makespan should fall, and a sentence that says what it rests on."""

import math
from collections import Counter
from typing import Any, NamedTuple

from simsched.estimation.parameters import TUNING
from simsched.model import Plan, Scenario
from simsched.model.contention import bus_relief, bus_slowdown, has_unknown_traffic
from simsched.model.readable import duration
from simsched.model.scaling import width_gain

COVERAGE = 0.8
DEVIATIONS = 1.2816  # on each side, for that coverage of a normal distribution
UNKNOWN_TRAFFIC = (
    "Not all the jobs' memory traffic is known, so the upper end lets them fill the bus. `simsched profile -- COMMAND`"
    " measures it, best on a machine with enough cores to fill one; or give the jobs their `bandwidth`."
)
UNKNOWN_SCALING = (
    "The plan takes some jobs to gain fully from more cores, and the upper end does not. `simsched profile SCENARIO`"
    " measures that; or give the jobs their `serial`."
)
UNSTEADY_BUS = (
    "A virtual machine's cores may share a memory bus at one time and not at another. So the range allows for half or"
    " twice the bandwidth that was measured, and a plan's gain over file order is just as uncertain."
)


class MakespanRange(NamedTuple):
    low: float
    high: float


def makespan_range(scenario: Scenario, plan: Plan) -> MakespanRange | None:
    """The 80% range around a plan's makespan. None if a job's time is a guess, or if every time is stated.

    The error that jobs share does not average out. What is each job's alone does, over the jobs that a core runs.
    """
    jobs, cores = scenario.jobs, scenario.host.cores
    work = shared = squares = of_one_job = longest = 0.0
    for job in jobs:
        if job.guessed:
            return None
        seconds = job.time or job.shape().time
        work += seconds
        shared += seconds * job.shared_spread
        squares += seconds**2 * max(job.spread**2 - job.shared_spread**2, 0.0)
        of_one_job = max(of_one_job, job.spread * min(seconds / plan.makespan, 1.0))
        longest = max(longest, min(seconds, plan.makespan) * _factor(job.spread, DEVIATIONS))
    slowdown = bus_slowdown(scenario, plan)
    if not shared and not squares and (slowdown < TUNING.notable_slowdown or not has_unknown_traffic(scenario)):
        return None
    # A free core takes the next job, so the cores' errors even out, except for a job that fills most of the makespan.
    spread = max(math.sqrt(shared**2 + squares) / work, of_one_job)
    high = max(plan.makespan * _factor(spread, DEVIATIONS), longest) * slowdown * _scaling_slowdown(scenario, plan)
    starting = TUNING.starting_seconds * len(jobs) / min(cores, len(jobs))
    # A plan lets the cores end together. In a run some fall idle first, for up to a job's length (Graham).
    uneven_end = TUNING.uneven_end * work / len(jobs) * (1 - 1 / cores) if len(jobs) > cores else 0.0
    low = plan.makespan * _factor(spread, -DEVIATIONS) * bus_relief(scenario, plan)
    return MakespanRange(low, high + starting + uneven_end)


def _scaling_slowdown(scenario: Scenario, plan: Plan) -> float:
    """The factor on the makespan if the commands whose `serial` is not known gain less from their cores."""
    unknown = {job.id for job in scenario.jobs if job.max_cores and job.run and job.spread and not job.serial}
    added = [0.0] * scenario.host.cores
    for piece in plan.pieces if unknown and not plan.slots else ():
        if piece.job in unknown:
            width = len(piece.cores)
            for core in piece.cores:
                added[core] += (piece.end - piece.start) * (width / width_gain(TUNING.untried_serial, width) - 1)
    return 1 + max(added) / plan.makespan


def _factor(spread: float, deviations: float) -> float:
    spread = min(spread, TUNING.widest_spread)
    return math.exp(deviations * spread + TUNING.skew * spread**2)


def range_keys(scenario: Scenario, plan: Plan) -> dict[str, Any]:
    """What a plan's JSON gains, unless every time is stated. A guess has no range, and is never optimal."""
    found = makespan_range(scenario, plan)
    unknown = sum(job.guessed for job in scenario.jobs)
    if not found and not unknown:
        return {}
    bases = Counter(job.basis for job in scenario.jobs if job.basis and not job.guessed)
    keys: dict[str, Any] = {
        "makespan_range": found and {"low": found.low, "high": found.high, "coverage": COVERAGE},
        "estimates": {"unknown": unknown, "bases": dict(bases.most_common())},
    }
    return keys | {"optimal": False} if unknown else keys


def range_sentence(scenario: Scenario, plan: Plan) -> str | None:
    """What a user should know of a makespan. None if every time is stated."""
    jobs = scenario.jobs
    unknown = [job for job in jobs if job.guessed]
    if far := next((job for job in unknown if job.basis), None):
        return (
            f"The makespan is a guess, and has no range: the time and memory of job {far.id!r} rest on {far.basis},"
            " which is too little for a job so unlike those. One run at a nearer size teaches it."
        )
    if len(unknown) == len(jobs):
        return "Nothing is known of how long these jobs take, so there is no prediction. One run teaches it."
    if unknown:
        return (
            f"Nothing is known of how long {len(unknown):,} of the {len(jobs):,} jobs"
            f" {'takes' if len(unknown) == 1 else 'take'}, so the makespan is a guess, and has no range."
        )
    found = makespan_range(scenario, plan)
    if found is None:
        return None
    low, high = (duration(float(f"{seconds:.3g}")) for seconds in found)
    sentences = [f"The makespan is likely ({COVERAGE:.0%}) between {low} and {high}."]
    for basis, count in Counter(job.basis for job in jobs if job.basis).most_common(1):
        which = "The times rest" if count == len(jobs) else f"Of the {len(jobs):,} times, {count:,} rest"
        sentences.append(f"{which}{'s' if count == 1 and len(jobs) > 1 else ''} on {basis}.")
    if _scaling_slowdown(scenario, plan) >= TUNING.notable_slowdown:
        sentences.append(UNKNOWN_SCALING)
    return " ".join([*sentences, *traffic_notes(scenario, bus_slowdown(scenario, plan))])


def traffic_notes(scenario: Scenario, slowdown: float) -> list[str]:
    is_unknown = any(job.most_bus > job.bus and not job.unsteady_bus for job in scenario.jobs)
    notes = [UNKNOWN_TRAFFIC] if slowdown >= TUNING.notable_slowdown and is_unknown else []
    return [*notes, UNSTEADY_BUS] if sum(job.unsteady_bus for job in scenario.jobs) > 1 else notes
