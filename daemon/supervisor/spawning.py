"""Starting one command as the user's shell would.

This calls posix_spawn through ctypes. `subprocess` costs a third of what a trivial job does, and `os.posix_spawn`
cannot name the two signals that glibc would leave ignored in the child. What the call cannot set, the child inherits
from this process, which has one thread and changes itself for the moment.
"""

import ctypes
import errno
import os
from collections.abc import Collection
from typing import Any

from .processes import mark_children

SHELL = "/bin/sh"
POSIX_SPAWN_SETSIGDEF, POSIX_SPAWN_SETSIGMASK, POSIX_SPAWN_SETSID = 0x04, 0x08, 0x80
OPAQUE_BYTES, SIGNAL_SET_BYTES = 1024, 128


class Unstartable(Exception):
    def __init__(self, reason: str, status: int = 126) -> None:
        super().__init__(reason)
        self.status = status  # as a shell gives it


def _strings(words: Collection[bytes]) -> ctypes.Array[ctypes.c_char_p]:
    array = (ctypes.c_char_p * (len(words) + 1))()
    array[:-1] = [*words]
    return array


def _entries(variables: dict[str, str]) -> dict[str, bytes]:
    return {name: f"{name}={value}".encode(errors="surrogateescape") for name, value in variables.items()}


class Spawner:
    """Every descriptor of this process closes on exec, so a job has only the three that it is given."""

    def __init__(self) -> None:
        self._own_cpus = os.sched_getaffinity(0)
        self._base: dict[str, bytes] = {}
        self._nothing = os.open(os.devnull, os.O_RDONLY)
        self._output = os.dup(self._nothing)
        self._libc = libc = ctypes.CDLL(None)
        self._actions, self._attributes = ((ctypes.c_long * (OPAQUE_BYTES // 4))() for _ in range(2))
        libc.posix_spawn_file_actions_init(self._actions)
        for target, source in enumerate((self._nothing, self._output, self._output)):
            libc.posix_spawn_file_actions_adddup2(self._actions, source, target)
        libc.posix_spawnattr_init(self._attributes)
        libc.posix_spawnattr_setsigdefault(self._attributes, b"\xff" * SIGNAL_SET_BYTES)
        libc.posix_spawnattr_setsigmask(self._attributes, bytes(SIGNAL_SET_BYTES))
        flags = POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSID
        libc.posix_spawnattr_setflags(self._attributes, ctypes.c_short(flags))

    def use_environment(self, variables: dict[str, str]) -> None:
        """Set what the `env` of later orders is added to. The daemon has checked that it can be encoded."""
        self._base = _entries(variables)

    def spawn(self, order: dict[str, Any], log: int) -> int:
        """Start the order's command and return its pid, which the caller must reap."""
        own_umask = os.umask(order["umask"])
        try:
            self._become(order, log)
            return self._start(order["argv"], self._base | _entries(order["env"]))
        except ValueError:
            raise Unstartable("its command, directory or variables hold a character that is not Unicode") from None
        finally:
            os.sched_setaffinity(0, self._own_cpus)
            os.dup2(self._nothing, self._output, inheritable=False)
            os.chdir("/")
            os.umask(own_umask)

    def _become(self, order: dict[str, Any], log: int) -> None:
        mark_children(order["launch"])
        os.dup2(log, self._output, inheritable=False)
        try:
            os.chdir(order["cwd"])
        except OSError as error:
            raise Unstartable(f"cannot enter the directory {order['cwd']!r}: {error.strerror}") from None
        try:
            os.sched_setaffinity(0, order["cpus"])  # so the job never runs an instruction elsewhere
        except OSError:
            raise Unstartable(f"the daemon may no longer use the CPUs {order['cpus']}") from None

    def _start(self, argv: list[str], environment: dict[str, bytes]) -> int:
        words, pid = [word.encode(errors="surrogateescape") for word in argv], ctypes.c_int()
        if b"/" not in words[0]:  # it is looked for on the caller's PATH
            os.putenv(b"PATH", environment["PATH"][len("PATH=") :] if "PATH" in environment else os.defpath.encode())
        code = self._libc.posix_spawnp(
            ctypes.byref(pid),
            words[0],
            self._actions,
            self._attributes,
            _strings(words),
            _strings(environment.values()),
        )
        if code == errno.ENOEXEC and argv[0] != SHELL:  # a script without #!
            return self._start([SHELL, "-c", 'exec "$@"', "sh", *argv], environment)
        if code:
            raise Unstartable(f"cannot run {argv[0]!r}: {os.strerror(code)}", 127 if code == errno.ENOENT else 126)
        return pid.value
