"""The report on a plan, and on its run if it had one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from simsched.formats.plan_rows import timeline_of
from simsched.model import InputError, Plan, Power, Scenario
from simsched.report import wording
from simsched.report.accuracy import accuracy_chart, accuracy_tables
from simsched.report.bottleneck import Bottleneck, find_bottleneck, find_shared_bottleneck
from simsched.report.outcome import compare_jobs
from simsched.report.page import Table, write_page
from simsched.report.schedule import colour_key, meters, schedule
from simsched.report.what_ifs import WhatIf, shared_what_ifs, what_ifs

MOST_PIECES = 200_000
_LONGEST_TEXT = 500


def write_report(
    path: str | Path,
    title: str,
    scenario: Scenario,
    plan: Plan,
    run: Plan | None = None,
    *,
    notes: Sequence[str] = (),
    what_if_seconds: float = 0.5,
) -> Bottleneck:
    """Write the page, and return what it says limits the batch."""
    if len(plan.pieces) > MOST_PIECES:
        raise InputError(
            f"a page shows up to {MOST_PIECES:,} pieces, and this plan has {len(plan.pieces):,}; try --to trace"
        )
    is_run_alone = bool(plan.slots and run and run.pieces and all(job.guessed for job in scenario.jobs))
    if run and is_run_alone:
        notes = [*notes, *run.notes, "Nothing was known of these jobs beforehand, so there is no prediction."]
        plan = run
        run = None
        what_if_seconds = 0
    line = timeline_of(scenario, plan)
    if plan.slots is None:
        changes = what_ifs(scenario, plan, what_if_seconds)
        plan = _with_best_bound(plan, changes)
        bottleneck = find_bottleneck(scenario, plan, line, changes)
        curves = meters(scenario, plan, line)
        what_if_table = _what_if_table(plan, changes, what_if_seconds)
        meters_note = "The bus and power charts are those of the plan."
    else:
        # A run states the CPU time that each job used, which says more than a prediction from guessed times.
        best_known = run if run and run.makespan > 0 else plan
        changes = shared_what_ifs(scenario) if what_if_seconds else []
        bottleneck = find_shared_bottleneck(scenario, best_known, changes)
        curves = meters(scenario, best_known, timeline_of(scenario, best_known))
        what_if_table = _shared_what_if_table(changes)
        meters_note = "The charts of cores and power count each job's mean use in the run."
    compared = compare_jobs(plan, run) if run else []
    charts = {"schedule": schedule(scenario, plan, run, line, curves, "actual" if is_run_alone else "planned")} | (
        {"accuracy": accuracy_chart(compared)} if compared else {}
    )
    jobs = {
        "names": [wording.plain(job.id[:_LONGEST_TEXT]) for job in scenario.jobs],
        "commands": [wording.plain(wording.command(job)[:_LONGEST_TEXT]) for job in scenario.jobs],
        "speeds": any(piece.speed != 1 for piece in plan.pieces),
    }
    if scenario.host.power == Power() and plan.objective != "energy" and not scenario.energy_budget:
        notes = [*notes, "The host states no power, so the energy counts 1 W for each busy core."]
    if run:
        notes = [*notes, meters_note]
    plan_notes = [] if is_run_alone else wording.plan_notes(scenario, plan)
    write_page(
        path,
        "plan.html",
        charts,
        title=wording.plain(title),
        lead=_lead(scenario, run if run and run.slots else plan),
        answer=[*_answer(scenario, plan, run if compared else None, is_run_alone)],
        notes=dict.fromkeys([*notes, *plan_notes, *(run.notes if run else ())]),
        key=colour_key(plan, line),
        bottleneck=bottleneck,
        what_ifs=what_if_table,
        outcome=accuracy_tables(scenario, plan, run, compared) if run and compared else None,
        jobs=jobs,
        meters=[curve._asdict() for curve in curves],
    )
    return bottleneck


def _with_best_bound(plan: Plan, changes: Sequence[WhatIf]) -> Plan:
    """Planning the unchanged scenario again may prove more than the plan did, and a page must state one bound."""
    bound = next((what_if.lower_bound for what_if in changes if what_if.resource == "plan"), None)
    return plan if bound is None else replace(plan, lower_bound=min(bound, plan.value))


def _lead(scenario: Scenario, plan: Plan) -> str:
    host = scenario.host
    if plan.slots is not None:
        jobs = wording.counted(len(scenario.jobs), "job")
        return f"{jobs} on {wording.counted(host.cores, 'core')}, {wording.sharing(plan)}."
    size = f"{wording.counted(host.cores, 'core')} and {wording.counted(len(host.bus_cores), 'bus', 'buses')}"
    aim = f"planned by {plan.algorithm} for the least {wording.OBJECTIVE_NAMES[plan.objective]}"
    guarantee = f" Guarantee: {plan.guarantee}" if plan.guarantee else ""
    return f"{wording.counted(len(scenario.jobs), 'job')} on {size}, {aim}.{guarantee}"


def _answer(scenario: Scenario, plan: Plan, run: Plan | None, is_run_alone: bool) -> Iterator[tuple[str, str, str]]:
    limits = {"makespan": ("deadline", scenario.deadline), "energy": ("budget", scenario.energy_budget)}
    for label, objective in {"How long": "makespan", "Energy": "energy", "": plan.objective}.items():
        if not label and objective in limits:
            continue
        predicted, actual = (getattr(shown, objective if label else "value") for shown in (plan, run or plan))
        details = [f"predicted {wording.objective_value(objective, predicted)}" if run else "predicted"]
        if is_run_alone:
            details = ["as it ran"]
        name, limit = limits.get(objective, ("", None))
        if limit:
            details.append(f"the {name} is {wording.objective_value(objective, limit)}")
        yield (
            label or wording.OBJECTIVE_NAMES[objective].capitalize(),
            wording.objective_value(objective, actual),
            "; ".join(details),
        )
    if plan.slots is not None:
        return
    yield "The plan against the bound", *(wording.against_bound(plan) or ("no bound", "none is known for this plan"))
    yield (
        "The plan against file order",
        *(wording.against_list(plan) or ("no rival", "file order does not keep the limits")),
    )


def _shared_what_if_table(found: Sequence[WhatIf]) -> Table:
    unchanged = found[0].value if found else None
    rows = []
    for what_if in found:
        change = "" if what_if.resource == "plan" else wording.change(unchanged or 0, what_if.value or 0)
        rows.append([what_if.change, wording.duration(what_if.value or 0), change])
    return Table("", ["what if", "makespan", "change"], rows, "Each row is a simulation of jobs that share the cores.")


def _what_if_table(plan: Plan, found: Sequence[WhatIf], seconds: float) -> Table:
    def shown(value: float | None) -> str:
        return "" if value is None else wording.objective_value(plan.objective, value)

    if all(what_if.value is None for what_if in found):
        rows = [[what_if.change.removesuffix(", planned again"), shown(what_if.lower_bound)] for what_if in found]
        return Table(
            "", ["what if", "no plan is below"], rows, "These are proven bounds. The batch was not planned again."
        )
    unchanged = next(
        (what_if.value for what_if in found if what_if.resource == "plan" and what_if.value is not None), plan.value
    )
    rows = []
    for what_if in found:
        change = "" if what_if.resource == "plan" else wording.change(unchanged, what_if.value or 0)
        rows.append([what_if.change, shown(what_if.value), change, shown(what_if.lower_bound)])
    note = f"Each row gives a valid plan, from a search of {wording.duration(seconds)}, and a proven bound."
    return Table("", ["what if", wording.OBJECTIVE_NAMES[plan.objective], "change", "no plan is below"], rows, note)
