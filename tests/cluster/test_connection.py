import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from simsched.cluster.connection import check_address, connect, with_workers
from simsched.model import InputError, SimschedError
from support.daemon import PATIENCE, until


def run_main(prelude, *arguments):
    code = f"import sys, atexit; {prelude}; from simsched.cli.main import main; main()"
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)


def test_a_local_cluster_listens_on_loopback_alone_and_asks_for_keys():
    pytest.importorskip("distributed")
    before = dict(os.environ)
    with with_workers("local", processes=1) as client:
        processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
        listening = {c.laddr for own in processes for c in own.net_connections() if c.status == psutil.CONN_LISTEN}
        assert {address.ip for address in listening} == {"127.0.0.1"}
        assert any(f":{address.port}/" in client.dashboard_link for address in listening)
        assert client.scheduler.address.startswith("tls://") and client.security.require_encryption
        assert dict(os.environ) == before  # Dask's thread counts would reach whatever this process submits


def test_ctrl_c_while_a_local_cluster_starts_is_quiet():
    pytest.importorskip("distributed")
    command = [sys.executable, "-m", "simsched", "sweep", "energy", "--seeds", "1-20", "--cluster", "local"]
    sweep = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    until(lambda: len(psutil.Process(sweep.pid).children()) > 1)  # the resource tracker, and a worker
    os.killpg(sweep.pid, signal.SIGINT)
    assert "Traceback" not in sweep.communicate(timeout=PATIENCE)[1]
    assert sweep.returncode == 130


@pytest.mark.parametrize("command", ["plan", "sweep", "submit"])
def test_without_the_extra_the_flag_says_what_to_install(command):
    ran = run_main("sys.modules['distributed'] = None", command, "bus-contention", "--cluster", "local")
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert "pip install '.[cluster]'" in ran.stderr


def test_status_loads_nothing_heavy():
    ran = run_main("atexit.register(lambda: print({'dask', 'numpy', 'numba'} & set(sys.modules)))", "status")
    assert ran.returncode == 0 and ran.stdout.endswith("set()\n")


@pytest.mark.parametrize("address", ["", "lokal", "http://127.0.0.1:1", "tcp://127.0.0.1", "127.0.0.1:99999"])
def test_a_malformed_address_is_bad_input(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="takes local, tcp://HOST:PORT or tls://HOST:PORT"):
        check_address(address)


def test_an_absent_scheduler_and_missing_certificates_are_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.2s")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(SimschedError, match=f"cannot reach a Dask scheduler at {place}"), connect(place):
            pass
        with pytest.raises(InputError, match="needs certificates"), connect(f"tls://{place}"):
            pass
