"""A real supervisor for tests, with the test in the daemon's place."""

import itertools
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from msgspec.structs import replace

from simsched.hardware.limits import LOWEST_LAUNCH
from simsched_daemon.supervisor.messages import Channel, StartOrder, UsageSample

PATIENCE = 90  # seconds, for a machine that is very busy


class SupervisorProcess:
    """`wrapper` is a command that ends by executing its arguments. Jobs run in `folder`, and log to `logs`."""

    def __init__(self, folder, wrapper=(), logs=None):
        self.folder = Path(folder)
        self.logs = Path(logs or self.folder / "logs")
        self.ended = {}
        self.usage = []
        self._wrapper = wrapper
        self._launches = itertools.count(LOWEST_LAUNCH | int.from_bytes(os.urandom(7)))
        self.begin()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.terminate()
        self.process.wait(PATIENCE)
        self._channel.stream.close()

    def begin(self):
        stream = socket.socket(socket.AF_UNIX)
        with socket.socket(socket.AF_UNIX) as listener, tempfile.TemporaryDirectory() as private:
            listener.bind(f"{private}/socket")  # the test's own folder may have too long a name
            listener.listen()
            command = [*self._wrapper, sys.executable, "-P", "-m", "simsched_daemon.supervisor", "no-journal", "/"]
            self.process = subprocess.Popen(command, stdin=listener.fileno(), cwd=self.folder, start_new_session=True)
            stream.connect(listener.getsockname())
        self._channel = Channel(stream)
        self.greeting = None
        self.until(lambda: self.greeting)

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()
        self._channel.stream.close()

    def send(self, order):
        self._channel.queue(order)
        self._channel.flush()

    def start(self, command, timeout=None, apart=False, **fields):
        """A line runs in /bin/sh. `apart` keeps standard error apart. Returns the launch."""
        launch = next(self._launches)
        order = StartOrder(
            launch=launch,
            job=[0, 1],
            origin=time.monotonic(),
            argv=["/bin/sh", "-c", command] if isinstance(command, str) else command,
            cwd=str(self.folder),
            env={"PATH": os.environ["PATH"], "PYTHON": sys.executable},
            umask=0o022,
            log=str(self.logs / f"{launch}.log"),
            cpus=sorted(os.sched_getaffinity(0)),
            timeout=timeout,
            note=None,
            errors=str(self.logs / f"{launch}.err") if apart else None,
        )
        self.send(replace(order, **fields))
        return launch

    def until(self, condition):
        """Listen until the condition's first true value, and return it."""
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            self._channel.flush()
            select.select([self._channel.stream], [], [], 0.01)
            for message in self._channel.receive() or ():
                if "version" in message:
                    self.greeting = message
                elif "usage" in message:
                    self.usage += [UsageSample(*row) for row in message["usage"]]
                elif "recalled" not in message:
                    record = message.get("followed", message)
                    self.ended[record["launch"]] = record
        return value

    def wait(self, launch):
        return self.until(lambda: self.ended.get(launch))

    def wait_for_files(self, *names):
        self.until(lambda: all((self.folder / name).exists() for name in names))

    def run(self, command, **options):
        return self.wait(self.start(command, **options))

    def output(self, launch, suffix="log"):
        """`launch` may be its record."""
        path = self.logs / f"{launch['launch'] if isinstance(launch, dict) else launch}.{suffix}"
        return path.read_bytes() if path.exists() else b""

    def files(self, pattern):
        return sorted(path.name for path in self.folder.glob(pattern))


@pytest.fixture
def supervisor(tmp_path):
    with SupervisorProcess(tmp_path) as started:
        yield started
