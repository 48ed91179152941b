import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from simsched.experiments.sweeps import Algorithm, Budget, LocalProcesses, grid, sweep, variations
from simsched.model import Host, InputError, SimschedError, Speeds
from support.scenarios import scenario_of

FOUR = scenario_of(2, *[{"time": 3, "bus": 50}] * 3, {"time": 3, "bus": 100, "cores": 2})


class Counting(ThreadPoolExecutor):
    calls = 0

    def submit(self, *args):
        self.calls += 1
        return super().submit(*args)


def in_threads(trials, **options):
    with Counting(1) as executor:
        return sweep(trials, executor=executor, **options), executor.calls


def test_rows_come_in_the_grids_order_and_a_refusal_is_one():
    rows, _ = in_threads(grid({"four": FOUR}, ["list"], variations=variations(cores=[1, 2, 3], buses=[1])))
    assert [(row.cores, row.status) for row in rows] == [(1, "refused"), (2, "ok"), (3, "ok")]
    assert "needs 2 cores" in rows[0].message
    assert [row.value for row in rows[1:]] == pytest.approx([3 + 3 + 3, 3 * 1.5 + 3])


def test_a_budget_is_joules_or_a_share_of_the_energy_of_list():
    scenario = scenario_of(Host(1, speeds=Speeds.between(0.25, 1)), {"time": 8})
    budgets = [Budget(50, percent=True), Budget(2), Budget(1)]
    rows, _ = in_threads(grid({"one": scenario}, ["greedy"], variations=variations(budgets=budgets)))
    assert [row.energy_budget for row in rows] == [4, 2, 1]
    assert [row.value for row in rows[:2]] == pytest.approx([16, 32])  # 8 s × speed joules
    assert rows[2].status == "no plan"


def test_a_planners_exception_is_a_row_and_is_tried_again_on_resuming(tmp_path):
    trials = grid({"four": FOUR}, [Algorithm("broken", function=lambda scenario, effort: 1 / 0), "list"])
    rows, _ = in_threads(trials, journal=tmp_path / "journal")
    assert [row.status for row in rows] == ["failed", "ok"]
    assert "ZeroDivisionError" in rows[0].message
    assert in_threads(trials, journal=tmp_path / "journal") == (rows, 1)


def test_an_interrupted_sweep_resumes_where_it_stopped(tmp_path):
    trials, journal = grid({"four": FOUR}, ["list", "greedy"], seeds=range(3)), tmp_path / "journal"

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_threads(trials, journal=journal, progress=interrupt)
    with journal.open("a") as file:
        file.write('{"key": "cut off in mid-wri')
    whole, _ = in_threads(trials)
    assert in_threads(trials, journal=journal) == (whole, 4)
    assert in_threads(trials, journal=journal) == (whole, 0)


def test_a_journal_that_a_twin_sweep_deletes_is_begun_again(tmp_path):
    """It went on without a header, and the next run refused it."""
    trials, journal = grid({"four": FOUR}, ["list"], seeds=range(3)), tmp_path / "journal"
    rows, _ = in_threads(trials, journal=journal, progress=lambda done, _: done == 1 and journal.unlink())
    assert in_threads(trials, journal=journal) == (rows, 1)


def test_a_changed_scenario_is_not_taken_as_done(tmp_path):
    in_threads(grid({"four": FOUR}, ["list"]), journal=tmp_path / "journal")
    rows, calls = in_threads(grid({"four": replace(FOUR, jobs=FOUR.jobs[:1])}, ["list"]), journal=tmp_path / "journal")
    assert (rows[0].value, calls) == (3, 1)


@pytest.mark.parametrize("text", ["my notes\n", '{"format": "simsched sweep journal", "version": 2}\n'])
def test_a_file_that_is_no_journal_of_this_version_is_left_alone(tmp_path, text):
    (tmp_path / "notes").write_text(text)
    with pytest.raises(InputError, match="notes"):
        in_threads(grid({"four": FOUR}, ["list"]), journal=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == text


def test_processes_give_the_same_rows_as_threads_and_outlive_a_death():
    trials = grid({"four": FOUR}, ["list", "greedy"], seeds=[1, 2], evaluations=50)
    with LocalProcesses(2) as processes:
        death = processes.submit(os._exit, 9)
        assert sweep(trials, executor=processes) == in_threads(trials)[0]
        assert isinstance(death.exception(), SimschedError)


def test_an_interruption_ends_the_processes_at_once():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), LocalProcesses(1) as processes:
        processes.submit(os.getpid).result()
        processes.submit(time.sleep, 3600)
        processes.submit(time.sleep, 3600)
        time.sleep(0.05)
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before
