"""Background work is waited for, and helpers are left running."""

import os
import re
import shutil
import signal

import psutil
import pytest

from simsched_daemon.supervisor.messages import EndOrder

SERVER = "import socket, time; s = socket.create_server(('127.0.0.1', 0)); time.sleep(300)"


def helpers_of(record):
    return [int(pid) for pid in re.findall(r"\(pid (\d+)\)", record["reason"])]


def succeeded(record):
    return record["status"] == 0 and "cause" not in record


def test_background_work_is_done_when_the_job_is(supervisor):
    work = "sleep 1.2; touch $OK"
    lines = [
        "sleep 1.2 &> one.log && touch $OK",
        f"({work}) &",
        f"( ({work}) >/dev/null 2>&1 & )",
        f"nohup sh -c '{work}' >/dev/null 2>&1 &",
        f"setsid sh -c '{work}' >/dev/null 2>&1 &",
        f"bash -mc '({work}) & disown'",
        f"bash -c 'echo x > >(cat; {work})'",
        "$PYTHON -c 'import multiprocessing as m; m.get_context(\"spawn\").Lock()'; touch $OK",
    ]
    launches = [supervisor.start(f"export OK=ok{number}; {line}") for number, line in enumerate(lines)]
    for number, launch in enumerate(launches):
        record = supervisor.wait(launch)
        assert succeeded(record) and "reason" not in record
        assert supervisor.files(f"ok{number}")
    assert supervisor.ended[launches[0]]["spans"][0][1] >= 1.2


def test_timeout_and_cancel_apply_to_background_work(supervisor):
    timed = supervisor.start("(sleep 300; touch step) &", timeout=0.5)
    cancelled = supervisor.start("setsid sh -c 'touch ready; sleep 300; touch step' & sleep 300 &")
    supervisor.wait_for_files("ready")
    supervisor.send(EndOrder(cancelled, "enough"))
    assert (supervisor.wait(timed)["cause"], supervisor.wait(cancelled)["cause"]) == ("timeout", "cancelled")
    assert (supervisor.files("step"), psutil.Process(supervisor.process.pid).children()) == ([], [])


def test_a_failure_in_the_background_is_remarked_on(supervisor):
    record = supervisor.run("(while kill -0 $$ 2>/dev/null; do sleep 0.01; done; exit 3) &")
    assert succeeded(record)
    assert "exit code 3" in record["reason"]


def test_idle_helpers_are_left_running_and_idle_work_is_not(supervisor):
    lines = [
        "setsid sleep 300 &",
        "nohup sleep 300 >/dev/null 2>&1 &",
        "setsid -f sleep 300 | cat &",
        f'($PYTHON -S -c "{SERVER}"; true) &',
        "setsid sh -c 'until [ -e go ]; do sleep 0.3; done; head -c 999999 /dev/zero && touch wrote' &",
    ]
    script = supervisor.start("nohup sh -c 'until [ -e go ]; do sleep 1; done' >/dev/null 2>&1 &")
    work = supervisor.start("setsid sleep 300 & echo $! > helper; (until [ -e go ]; do sleep 0.3; done) &")
    records = [supervisor.wait(launch) for launch in [supervisor.start(line) for line in lines]]
    helpers = [pid for record in records[:-1] for pid in helpers_of(record)]
    try:
        assert all(map(succeeded, records))
        assert all(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE for pid in helpers)
        for launch in (script, work):
            supervisor.send(EndOrder(launch, "enough"))
            assert supervisor.wait(launch)["cause"] == "cancelled"
        supervisor.process.terminate()
        supervisor.process.wait()
    finally:
        (supervisor.folder / "go").touch()
        for pid in reversed(helpers):
            if psutil.pid_exists(pid):
                os.kill(pid, signal.SIGKILL)
    supervisor.wait_for_files("wrote")  # a helper can write although the supervisor is gone


@pytest.mark.skipif(not shutil.which("ssh-agent"), reason="needs ssh-agent")
def test_an_agent_keeps_serving_after_its_job(supervisor):
    record = supervisor.run("ssh-agent -a agent.sock")
    (agent,) = helpers_of(record)
    try:
        assert succeeded(record)
        assert b"no identities" in supervisor.output(supervisor.run("SSH_AUTH_SOCK=agent.sock ssh-add -l"))
    finally:
        os.kill(agent, signal.SIGTERM)
