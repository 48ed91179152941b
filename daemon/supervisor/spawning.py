"""Starting one command as the user's shell would.

This calls posix_spawn through ctypes. `subprocess` costs a third of what a trivial job does, and `os.posix_spawn`
cannot name the two signals that glibc would leave ignored in the child. What the call cannot set, the child inherits
from this process, which has one thread and changes itself for the moment. Niceness and most limits could not be
changed back, or would harm this process, so a job that needs other ones is started with the slower fork.
"""

# Importing pathlib would slow the supervisor's start.
# ruff: noqa: PTH112, PTH113

import ctypes
import errno
import os
import resource
import signal
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from simsched.hardware.limits import RESOURCES, Limits, lower_limit, own_ceilings, own_limits, own_niceness
from simsched.system_errors import cause_of

from .messages import StartOrder
from .processes import set_mark

SHELL = "/bin/sh"
POSIX_SPAWN_SETSIGDEF = 0x04
POSIX_SPAWN_SETSIGMASK = 0x08
POSIX_SPAWN_SETSID = 0x80
OPAQUE_BYTES = 1024
SIGNAL_SET_BYTES = 128
MOST_OPEN_FILES = 1 << 20

# Statuses as a shell gives them.
CANNOT_RUN = 126
NOT_FOUND = 127

# Soft limits that this process can take on while it starts a job, without harm to itself.
_HARMLESS_LIMITS = frozenset({"core", "fsize", "memlock", "msgqueue", "nofile", "rss"})

_CStrings = ctypes.Array[ctypes.c_char_p]


class Unstartable(Exception):
    def __init__(self, reason: str, status: int = CANNOT_RUN) -> None:
        super().__init__(reason)
        self.status = status


def _strings(words: Collection[bytes]) -> _CStrings:
    array = (ctypes.c_char_p * (len(words) + 1))()
    array[:-1] = [*words]
    return array


def _entry(name: str, value: str) -> bytes:
    return f"{name}={value}".encode(errors="surrogateescape")


class _Environment:
    """The variables as the kernel takes them. From one job to the next, only those that differ are written."""

    def __init__(self, base: dict[str, str]) -> None:
        self._base = base
        self._added: dict[str, str] = {}
        self._unset: list[str] | None = None
        self._lay_out({})

    @property
    def path(self) -> bytes:
        return self._added.get("PATH", self._base.get("PATH", os.defpath)).encode(errors="surrogateescape")

    def add(self, added: dict[str, str], unset: list[str] | None) -> None:
        """Put these changes in the place of those that were made before."""
        if added.keys() != self._added.keys() or unset != self._unset:
            self._unset = unset
            self._lay_out(added)
            return
        changed = {name: _entry(name, value) for name, value in added.items() - self._added.items()}
        for name, entry in changed.items():
            self.array[self._places[name]] = entry
        self._added = added

    def _lay_out(self, added: dict[str, str]) -> None:
        variables = self._base | added
        for name in self._unset or ():
            variables.pop(name, None)
        self.array = _strings([_entry(name, value) for name, value in variables.items()])
        self._places = {name: place for place, name in enumerate(variables)}
        self._added = added


def _set_limits(limits: Limits) -> None:
    for name, limit in limits.items():
        try:  # noqa: SIM105 (`suppress` would cost more than the call, for every job)
            resource.setrlimit(RESOURCES[name], limit)
        except (ValueError, OSError):
            pass


def _move_to(cpus: Collection[int]) -> None:
    if os.sched_getaffinity(0) != set(cpus):
        os.sched_setaffinity(0, cpus)


