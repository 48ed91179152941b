"""Writing a batch's state in the form that a daemon gives its own batches, for the commands to read."""

from collections import Counter
from typing import Any

from simsched.client.job_status import FAILURES, SHOWN_FIELDS
from simsched.cluster.batches.ledger import Ledger
from simsched.cluster.batches.records import VERSION, JobEntry, Submission
from simsched.cluster.batches.shelf import BatchFolder
from simsched.formats.plan_json import plan_to_document
from simsched.formats.scenario_document import from_document
from simsched.model import Piece, Plan
from simsched.model.figures import figures
from simsched.planning.retiming import end_after


def publish(folder: BatchFolder, submission: Submission, ledger: Ledger, problem: str | None = None) -> None:
    """The state first: nothing is shown or sent that a crash could take back."""
    state = ledger.state
    counts = Counter(job.state for job in state.jobs)
    run = _run(folder, submission, ledger) if state.finished else None
    summary = {
        "version": VERSION,
        "batch": folder.id,
        "name": submission.name,
        "state": _state(ledger, counts),
        "counts": counts,
        "simulated": False,
        "priority": submission.priority,
        "submitted": submission.submitted,
        "started": state.started,
        "finished": state.finished,
        "predicted_makespan": submission.predicted_makespan,
        "makespan": run and run.makespan,
        "measured_energy": None,
        "notes": state.notes,
        "error": None,
        "problem": problem,
        "cluster": submission.address,
        "hosts": [
            {"name": site.name, "first_core": first, "cores": len(site.cpus), "lost": number in state.lost}
            for number, (site, first) in enumerate(zip(submission.sites, ledger.fleet.first_cores, strict=False))
        ],
    }
    folder.write("state", state)
    folder.write(
        "status", summary | {"run": run and plan_to_document(run), "jobs": [_shown(ledger, j) for j in state.jobs]}
    )
    folder.write("summary", summary)


def _state(ledger: Ledger, counts: Counter[str]) -> str:
    state = ledger.state
    if not state.finished:
        return "paused" if state.paused else "queued" if counts["queued"] == len(state.jobs) else "running"
    if not state.cancelled and any(counts[failure] for failure in FAILURES):
        return "failed"
    return "done" if counts["done"] == len(state.jobs) and not state.cancelled else "cancelled"


def _shown(ledger: Ledger, job: JobEntry) -> dict[str, Any]:
    return {key: getattr(job, key) for key in SHOWN_FIELDS} | {
        "host": None if job.site is None else ledger.fleet.names[job.site],
        "host_batch": None if job.part is None else ledger.state.parts[job.part].batch,
    }


def _run(folder: BatchFolder, submission: Submission, ledger: Ledger) -> Plan:
    scenario, pieces = from_document(folder.document("scenario")), []
    for job, stated in zip(ledger.jobs, scenario.jobs, strict=True):
        if job.site is None or job.start is None or job.end is None:
            continue
        first, cpus = ledger.fleet.first_cores[job.site], submission.sites[job.site].cpus
        # A lost host wrote up no run, so the jobs that it had finished are known by their times alone.
        cores = tuple(cpus.index(cpu) if cpu in cpus else 0 for cpu in job.cpus)
        for piece in job.pieces or [Piece(job.id, job.start, end_after(job.start, job.end), cores)]:
            mode = min(piece.mode or 0, len(stated.modes) - 1) if stated.modes else None
            pieces.append(piece._replace(cores=tuple(first + core for core in piece.cores), mode=mode))
    pieces.sort(key=lambda piece: (piece.start, piece.cores))
    return Plan(submission.planning.algorithm, scenario.objective, *figures(scenario, pieces), tuple(pieces))
