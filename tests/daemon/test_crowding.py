"""More clients than the daemon has file descriptors for."""

import json
import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest
import zmq

from simsched.client.client import DaemonClient
from simsched.client.keys import Keyring
from support.daemon import PATIENCE, until

HELD = "until test -e go; do sleep 0.05; done"


def start_with_files(daemon, soft, hard, *flags):
    return daemon.start(*flags, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)))


@pytest.mark.parametrize(("files", "count", "over_tcp"), [(48, 35, False), (48, 150, False), (64, 35, True)])
def test_waiting_clients_take_turns_and_others_get_through(daemon, tmp_path, files, count, over_tcp):
    Keyring(daemon.folder).add("laptop", tmp_path / "laptop.key")
    process = start_with_files(daemon, files, files, *(["--listen", "tcp://127.0.0.1:*"] if over_tcp else []))
    address = daemon.client.daemon()["listen"]
    batch = daemon.submit(HELD)
    answered = set()

    def wait(number):
        client = DaemonClient(address, key=tmp_path / "laptop.key", home=daemon.home)
        return client.wait(batch, PATIENCE, lambda _: answered.add(number), every=60 if number % 2 else 1).state

    with ThreadPoolExecutor(count) as threads:
        states = threads.map(wait, range(count))
        try:
            until(lambda: answered >= set(range(0, count, 2)))
            other = daemon.submit("sleep 600", "sleep 600", algorithm="greedy")
            assert daemon.command("status", other.id).returncode == 0
            assert daemon.command("cancel", other.id).returncode == 0
            assert daemon.wait(other).state == "cancelled"
        finally:
            (daemon.work / "go").touch()
        assert list(states) == ["done"] * count
    assert (process.poll(), daemon.client.daemon()["problem"]) == (None, None)


def test_plain_zeromq_clients_get_a_true_answer(daemon):
    process = start_with_files(daemon, 48, 48)
    batch = daemon.submit(HELD)
    with ExitStack() as stack, daemon.folder.socket_path() as path:
        clients = [stack.enter_context(zmq.Context.instance().socket(zmq.REQ)) for _ in range(35)]
        poller = zmq.Poller()
        for client in clients:
            client.linger = 0
            client.connect(f"ipc://{path}")
            client.send_json({"protocol": 1, "op": "wait", "batch": batch.id})
            poller.register(client, zmq.POLLIN)
        for _ in range(25):  # the last ones find room, and go on waiting
            client = poller.poll(PATIENCE * 1000)[0][0]
            assert json.loads(client.recv())["result"]["finished"] is None
            poller.unregister(client)
            client.close()
    assert process.poll() is None


def test_connections_that_say_nothing_lose_their_place(daemon):
    process = start_with_files(daemon, 48, 48)
    with ExitStack() as stack, daemon.folder.socket_path() as path:
        for _ in range(8):
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(path)
        assert daemon.run("true").state == "done"
    assert process.poll() is None


def test_large_requests_and_answers_pass_whole_and_so_does_the_last(daemon):
    process = start_with_files(daemon, 64, 64)
    padding = {f"PADDING_{number}": "x" * 100_000 for number in range(8)}
    batch = daemon.run("/usr/bin/seq 500000", env=padding)
    assert daemon.output(batch).split() == [b"%d" % number for number in range(1, 500_001)]
    assert daemon.client.stop_daemon()["pid"] == process.pid


def test_a_low_soft_limit_is_raised(daemon):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    process = start_with_files(daemon, 48, hard)
    assert psutil.Process(process.pid).rlimit(resource.RLIMIT_NOFILE) == (hard, hard)
