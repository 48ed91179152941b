import json

import numpy as np
import pytest

from simsched.formats.plans.plan_json import plan_to_document
from simsched.formats.scenarios.scenario_document import to_document
from simsched.model import Host, Job, Piece, Plan, Scenario
from simsched.store.packing import unpack
from simsched_daemon.batches.documents import ROWS_AT_A_TIME, plan_json, scenario_json


def read(document):
    return json.loads(unpack(document))


@pytest.mark.parametrize("count", [0, 1, ROWS_AT_A_TIME, 2 * ROWS_AT_A_TIME + 1])
def test_a_plan_written_in_parts_is_its_whole_document(count):
    pieces = tuple(Piece(f"\udcff{n}", n, n + 1, (0,)) for n in range(count))
    plan = Plan("share", "makespan", count, count, count, pieces, slots=1, cpu=(0.5,) * count)
    assert read(plan_json(plan, {"cpu_quota": 2})) == plan_to_document(plan) | {"cpu_quota": 2}


def test_a_scenario_written_in_parts_is_its_whole_document():
    scenario = Scenario(Host(2), [Job(str(n), 1 + n) for n in range(ROWS_AT_A_TIME + 1)], deadline=1e9)
    assert read(scenario_json(scenario)) == to_document(scenario)


def test_a_plan_may_hold_numbers_of_numpy():
    def document(number, whole):
        pieces = (Piece("a", number(0), number(2), (whole(0),)),)
        return read(plan_json(Plan("mip", "makespan", 2.0, 2.0, 2.0, pieces, lower_bound=number(1.5)), {}))

    assert document(np.float64, np.int64) == document(float, int)
