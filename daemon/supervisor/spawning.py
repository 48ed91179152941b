"""Starting one command as the user's shell would."""

import errno
import os
import subprocess
from typing import Any

from simsched_daemon.supervisor.processes import mark_children

SHELL = "/bin/sh"


class Unstartable(Exception):
    def __init__(self, reason: str, status: int = 126) -> None:
        super().__init__(reason)
        self.status = status  # as a shell gives it


class Spawner:
    def __init__(self) -> None:
        self._own_cpus = os.sched_getaffinity(0)
        self._nothing = os.open(os.devnull, os.O_RDONLY)
        self._base: dict[str, str] = {}

    def use_environment(self, variables: dict[str, str]) -> None:
        """Set what the `env` of later orders is added to."""
        self._base = variables

    def spawn(self, order: dict[str, Any], log: int) -> int:
        """Start the order's command and return its pid, which the caller must reap."""
        mark_children(order["launch"])
        try:
            os.sched_setaffinity(0, order["cpus"])  # inherited, so the job never runs an instruction elsewhere
        except OSError:
            raise Unstartable(f"the daemon may no longer use the CPUs {order['cpus']}") from None
        try:
            return self._start(order["argv"], order, log)
        except OSError as error:
            if error.filename == order["cwd"]:
                raise Unstartable(f"cannot enter the directory {order['cwd']!r}: {error.strerror}") from None
            status = 127 if error.errno == errno.ENOENT else 126
            raise Unstartable(f"cannot run {order['argv'][0]!r}: {error.strerror}", status) from None
        except ValueError as error:
            raise Unstartable(f"cannot run {order['argv'][0]!r}: {error}") from None
        finally:
            os.sched_setaffinity(0, self._own_cpus)

    def _start(self, argv: list[str], order: dict[str, Any], log: int) -> int:
        try:
            # Not posix_spawn: glibc's leaves two real-time signals ignored in the child. This too uses vfork.
            child = subprocess.Popen(
                argv,
                stdin=self._nothing,
                stdout=log,
                stderr=log,
                cwd=order["cwd"],
                env=self._base | order["env"],
                umask=order["umask"],
                start_new_session=True,
            )
        except OSError as error:
            if error.errno != errno.ENOEXEC or argv[0] == SHELL:
                raise
            return self._start([SHELL, "-c", 'exec "$@"', "sh", *argv], order, log)  # a script without #!
        child.returncode = 0  # or the object would reap it
        return child.pid
