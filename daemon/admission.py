"""Checking a submitted batch, and making it ready for the store."""

import time
from typing import NamedTuple

from simsched.client.messages import Submit, to_json
from simsched.formats.scenario_document import from_document, to_document
from simsched.model import InputError, Scenario
from simsched.planning.table import planner_for
from simsched.profiling.layout import Layout

from .power import Throttle
from .records import Header, JobRecord
from .store import JobRow, job_row


class Admitted(NamedTuple):
    header: Header
    scenario: Scenario
    jobs: list[JobRecord]
    documents: dict[str, str]
    rows: list[tuple[str, JobRow]]


def admit(request: Submit, layout: Layout, throttle: Throttle) -> Admitted:
    """Raises InputError. Any thread may call this."""
    scenario = stated = from_document(request.scenario)
    notes: list[str] = []
    if not request.simulate:
        if idle := next((job for job in scenario.jobs if job.run is None and job.kernel is None), None):
            raise InputError(f"job {idle.id!r} has neither run nor kernel, so it can only be simulated (--simulate)")
        scenario, notes = throttle.feasible(scenario, layout.core_cpus(scenario.host))
    planner_for(request.planning.algorithm, scenario)
    header = Header(
        name=request.name,
        planning=request.planning,
        simulate=request.simulate,
        fail_fast=request.fail_fast,
        priority=request.priority,
        submitted=time.time(),
        notes=notes,
    )
    jobs = [JobRecord(job.id, position=position) for position, job in enumerate(scenario.jobs)]
    document = request.scenario if scenario is stated else to_document(scenario)
    documents = {"scenario": to_json(document), "context": to_json(request.context)}
    return Admitted(header, scenario, jobs, documents, [(to_json(job.id), job_row(job)) for job in jobs])
