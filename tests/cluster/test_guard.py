"""The guard of a host, when its batch's folder is deleted under it."""

import threading

from simsched.cluster.batches import guard, host_sync
from simsched.locks import take_lock
from support.daemon import PATIENCE


def test_a_released_host_keeps_neither_guard_nor_folder(monkeypatch):
    monkeypatch.setattr(guard, "_POLL_SECONDS", 0)  # so that it looks at the lock in the middle of the deletion
    for key in map(str, range(200)):
        folder = host_sync._hosted_folder(key)
        folder.mkdir(parents=True)
        host_sync._worker_locks[key] = take_lock(folder / host_sync.WORKER_LOCK, shared=True)
        guarding = threading.Thread(target=guard.guard, args=(folder, 1))
        guarding.start()
        host_sync.release_host(key)
        guarding.join(PATIENCE)
        assert not guarding.is_alive()
        assert not folder.exists()
