"""What version 0.1.0 stored opens whole. record.py says how each batch came about."""

import pytest
from compatibility.stored_home import recorded

from simsched import Client, InputError
from support.daemon import PATIENCE


def assert_keeps(now, before, path=""):
    """Every value of `before` is in `now`, which may have more keys."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, f"{path}.{key} is gone"
            assert_keeps(now[key], value, f"{path}.{key}")
    elif isinstance(before, list):
        assert len(now) == len(before), path
        for position, value in enumerate(before):
            assert_keeps(now[position], value, f"{path}[{position}]")
    else:
        assert now == (pytest.approx(before) if isinstance(before, float) else before), path


def states(batch):
    return [job["state"] for job in batch["jobs"]]


def test_finished_batches_keep_their_status_logs_and_reports(upgraded):
    client = Client(home=upgraded.home)
    listed = {batch["batch"] for batch in upgraded.json("status", "--all")["batches"]}
    assert listed == {*"123456789", "c1"}
    for name, before in recorded("batches").items():
        assert_keeps(client.status(name).document, before, name)
    assert upgraded.run("logs", "1", "greet") == b"from the submitter\nwarning\n"
    assert upgraded.run("logs", "1", "naïve/name") == b"caf\xe9\n"
    assert upgraded.run("logs", "2", "bad") == b"trying\ntrying\n"
    assert upgraded.run("logs", "c1", "good") == b"good\n"
    assert b"2 failed, 1 skipped, 1 done" in upgraded.run("status", "2")
    for name in ("2", "c1"):
        assert b"<html" in upgraded.run("report", name, "--bounds-only", "-o", "-")
    assert client.submit(client.scenario("1"), token="once").id == "1"
    assert sorted(client.clean(["1", "c1"])) == ["1", "c1"]
    assert client.submit(client.scenario("2"), "list", simulate=True).id == "10"


def test_unfinished_batches_go_on_and_failed_ones_can_be_retried(upgraded):
    (upgraded.work / "mended").touch()
    client = Client(home=upgraded.home)

    def output(batch, job):
        return b"".join(client.logs(batch, job)).decode()

    def outcome(batch):
        return states(client.wait(batch, PATIENCE).document)

    assert outcome("8") == ["done", "done"]
    assert output("8", "one") == f"from the submitter\n{upgraded.work}\n0027\n"

    assert client.status("7").state == "paused"
    assert outcome(client.resume("7")) == ["done", "done"]

    assert outcome("6") == ["interrupted", "skipped"]  # it was running when the power went
    assert outcome(client.retry("6")) == ["done", "done"]

    assert outcome(client.retry("2")) == ["done"] * 4
    assert [job["attempts"] for job in client.status("2").jobs] == [1, 3, 1, 2]
    assert output("2", "next") == "from the submitter fast\n"
    assert not (upgraded.work / "good.txt").exists()

    with pytest.raises(InputError, match="--cancelled"):
        client.retry("3")
    assert outcome(client.retry("3", cancelled=True)) == ["done", "done"]


def test_a_batch_on_a_cluster_can_be_retried(upgraded):
    pytest.importorskip("distributed")
    (upgraded.work / "mended").touch()
    batch = upgraded.json("retry", "c1", "--wait")
    assert [(job["state"], job["attempts"]) for job in batch["jobs"]] == [("done", 1), ("done", 3), ("done", 1)]
    assert upgraded.run("logs", "c1", "next") == b"from the submitter fast\n"


def test_scenarios_plans_and_the_profile_read_as_they_did(upgraded):
    for line, before in recorded("readings").items():
        assert_keeps(upgraded.json(*line.split()), before, line)


@pytest.mark.parametrize("scenario", ["learnt.yaml", "kernels.yaml"])
def test_the_history_and_the_profile_still_give_their_times(upgraded, scenario):
    def seconds(plan):
        return {piece["job"]: piece["end"] - piece["start"] for piece in plan["pieces"]}

    before = seconds(recorded("estimates")[scenario])
    assert seconds(upgraded.json("plan", scenario, "-a", "list", "--cores", "1")) == pytest.approx(before, rel=0.05)
