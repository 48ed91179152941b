"""Sweeps on a real cluster."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from simsched.cluster.executor import ClusterExecutor
from simsched.estimation.loading import load
from simsched.experiments.sweeps import Algorithm, grid, sweep, variations
from simsched.experiments.sweeps.trials import run_trial
from support.daemon import PATIENCE, until
from support.scenarios import random_scenario


def test_the_command_gives_the_rows_of_a_sweep_on_this_machine(cluster, desk):
    (desk.work / "s.json").write_text(
        json.dumps({"host": {"cores": 2}, "jobs": [{"time": n, "bus": 60} for n in (1, 2, 3)]})
    )
    arguments = "sweep", "s.json", "-a", "list,greedy", "--cores", "1,2", "--evaluations", 10, "--json"
    there = desk.command(*arguments, "--cluster", cluster.address)
    assert there.returncode == 0, there.stderr
    trials = grid({"s.json": load(desk.work / "s.json")}, ["list", "greedy"], [0], variations([1, 2]), evaluations=10)
    rows = json.loads(there.stdout)["rows"]
    assert [row | {"seconds": 0} for row in rows] == [run_trial(own).document() | {"seconds": 0} for own in trials]
    assert rows[0]["value"] == 6  # 1 + 2 + 3 on one core


def test_equal_calls_are_not_answered_from_dasks_memory(cluster):
    with ClusterExecutor(cluster.dask) as executor:
        futures = [executor.submit(os.urandom, 16) for _ in range(6)]
        assert len({future.result(PATIENCE) for future in futures}) == 6


def test_a_worker_killed_in_the_middle_costs_no_row_and_repeats_no_finished_one(cluster, tmp_path, caplog):
    doomed = cluster.pid("west")

    def noted(scenario, effort):
        """The doomed worker finishes two runs and hangs in its third. The other waits until that one is dead."""
        from simsched.planning.rules import file_order

        with Path(tmp_path, str(os.getpid())).open("a") as file:
            file.write(f"{effort.seed}\n")
        while not (tmp_path / "killed").exists():
            if os.getpid() == doomed and len((tmp_path / str(doomed)).read_text().split()) < 3:
                break
            time.sleep(0.05)
        return file_order.plan(scenario, effort)

    def seeds_on(pid):
        return [*map(int, path.read_text().split())] if (path := tmp_path / str(pid)).exists() else []

    trials, done = grid({"s": random_scenario(3)}, [Algorithm("noted", function=noted)], range(30)), []
    with ClusterExecutor(cluster.dask) as executor, ThreadPoolExecutor(1) as beside:
        journal = tmp_path / "journal"
        running = beside.submit(sweep, trials, executor=executor, journal=journal, progress=lambda n, _: done.append(n))
        try:
            until(lambda: len(seeds_on(doomed)) == 3 and 2 in done)
            until(lambda: not any(cluster.dask.has_what().values()))  # a release takes a moment to reach the scheduler
            cluster.kill("west")
        finally:
            (tmp_path / "killed").touch()
        rows = running.result(PATIENCE)

    assert [(row.seed, row.status) for row in rows] == [(seed, "ok") for seed in range(30)]
    assert sorted(seeds_on(doomed)[:2] + seeds_on(cluster.pid("east"))) == [*range(30)]
    assert len(journal.read_text().splitlines()) == 1 + 30
    assert "was lost; its unfinished runs start again on the others" in caplog.text