class Spawner:
    """The starter of jobs' processes. Every descriptor here closes on exec, so a job has only its own three."""

    def __init__(self) -> None:
        self.cpus = os.sched_getaffinity(0)
        self._inherited_limits = own_limits()  # for an order that states none
        most_files = self._inherited_limits["nofile"][1]
        largest_file = self._inherited_limits["fsize"][1]
        _set_limits({"nofile": (lower_limit(most_files, MOST_OPEN_FILES), most_files)})
        _set_limits({"fsize": (largest_file, largest_file)})
        self.limits = own_limits()
        self._niceness = own_niceness()
        self._asked: object = None  # the limits and niceness of the last order, which the next two follow from
        self._job_limits: Limits = {}  # those that differ from this process's
        self._replaced_limits: Limits = {}
        self._must_fork = False
        self._job_niceness: int | None = None  # None if it is this process's
        self._environment = _Environment({})
        self._nothing = os.open(os.devnull, os.O_RDONLY)
        self._streams = (self._nothing, os.dup(self._nothing), os.dup(self._nothing))
        self._libc = libc = ctypes.CDLL(None, use_errno=True)
        self._actions = ctypes.create_string_buffer(OPAQUE_BYTES)
        self._attributes = ctypes.create_string_buffer(OPAQUE_BYTES)
        libc.posix_spawn_file_actions_init(self._actions)
        for target, source in enumerate(self._streams):
            libc.posix_spawn_file_actions_adddup2(self._actions, source, target)
        libc.posix_spawnattr_init(self._attributes)
        libc.posix_spawnattr_setsigdefault(self._attributes, b"\xff" * SIGNAL_SET_BYTES)
        libc.posix_spawnattr_setsigmask(self._attributes, bytes(SIGNAL_SET_BYTES))
        flags = POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSID
        libc.posix_spawnattr_setflags(self._attributes, ctypes.c_short(flags))
        self._ignored_signals = [
            number for number in range(1, signal.NSIG) if signal.getsignal(number) == signal.SIG_IGN
        ]

    def use_environment(self, variables: dict[str, str]) -> None:
        """Set what the `env` of later orders is added to. The daemon has checked that it can be encoded."""
        self._environment = _Environment(variables)

    def move_to(self, cpus: Collection[int]) -> None:
        """Run this process on these CPUs, unless its cpuset has lost them."""
        with suppress(OSError):
            _move_to(cpus)

    def spawn(self, order: StartOrder, output: int, errors: int, next_cpus: Collection[int]) -> int:
        """Start the order's command and return its pid, which the caller must reap. Then move to `next_cpus`.

        Raises Unstartable if the fault is the job's, and OSError if the machine has no room for a process.
        """
        self._choose_limits(order.limits, order.nice)
        previous_umask = os.umask(order.umask)
        try:
            self._take_on_settings_of(order, output, errors)
            self._environment.add(order.env, order.unset)
            return self._start(order.argv, order.fallback)
        except ValueError:
            raise Unstartable("its command, directory or variables hold a character that is not Unicode") from None
        finally:
            set_mark(resource.RLIM_INFINITY)
            self.move_to(next_cpus)
            for stream in self._streams[1:]:
                os.dup2(self._nothing, stream, inheritable=False)
            os.chdir("/")
            os.umask(previous_umask)

    def _choose_limits(self, limits: Mapping[str, Sequence[int]] | None, nice: int | None) -> None:
        if (limits, nice) == self._asked:
            return
        self._asked = (limits, nice)
        # This process may have less than the daemon, if it is older.
        granted, nice, _ = own_ceilings().nearest(limits, nice)
        wanted = self._inherited_limits | granted
        self._job_limits = {name: limit for name, limit in wanted.items() if limit != self.limits[name]}
        self._job_niceness = None if nice == self._niceness else nice
        self._replaced_limits = {name: self.limits[name] for name in self._job_limits}
        self._must_fork = self._job_niceness is not None or any(
            name not in _HARMLESS_LIMITS or hard != self.limits[name][1] for name, (_, hard) in self._job_limits.items()
        )

    def _take_on_settings_of(self, order: StartOrder, output: int, errors: int) -> None:
        set_mark(order.launch)
        os.dup2(output, self._streams[1], inheritable=False)
        os.dup2(errors, self._streams[2], inheritable=False)
        try:
            os.chdir(order.cwd)
        except OSError as error:
            raise Unstartable(f"cannot enter the directory {order.cwd!r}: {cause_of(error)}") from None
        try:
            _move_to(order.cpus)  # so the job never runs an instruction elsewhere
        except OSError:
            raise Unstartable(f"the daemon may no longer use the CPUs {order.cpus}") from None

    def _start(self, argv: list[str], fallback: list[str] | None) -> int:
        words = [word.encode(errors="surrogateescape") for word in argv]
        if b"/" not in words[0]:  # it is looked for on the caller's PATH
            os.putenv(b"PATH", self._environment.path)
        start = self._fork if self._must_fork else self._posix_spawn
        try:
            return start(_strings(words), self._environment.array)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EMFILE, errno.ENFILE):
                raise
            if fallback:
                return self._start(fallback, None)
            if error.errno == errno.ENOEXEC and argv[0] != SHELL:  # a script without #!
                return self._start([SHELL, "-c", 'exec "$@"', "sh", *argv], None)
            raise _unstartable(argv[0], error) from None

    def _posix_spawn(self, words: _CStrings, environment: _CStrings) -> int:
        pid = ctypes.c_int()
        _set_limits(self._job_limits)
        code = self._libc.posix_spawnp(ctypes.byref(pid), words[0], self._actions, self._attributes, words, environment)
        _set_limits(self._replaced_limits)
        if code:
            raise OSError(code, os.strerror(code))
        return pid.value

    def _fork(self, words: _CStrings, environment: _CStrings) -> int:
        """Start a process with fork and exec.

        It reports a failure through a pipe, which closes if the program starts.
        """
        execute = self._libc.execvpe
        reader, writer = os.pipe()
        try:
            try:
                pid = os.fork()
                if pid == 0:
                    try:
                        self._prepare_child()
                        execute(words[0], words, environment)
                        os.write(writer, bytes([ctypes.get_errno()]))
                    finally:
                        os._exit(CANNOT_RUN)
            finally:
                os.close(writer)
            failure = os.read(reader, 1)
        finally:
            os.close(reader)
        if failure:
            os.waitpid(pid, 0)
            raise OSError(failure[0], os.strerror(failure[0]))
        return pid

    def _prepare_child(self) -> None:
        os.setsid()
        for target, source in enumerate(self._streams):
            os.dup2(source, target)
        for number in self._ignored_signals:
            signal.signal(number, signal.SIG_DFL)
        if self._job_niceness is not None:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, 0, self._job_niceness)
        _set_limits(self._job_limits)


def _unstartable(program: str, error: OSError) -> Unstartable:
    if error.errno == errno.E2BIG:
        return Unstartable(f"cannot run {program!r}: its arguments and variables are longer than the system allows")
    if error.errno == errno.EACCES and "/" in program and os.path.isdir(program):
        return Unstartable(f"cannot run {program!r}: it is a folder")
    if error.errno != errno.ENOENT:
        return Unstartable(f"cannot run {program!r}: {cause_of(error)}")
    if "/" in program and os.path.isfile(program):
        return Unstartable(f"cannot run {program!r}: the interpreter that it names does not exist", NOT_FOUND)
    return Unstartable(f"cannot run {program!r}: {cause_of(error)}", NOT_FOUND)
