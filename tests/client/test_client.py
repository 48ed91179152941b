"""Finding, starting and recognising a daemon."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import zmq

from simsched.client.client import DaemonClient
from simsched.client.folder import Folder
from simsched.client.keys import Keyring, read_key
from simsched.client.messages import VersionError
from simsched.model import InputError
from support.daemon import PATIENCE, Daemon


def test_ten_submits_on_a_cold_start_end_with_one_daemon(tmp_path):
    with Daemon(tmp_path) as daemon, ThreadPoolExecutor(10) as threads:
        batches = list(threads.map(lambda n: daemon.run(f"echo {n} >> ran"), range(10)))
        assert sorted(int(batch.id) for batch in batches) == list(range(1, 11))
        assert sorted(daemon.lines("ran")) == list("0123456789")
        assert daemon.folder.log.read_text().count(" serves ") == 1


def test_asking_about_an_unused_home_starts_nothing(tmp_path):
    client = DaemonClient(home=tmp_path / "new")
    assert (client.batches(), client.clean(), client.daemon(), client.stop_daemon()) == ([], [], None, None)
    with pytest.raises(InputError, match="no batch '1'"):
        client.status(1)
    assert not (tmp_path / "new").exists()


@contextmanager
def answering(reply):
    """A stand-in for a daemon of another release, which answers once."""
    folder = Folder()
    folder.make()
    with zmq.Context.instance().socket(zmq.ROUTER) as router, folder.socket_path() as path:
        router.rcvtimeo = PATIENCE * 1000
        router.bind(f"ipc://{path}")
        answer = json.dumps(reply).encode()
        thread = threading.Thread(target=lambda: router.send_multipart([router.recv_multipart()[0], answer]))
        thread.start()
        yield DaemonClient()
        thread.join()


def test_a_daemon_of_another_protocol_is_named():
    with (
        answering({"protocol": 99, "version": "9.0"}) as client,
        pytest.raises(VersionError, match=r"simsched 9\.0 \(protocol 99\).*simsched daemon stop"),
    ):
        client.batches()


def test_a_daemon_of_another_release_is_used_with_a_warning(caplog):
    with answering({"protocol": 1, "version": "0.0.1", "result": []}) as client:
        assert client.batches() == []
    assert "the daemon is simsched 0.0.1" in caplog.text


def test_keys_are_private_and_never_overwritten(tmp_path):
    keyring = Keyring(Folder())
    keyring.add("a", tmp_path / "a.key")
    key = read_key(tmp_path / "a.key")
    assert (keyring.allowed(), key.server) == ({"a": key.public}, keyring.server().public)
    assert (tmp_path / "a.key").stat().st_mode & 0o077 == 0
    for name, file, cause in [("a", "b.key", "already"), ("b", "a.key", "in the way"), ("../b", "b.key", "letters")]:
        with pytest.raises(InputError, match=cause):
            keyring.add(name, tmp_path / file)
    assert read_key(tmp_path / "a.key") == key


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1, "public": "x", "secret": "y", "server": 3}'])
def test_a_bad_key_file_is_named(tmp_path, text):
    (tmp_path / "bad.key").write_text(text)
    with pytest.raises(InputError, match=r"bad\.key: not a key file"):
        read_key(tmp_path / "bad.key")


@pytest.mark.parametrize(
    "refusal",
    [
        "bad request: Object contains unknown field `limits` - at `$.context`",
        "bad request: Invalid value 'append' - at `$.op`",
        "job 'a': 'shell' is not a key of a job",
    ],
)
def test_an_older_daemon_that_lacks_a_key_is_to_be_restarted(refusal):
    reply = {"protocol": 1, "version": "0.0.1", "error": {"kind": "input", "message": refusal}}
    with answering(reply) as client, pytest.raises(VersionError, match="simsched daemon stop"):
        client.batches()
