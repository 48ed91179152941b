"""A damaged line of the journal costs its own record, and the claim that the journal is complete."""

import json
import math

import numpy as np
import pytest

from simsched_daemon.supervisor.journal import LaunchJournal
from simsched_daemon.supervisor.messages import LaunchRecord, Span

RECORD = {"launch": 2, "job": [1, 1], "origin": 5.0, "spans": [[0.0, None, None]], "timeout": None}


@pytest.fixture
def written(tmp_path):
    journal = LaunchJournal(str(tmp_path / "journal"))
    span = Span(0.0, None, [[0], np.float64(0.5)])
    journal.rewrite([LaunchRecord(1, (0, 1), 5.0, [span], None, outputs=[("/caf\udce9/0.log", 7)])])
    return journal


def read_with(tmp_path, record):
    with (tmp_path / "journal").open("a") as file:
        file.write(json.dumps(record) + "\n")
    journal = LaunchJournal(str(tmp_path / "journal"))
    return journal.read(), journal.epoch


def test_records_come_back_with_any_path_and_number(tmp_path, written):
    (first, second), epoch = read_with(tmp_path, RECORD | {"status": 0, "of a later release": 1})
    assert (first.outputs, first.spans[0].note, first.status) == ([("/caf\udce9/0.log", 7)], [[0], 0.5], None)
    assert (second.launch, second.status, epoch) == (2, 0, written.epoch)


@pytest.mark.parametrize(
    "damage",
    [{"spans": []}, {"spans": [[math.nan, None, None]]}, {"origin": math.inf}, {"launch": [2]}, {"reason": 3}],
    ids=str,
)
def test_a_damaged_record_is_left_out(tmp_path, written, damage):
    records, epoch = read_with(tmp_path, RECORD | damage)
    assert [record.launch for record in records] == [1]
    assert epoch != written.epoch
