"""The split and the ledger, on made-up hosts."""

from collections import Counter
from dataclasses import replace

import pytest

from simsched.client.job_status import FAIL_FAST
from simsched.cluster.batches.fleet import Fleet
from simsched.cluster.batches.ledger import Ledger
from simsched.cluster.batches.records import JobEntry, Site, State
from simsched.cluster.batches.splitting import split, whole_plan
from simsched.cluster.batches.survey import as_stated, read_for_cluster
from simsched.cluster.batches.visit import Answer
from simsched.formats.scenario_document import to_document
from simsched.model import Speeds
from simsched.model.validation import judge
from support.scenarios import random_scenario


def fleet_of(*views, **settings):
    """Each view is a host, and the jobs as it sees them."""
    return Fleet([Site(f"h{n}", f"h{n}", [], host, jobs) for n, (host, jobs) in enumerate(views)], settings)


def placements(fleet):
    placed = split(fleet, range(len(fleet.scenario.jobs)), dict.fromkeys(range(len(fleet.hosts)), 0.0))
    return [placed[position] for position in sorted(placed)]


def alike(count, **keys):
    return [{"id": str(number), "time": 1} | keys for number in range(count)]


@pytest.mark.parametrize(
    ("first", "second", "shares"),
    [
        (({"cores": 1}, alike(12)), ({"cores": 3}, alike(12)), [3, 9]),
        (({"cores": 2}, alike(12, time=2)), ({"cores": 2}, alike(12)), [4, 8]),  # twice as fast, by its profile
        (({"cores": 4}, alike(12, bus=100)), ({"cores": 2, "buses": 2}, alike(12, bus=100)), [4, 8]),  # by buses
        (({"cores": 4, "memory": 10}, alike(12, memory=10)), ({"cores": 2}, alike(12, memory=10)), [4, 8]),
        (({"cores": 1}, alike(12, cores=2)), ({"cores": 2}, alike(12, cores=2)), [0, 12]),
    ],
)
def test_hosts_get_jobs_in_proportion_to_what_they_can_do(first, second, shares):
    counts = Counter(own.site for own in placements(fleet_of(first, second)))
    assert [counts[0], counts[1]] == shares


def test_a_chain_stays_on_its_host_where_that_costs_nothing():
    jobs = [{"id": f"{c}{n}", "time": 5, "after": [f"{c}{n - 1}"] if n else []} for c in "ab" for n in range(3)]
    assert [own.site for own in placements(fleet_of(*[({"cores": 1}, jobs)] * 2))] == [0, 0, 0, 1, 1, 1]


def test_the_prediction_is_a_valid_plan_and_every_part_a_scenario():
    for seed in range(150):
        drawn = random_scenario(seed)
        host = replace(drawn.host, speeds=Speeds())
        document = to_document(replace(drawn, host=host, energy_budget=None, deadline=None))
        jobs, own = document.pop("jobs"), document.pop("host")
        fleet = fleet_of(({"cores": 1 + seed % 3}, jobs), (own, jobs), **document)
        placed = placements(fleet)
        whole = fleet.whole([own.site for own in placed])
        assert not judge(whole, whole_plan(fleet, whole, placed).pieces).faults, seed
        for site in {own.site for own in placed}:
            positions = [position for position, own in enumerate(placed) if own.site == site]
            assert len(fleet.part(site, positions, 1.0, [0] * len(positions)).jobs) == len(positions)


def test_only_what_the_file_leaves_out_is_left_to_the_hosts():
    jobs = [{"kernel": "copy", "size": 9}, {"run": "x", "time": 2}, {"run": "x", "bus": 0}]
    stated = as_stated(read_for_cluster({"jobs": jobs}))["jobs"]
    assert [(job.get("time"), job.get("bus")) for job in stated] == [(None, None), (2, None), (None, 0)]


def ledger_of(jobs, sites, fail_fast=False):
    entries = [JobEntry(job["id"], site=site) for job, site in zip(jobs, sites, strict=True)]
    return Ledger(fleet_of(*[({"cores": 1}, jobs)] * 2), State(context=None, jobs=entries), fail_fast)


def answer(number, states, **keys):
    blank = {"exit_code": None, "reason": None, "attempts": 1, "start": None, "end": None, "cpus": []}
    jobs = [blank | {"id": name, "state": state} for name, state in states.items()]
    return Answer(number, "", {"batch": "1", "finished": 1.0, "error": None, "run": None, "jobs": jobs}, **keys)


def test_jobs_that_the_guard_cancelled_count_as_lost_and_not_as_cancelled():
    ledger = ledger_of([*alike(2), {"id": "2", "time": 1, "retries": 1}], [0, 0, 0])
    assert ledger.form_part(0)
    ledger.hear(answer(0, {"0": "done", "1": "cancelled", "2": "cancelled"}, fenced=True), 5.0)
    assert [job.state for job in ledger.jobs] == ["done", "failed", "queued"]


def test_a_job_that_no_daemon_had_moves_without_a_retry_until_no_host_is_left():
    ledger = ledger_of(alike(1), [0])
    ledger.lose(0)
    assert (ledger.jobs[0].site, ledger.state.notes) == (1, ["Host h0 was lost. Moved before they reached it: 0."])
    ledger.lose(1)
    assert ledger.over and ledger.jobs[0].reason == "no host that can run it is left"


def test_fail_fast_ends_the_other_hosts_jobs():
    ledger = ledger_of(alike(2), [0, 1], fail_fast=True)
    ledger.form_part(0)
    ledger.hear(answer(0, {"0": "failed"}), 1.0)
    assert ledger.over and (ledger.jobs[1].state, ledger.jobs[1].reason) == ("cancelled", FAIL_FAST)
