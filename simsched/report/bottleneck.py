"""What limits a batch, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsched.model import BUS_CAPACITY, Plan, Scenario
from simsched.model.timeline import Timeline
from simsched.report import wording
from simsched.report.what_ifs import WhatIf

WORTH_NAMING = 0.01  # a gain, as a share of the objective
_NAMES = {
    "cores": "The number of cores",
    "bus": "The memory bus",
    "critical_path": "The critical path",
    "releases": "Waiting for jobs to be released",
    "energy_budget": "The energy budget",
    "deadline": "The deadline",
    "memory": "Memory",
    "setups": "Setup time",
}


@dataclass(frozen=True)
class Bottleneck:
    resource: str | None  # None where no one thing limits the batch
    verdict: str
    facts: list[str]
    what_ifs: Sequence[WhatIf]


def find_bottleneck(scenario: Scenario, plan: Plan, line: Timeline, what_ifs: Sequence[WhatIf]) -> Bottleneck:
    """The change that gains most names the limit. Where none gains, or none was planned, the most used thing does."""
    uses, facts = _uses(scenario, plan, line)
    values = {own.resource: own.value for own in what_ifs if own.value is not None}
    base = min(values.pop("plan", plan.value), plan.value)
    scale = (
        abs(base)
        if plan.objective in ("makespan", "energy", "total_completion")
        else max(abs(base), 1e-3 * plan.makespan)
    )
    objective = wording.OBJECTIVE_NAMES[plan.objective]
    if plan.value - base > WORTH_NAMING * scale:
        facts.append(f"A better plan alone brings the {objective} to {wording.objective_value(plan.objective, base)}.")
    # Both together never gain less than either, so they are named only where neither gets a third of the way.
    both = values.pop("cores_and_bus", base)
    if base - both > 3 * (base - min(values.values(), default=base)):
        values["cores_and_bus"] = both
    best = min(values, key=values.__getitem__, default=None)
    if best and base - values[best] > WORTH_NAMING * scale:
        change = next(own.change for own in what_ifs if own.resource == best)
        before, after = (wording.objective_value(plan.objective, value) for value in (base, values[best]))
        condition = f"{'If' if best in ('critical_path', 'releases') else 'With'} {change[0].lower()}{change[1:]}"
        verdict = f"{_limits(best)} {condition}, its {objective} falls from {before} to {after}."
        return Bottleneck(best, verdict, facts, what_ifs)
    fullest = max(uses, key=uses.__getitem__)
    no_gain = f" No single change below improves its {objective} by {WORTH_NAMING:.0%}." if values else ""
    if plan.objective != "makespan" and values:
        return Bottleneck(None, f"The jobs' own work sets this batch's {objective}.{no_gain}", facts, what_ifs)
    if uses[fullest] < 0.8:
        return Bottleneck(None, f"No one thing limits this batch.{no_gain}", facts, what_ifs)
    return Bottleneck(fullest, f"{_limits(fullest)}{no_gain}", facts, what_ifs)


def _limits(resource: str) -> str:
    if resource == "cores_and_bus":
        return "The cores and the memory bus limit this batch together: more of one alone buys little."
    return f"{_NAMES[resource]} limits this batch most."


def _uses(scenario: Scenario, plan: Plan, line: Timeline) -> tuple[dict[str, float], list[str]]:
    """How much of each thing the plan uses, as shares and as sentences."""
    lengths, span = np.diff(line.times), plan.makespan
    busy = sum((piece.end - piece.start) * len(piece.cores) for piece in plan.pieces) / (span * scenario.host.cores)
    seconds, chain = _longest_chain(scenario, plan)
    uses = {"critical_path": seconds / span, "cores": busy}
    facts = [f"The cores are busy {busy:.0%} of the time."]
    if line.asked.any():
        uses["bus"] = float((np.minimum(line.asked[:, :-1] / BUS_CAPACITY, 1) @ lengths).max() / span)
        over = float(np.isfinite(line.levels[:, :-1]).any(axis=0) @ lengths) / span
        bus = "The fullest bus" if len(line.asked) > 1 else "The bus"
        slowed = f"jobs are slowed {wording.percent(round(over, 4))} of the time" if over > 5e-5 else "no job is slowed"
        facts.append(f"{bus} carries {uses['bus']:.0%} of what it could, and {slowed}.")
    names = [wording.plain(name[:40]) for name in chain]
    path = " → ".join(names if len(names) <= 5 else [*names[:2], f"{len(names) - 4} more", *names[-2:]])
    release = scenario.job(chain[0]).release
    wait = f", with its release at {wording.duration(release)}," if release else ""
    facts.append(f"The critical path ({path}){wait} takes {seconds / span:.0%} of the makespan.")
    if release > seconds / 2:
        uses["releases"] = uses.pop("critical_path")
    if scenario.energy_budget:
        if any(piece.speed < scenario.host.speeds.max for piece in plan.pieces):
            uses = {"energy_budget": round(plan.energy / scenario.energy_budget, 1)} | uses
        facts.append(f"The plan spends {plan.energy / scenario.energy_budget:.0%} of the energy budget.")
    return uses, facts


def _longest_chain(scenario: Scenario, plan: Plan) -> tuple[float, list[str]]:
    """When the jobs would end, at their planned lengths, if only releases and precedence held them up."""
    ends = [0.0] * len(scenario.jobs)
    for piece in plan.pieces:
        ends[scenario.index[piece.job]] += piece.end - piece.start
    waits_for: dict[int, int] = {}
    for job in scenario.topological_order:
        start, before = scenario.jobs[job].release, max(scenario.predecessors[job], key=ends.__getitem__, default=None)
        if before is not None and ends[before] >= start:
            start, waits_for[job] = ends[before], before
        ends[job] += start
    chain = [max(range(len(ends)), key=ends.__getitem__)]
    while chain[-1] in waits_for:
        chain.append(waits_for[chain[-1]])
    return ends[chain[0]], [scenario.jobs[job].id for job in reversed(chain)]
