"""Setting CPU frequencies, and putting the settings back even after a crash.

Speed 1 is the highest frequency that a policy allowed before it was touched, because that is about
where jobs run, and are measured, under the usual governors.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Self

from simsched.hardware.policies import (
    GOVERNOR,
    MAX,
    MIN,
    SETSPEED,
    Policy,
    put_back,
    read_policies,
    write_limits,
    write_setting,
)
from simsched.hardware.sysfs import CPUS, ROOT, cpu_list, read_text
from simsched.home import home
from simsched.model import SimschedError, Speeds

JOURNAL_VERSION = 1
SETTLING_SECONDS = 0.2


def journal_path() -> Path:
    return home() / "cpufreq.json"


class Frequencies:
    """Sets speeds inside a `with` block. Entering it first undoes what a process that crashed left behind.

    A policy's settings go into `journal` before it is touched. A lock beside that file keeps two processes apart.
    """

    def __init__(self, journal: Path, root: Path = ROOT) -> None:
        self._journal = journal
        self._root = root
        self._lock: IO[str] | None = None
        self._saved: dict[str, dict[str, str]] = {}  # by policy
        self._wanted: dict[int, float] = {}  # by CPU
        self._set: dict[str, int] = {}  # by policy, while it differs from what was saved
        self.policies = read_policies(root)

    def obstacle(self, cpus: Iterable[int]) -> str | None:
        """Why these CPUs' frequencies cannot be set, or None if they can."""
        cpus = set(cpus)
        if not self.policies:
            return "the kernel offers no cpufreq policy, as is usual in a virtual machine"
        if missing := cpus - {cpu for policy in self.policies for cpu in policy.cpus}:
            return f"no cpufreq policy covers CPU {cpu_list(missing)}"
        for policy in self._covering(cpus):
            settings = (GOVERNOR, SETSPEED) if policy.userspace else (MIN, MAX)
            for name in settings:
                if not os.access(policy.folder / name, os.W_OK):
                    return f"this user may not write {policy.folder / name}"
        return None

    def speeds(self, cpus: Iterable[int]) -> Speeds:
        """The speeds that all these CPUs can take. A policy that lacks one of the levels rounds it up."""
        policies = self._covering(cpus)
        floor = max((policy.lowest / policy.nominal for policy in policies), default=1.0)
        with_steps = [policy for policy in policies if policy.steps]
        stepped = min(with_steps, key=lambda policy: len(policy.steps), default=None)
        if stepped is None:
            return Speeds.between(round(floor, 6), 1.0)
        levels = [step / stepped.nominal for step in stepped.steps]
        return Speeds.of([1.0, *(round(level, 6) for level in levels if level >= floor)])

    def set(self, cpus: Iterable[int], speed: float) -> float:
        """Ask for a speed, and return the one in force: CPUs that share a policy all run at the fastest one asked."""
        assert self._lock is not None, "set speeds inside a with block"
        cpus = tuple(cpus)
        self._wanted.update(dict.fromkeys(cpus, speed))
        for policy in self._covering(cpus):
            self._apply(policy)
        return self.in_force(cpus)

    def in_force(self, cpus: Iterable[int]) -> float:
        """The speed of the slowest of these CPUs."""
        speeds = (self._set.get(policy.folder.name, policy.nominal) / policy.nominal for policy in self._covering(cpus))
        return min(speeds, default=1.0)

    def are_shared(self, cpus: Iterable[int]) -> bool:
        """Whether any two of these CPUs must run at one frequency."""
        wanted = frozenset(cpus)
        return any(len(wanted.intersection(policy.cpus)) > 1 for policy in self.policies)

    def release(self, cpus: Iterable[int]) -> None:
        """These CPUs' job has ended. A policy that no job asks anything of gets its own settings back."""
        for policy in self._covering([cpu for cpu in cpus if self._wanted.pop(cpu, None) is not None]):
            self._apply(policy)

    def restore(self) -> None:
        """Put back every setting. The journal stays if one fails, so that a later process tries again."""
        failures = []
        for name, settings in self._saved.items():
            try:
                put_back(self._root / CPUS / "cpufreq" / name, settings)
            except SimschedError as error:
                failures.append(error)
        if failures:
            raise SimschedError(f"{failures[0]}; the settings to restore are kept in {self._journal}")
        self._await_limits()
        self._journal.unlink(missing_ok=True)
        self._saved = {}
        self._wanted = {}
        self._set = {}

    def __enter__(self) -> Self:
        import fcntl

        with contextlib.ExitStack() as undo:
            lock = undo.enter_context(self._journal.with_suffix(".lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SimschedError("another simsched process is setting the CPU frequencies") from None
            self._saved = self._left_behind()
            self.restore()
            undo.pop_all()
        self._lock = lock
        self.policies = read_policies(self._root)
        return self

    def __exit__(self, *error: object) -> None:
        assert self._lock is not None
        with self._lock:
            self._lock = None
            self.restore()

    def _await_limits(self) -> None:
        """Newer kernels apply a limit a moment after it is written. Until then, ours could be saved as the user's."""
        patience = time.monotonic() + SETTLING_SECONDS
        for name, settings in self._saved.items():
            folder = self._root / CPUS / "cpufreq" / name
            while time.monotonic() < patience and any(
                read_text(folder / limit) != settings[limit] for limit in (MIN, MAX) if limit in settings
            ):
                time.sleep(0.002)

    def _covering(self, cpus: Iterable[int]) -> list[Policy]:
        wanted = frozenset(cpus)
        return [policy for policy in self.policies if not wanted.isdisjoint(policy.cpus)]

    def _apply(self, policy: Policy) -> None:
        name = policy.folder.name
        frequency = policy.frequency(max((self._wanted[cpu] for cpu in policy.cpus if cpu in self._wanted), default=1))
        if frequency == policy.nominal:
            if self._set.pop(name, None):
                put_back(policy.folder, self._saved[name])
        elif self._set.get(name) != frequency:
            self._save(policy)
            if policy.userspace:
                write_setting(policy.folder / GOVERNOR, "userspace")
                write_setting(policy.folder / SETSPEED, frequency)
            else:
                write_limits(policy.folder, frequency, frequency)
            self._set[name] = frequency

    def _save(self, policy: Policy) -> None:
        if policy.folder.name in self._saved:
            return
        settings = {MIN: str(policy.lowest), MAX: str(policy.nominal)}
        if policy.userspace:
            settings = {GOVERNOR: read_text(policy.folder / GOVERNOR) or ""}
            if settings[GOVERNOR] == "userspace":
                settings[SETSPEED] = read_text(policy.folder / SETSPEED) or ""
        saved = self._saved | {policy.folder.name: settings}
        # No sync is needed: the settings do not outlive the kernel either.
        draft = self._journal.with_suffix(".new")
        draft.write_text(json.dumps({"version": JOURNAL_VERSION, "boot": self._boot(), "policies": saved}))
        draft.replace(self._journal)
        self._saved = saved

    def _left_behind(self) -> dict[str, dict[str, str]]:
        try:
            journal = json.loads(self._journal.read_text())
            if journal["version"] != JOURNAL_VERSION:
                raise ValueError(f"it has version {journal['version']}")
            policies = journal["policies"] if journal["boot"] == self._boot() else {}
            return {name: dict(settings) for name, settings in policies.items()}
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise SimschedError(
                f"{self._journal}: cannot read the saved frequency settings ({error});"
                " check them with `cpupower frequency-info`, then delete the file"
            ) from None

    def _boot(self) -> str | None:
        return read_text(self._root / "proc/sys/kernel/random/boot_id")
