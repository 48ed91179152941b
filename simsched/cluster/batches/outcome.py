"""What a ledger means to a user: the batch's state, where each job is, why it waits, and what happened in the end."""

from typing import Any

from simsched.cluster.batches.ledger import Ledger
from simsched.cluster.batches.records import ClusterJob
from simsched.dispatching.states import JobState
from simsched.formats.plans.plan_json import plan_to_document
from simsched.formats.scenarios.scenario_document import from_document
from simsched.model import Job, Piece, Plan, Scenario
from simsched.model.figures import figures, job_ends, objective_value
from simsched.planning.retiming import end_after


def update_status(ledger: Ledger, scenario: dict[str, Any], problem: str | None = None) -> dict[str, Any]:
    """Bring the header and the job records up to date, and return the documents that are to be stored with them.

    `scenario` is the stored one, with the hosts side by side. `problem` is what holds the batch up just now.
    """
    header, layout = ledger.header, ledger.layout
    run = _observed_run(from_document(scenario), ledger) if header.finished else None
    header.state = header.state_by(ledger.table)
    header.counts = dict(ledger.table.counts)
    header.makespan = run.makespan if run else None
    for job in ledger.jobs:
        job.host = None if job.site is None else layout.names[job.site]
        job.host_batch = None if job.part is None else ledger.parts[job.part].batch
        job.waiting = _why_waiting(ledger, job) if job.state is JobState.QUEUED else None
    hosts = [
        {"name": name, "first_core": first, "cores": host.cores, "lost": site in ledger.lost_sites}
        for site, (name, first, host) in enumerate(zip(layout.names, layout.first_cores, layout.hosts, strict=False))
    ]
    waiting = next((job.waiting for job in ledger.jobs if job.waiting), None)
    return {
        "cluster_keys": {"problem": problem, "waiting": waiting, "cluster": ledger.submission.address, "hosts": hosts},
        "parts": ledger.parts,
        "lost_sites": ledger.lost_sites,
        "run": run and plan_to_document(run),
    }


def _why_waiting(ledger: Ledger, job: ClusterJob) -> str:
    if ledger.header.paused:
        return "the batch is paused"
    if (awaited := ledger.table.awaited_by(job.position)) is not None:
        return f"it comes after {ledger.jobs[awaited].id[:80]!r}"
    if job.host is None:
        return "it goes to the first host that runs short of jobs"
    if job.host_batch is None:
        return f"it is on its way to {job.host}"
    return f"it is in the queue of {job.host}, in batch {job.host_batch} there"


def _observed_run(scenario: Scenario, ledger: Ledger) -> Plan:
    """The last attempt of each job, on the hosts side by side, with the energy of every attempt."""
    pieces: list[Piece] = []
    unmetered: list[Piece] = []  # of the parts from before their energy was stored
    for job, stated in zip(ledger.jobs, scenario.jobs, strict=True):
        job_pieces = _pieces(job, stated, ledger)
        pieces += job_pieces
        if job.part is None or ledger.parts[job.part].joules is None:
            unmetered += job_pieces
    pieces.sort(key=lambda piece: (piece.start, piece.cores))
    ends = job_ends(pieces)
    makespan = max(ends.values(), default=0.0)
    modelled = figures(scenario, unmetered)
    energy = modelled.energy + scenario.host.power.idle * (makespan - modelled.makespan)
    energy += sum(part.joules or 0.0 for part in ledger.parts)
    value = objective_value(scenario, ends, energy)
    return Plan(ledger.header.planning.algorithm, scenario.objective, value, makespan, energy, tuple(pieces))


def _pieces(job: ClusterJob, stated: Job, ledger: Ledger) -> list[Piece]:
    if job.site is None or job.start is None or job.end is None:
        return []
    pieces = job.pieces
    if not pieces:  # a lost host reports no run, so the jobs that it had finished are known by their times alone
        cpus = ledger.submission.sites[job.site].cpus
        cores = tuple(cpus.index(cpu) if cpu in cpus else 0 for cpu in job.cpus)
        pieces = [Piece(job.id, job.start, end_after(job.start, job.end), cores)]
    first = ledger.layout.first_cores[job.site]
    return [
        piece._replace(
            cores=tuple(first + core for core in piece.cores),
            mode=min(piece.mode or 0, len(stated.modes) - 1) if stated.modes else None,
        )
        for piece in pieces
    ]
