"""The plans for one scenario on several hosts, side by side."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from simsched.estimation.ranges import COVERAGE, makespan_range, range_keys, traffic_notes
from simsched.model import Plan, Scenario
from simsched.model.contention import bus_slowdown
from simsched.model.readable import duration
from simsched.report import wording

VERSION = 1


class HostOutcome(NamedTuple):
    host: str
    scenario: Scenario
    plan: Plan | None
    message: str | None = None  # why there is no plan

    @property
    def joules(self) -> float | None:
        """None for a host that states no watts."""
        return self.plan.energy if self.plan and self.scenario.host.has_watts else None


def comparison_document(outcomes: Sequence[HostOutcome]) -> dict[str, Any]:
    rows = []
    for outcome in outcomes:
        host, scenario, plan, message = outcome
        row = {"host": host, "cores": scenario.host.cores, "energy": outcome.joules, "message": message}
        row |= {key: getattr(plan, key, None) for key in ("value", "lower_bound", "gap", "makespan")}
        rows.append(row | (range_keys(scenario, plan) if plan else {}))
    return {"version": VERSION, "objective": outcomes[0].scenario.objective, "hosts": rows}


def comparison_table(outcomes: Sequence[HostOutcome]) -> tuple[list[str], list[list[str]]]:
    """A column that would be empty is left out."""
    best = min((outcome.plan.makespan for outcome in outcomes if outcome.plan), default=0.0)
    rows = [_row(outcome, best) for outcome in outcomes]
    header = [heading for heading in max(rows, key=len) if any(row.get(heading) for row in rows)]
    return header, [[row.get(heading, "") for heading in header] for row in rows]


def _row(outcome: HostOutcome, best_makespan: float) -> dict[str, str]:
    host, scenario, plan, _ = outcome
    row = {"host": host, "cores": str(scenario.host.cores), "makespan": "no plan"}
    if plan is None:
        return row
    likely = makespan_range(scenario, plan) or ()
    if scenario.objective not in ("makespan", "energy"):
        row[scenario.objective] = wording.objective_value(scenario.host, scenario.objective, plan.value)
    return row | {
        "makespan": duration(plan.makespan),
        f"likely ({COVERAGE:.0%})": " to ".join(duration(float(f"{seconds:.3g}")) for seconds in likely),
        "against the fastest": f"{plan.makespan / best_makespan:.2f}×",
        "energy": wording.energy(outcome.joules, "J") if outcome.joules else "",
    }


def comparison_notes(outcomes: Sequence[HostOutcome]) -> list[str]:
    """What the times rest on, and why a host has no plan."""
    jobs = outcomes[0].scenario.jobs
    notes = []
    if unknown := sum(job.guessed for job in jobs):
        notes.append(f"Nothing is known of the time of {wording.counted(unknown, 'job')}, so these are guesses.")
    if stated := sum(
        not any(outcome.scenario.jobs[position].basis for outcome in outcomes) and not job.guessed
        for position, job in enumerate(jobs[: min(len(outcome.scenario.jobs) for outcome in outcomes)])
    ):
        notes.append(
            f"The stated time of {wording.counted(stated, 'job')} is the same on every host."
            " `measured_on: HOST` in the scenario lets such times follow each host's clock and memory."
        )
    for host, scenario, _, message in outcomes:
        bases = Counter(job.basis for job in scenario.jobs if job.basis and not job.guessed)
        notes += [f"On {host}, the times rest on {basis}." for basis, _ in bases.most_common(1)]
        if message:
            notes.append(f"On {host}, {message}.")
    for _, scenario, plan, _ in outcomes:
        notes += traffic_notes(scenario, bus_slowdown(scenario, plan) if plan else 1.0)
    return list(dict.fromkeys(notes))
