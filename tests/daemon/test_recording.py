"""An answer that waits for the disk also waits for the scheduler, which may have to recall jobs first."""

import time

import pytest

from simsched.client.folder import Folder
from simsched.store.packing import pack
from simsched.store.writer import Store
from simsched_daemon.launching.launcher import Launcher
from simsched_daemon.launching.power import Throttle
from simsched_daemon.loop import Loop
from simsched_daemon.recording import LONGEST_LAG, Recorder


def write_by_timer(loop, recorder):
    time.sleep(LONGEST_LAG)
    loop.turn()


def write_for_a_reader(loop, recorder):
    recorder.write_before_reading()
    loop.continue_tasks()


@pytest.mark.parametrize("write_early", [write_by_timer, write_for_a_reader])
def test_a_write_before_the_next_decision_lets_no_answer_go(tmp_path, write_early):
    folder, loop, answers = Folder(tmp_path), Loop(), []
    folder.make()
    store = Store(folder)
    recorder = Recorder(loop, folder, store, Launcher(loop, folder, Throttle(False, tmp_path)), [])

    async def answer():
        store.put_document(1, "plan", pack([b"{}"]))
        await recorder.wait_until_on_disk()
        answers.append("stored")

    store.put_document(1, "run", pack([b"{}"]))
    recorder.write_if_due()  # which sets the timer
    loop.start(answer())
    write_early(loop, recorder)
    assert not store.changed
    assert answers == []
    recorder.write_if_due()
    loop.continue_tasks()
    assert answers == ["stored"]
