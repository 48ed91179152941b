"""Looking at the files that commands name, within a time budget.

Only programs and scripts are opened, and only if they are regular files. A call on a dead mount may never return, so
`within_budget` runs the caller's work on a thread that can be left behind.
"""

# A Path costs more than the call that it makes, and this runs for every word of every job.
# ruff: noqa: PTH116, PTH118, PTH123

import fnmatch
import hashlib
import os
import re
import stat
import threading
from collections.abc import Callable, Mapping
from time import monotonic

import msgspec

MOST_ENTRIES = 5000  # of one folder or pattern; the size of a larger one is that of the entries seen
FOLDER_SHARE = 0.2  # of the budget, for one folder
MOST_PROGRAMS = 1000  # that are read for their version in one go
SAMPLED_BYTES = 1 << 16  # from each end of a program
MOST_STUCK_THREADS = 4
_PLACES = frozenset((".", "..", "/", "./", "../", "~", "", "-"))  # these say where, and are seldom an input
_EXPANDS = re.compile(r"[*?\[$~]")
_PATTERN = re.compile(r"[*?\[]")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\})")

_stuck_threads: list[threading.Thread] = []


class FileFacts(msgspec.Struct, frozen=True, gc=False):
    path: str
    size: int  # bytes; for a folder or a pattern, of all its files
    modified: float
    is_executable: bool = False


class FileProbe:
    """Answers None for what is missing, is no regular file or folder, or is asked after the budget is spent."""

    def __init__(self, seconds: float, environment: Mapping[str, str] | None = None) -> None:
        self._budget = seconds
        self._environment = os.environ if environment is None else environment
        self.given_up = False
        self._spent = 0.0
        self._call_began: float | None = None
        self._versions: dict[str, int] = {}
        self._folders: dict[str, FileFacts] = {}
        self._listings: dict[str, list[str]] = {}

    @property
    def seconds_left(self) -> float:
        began = self._call_began
        return self._budget - self._spent - (0.0 if began is None else monotonic() - began)

    def give_up(self) -> None:
        self._budget = 0.0
        self.given_up = True

    def facts(self, directory: str, name: str) -> FileFacts | None:
        if self._spent >= self._budget or name in _PLACES:
            return None
        self._call_began = began = monotonic()
        found = self._facts(name if name[0] == "/" else f"{directory}/{name}")
        if found is None and _EXPANDS.search(name):
            found = self._expanded_facts(directory, name)
        self._call_began = None
        self._spent += monotonic() - began
        return found

    def program_version(self, directory: str, name: str) -> int:
        """The version of the program that the shell would find under this name."""
        if len(self._versions) >= MOST_PROGRAMS:
            return 0
        folders = [""] if "/" in name else self._environment.get("PATH", os.defpath).split(":")
        for folder in folders:
            found = self.facts(directory, os.path.join(folder, name))
            if found and found.is_executable:
                return self.version(found.path)
        return 0

    def version(self, path: str) -> int:
        """A number that changes with the file's content, but not when it is copied or written again. 0 is unknown."""
        if path not in self._versions:
            if self._spent >= self._budget or len(self._versions) >= MOST_PROGRAMS:
                return 0
            self._call_began = began = monotonic()
            self._versions[path] = _content_digest(path)
            self._call_began = None
            self._spent += monotonic() - began
        return self._versions[path]

    def expanded(self, name: str) -> str:
        """With `~` and plain variables replaced, as the shell would."""
        if name == "~" or name.startswith("~/"):
            name = self._environment.get("HOME", "~") + name[1:]
        return _VARIABLE.sub(lambda found: self._environment.get(found[1] or found[2], found[0]), name)

    def _facts(self, path: str) -> FileFacts | None:
        try:
            status = os.stat(path)
        except (OSError, ValueError):
            return None
        if stat.S_ISREG(status.st_mode):
            return FileFacts(path, status.st_size, status.st_mtime, status.st_mode & 0o111 != 0)
        if stat.S_ISDIR(status.st_mode):
            if path not in self._folders:
                self._folders[path] = self._folder_facts(path, status)
            return self._folders[path]
        return None

    def _folder_facts(self, path: str, status: os.stat_result) -> FileFacts:
        """It follows no link to a folder, and enters no other file system."""
        deadline = monotonic() + self._budget * FOLDER_SHARE
        size = 0
        modified = status.st_mtime
        entries_left = MOST_ENTRIES
        folders = [path]
        for folder in folders:
            try:
                with os.scandir(folder) as entries:
                    for entry in entries:
                        entries_left -= 1
                        if entries_left < 0 or monotonic() > deadline:
                            return FileFacts(path, size, modified)
                        if entry.is_file():
                            size += entry.stat().st_size
                            modified = max(modified, entry.stat().st_mtime)
                        elif entry.is_dir(follow_symlinks=False) and entry.stat().st_dev == status.st_dev:
                            folders.append(entry.path)
            except OSError:
                continue
        return FileFacts(path, size, modified)

    def _expanded_facts(self, directory: str, name: str) -> FileFacts | None:
        expanded = self.expanded(name)
        path = os.path.join(directory, expanded)
        folder, pattern = os.path.split(path)
        if not _PATTERN.search(pattern):
            return self._facts(path) if expanded != name else None
        deadline = monotonic() + self._budget * FOLDER_SHARE
        matches = []
        for match in fnmatch.filter(self._listing(folder, deadline), pattern):
            if monotonic() > deadline:
                break
            if found := self._facts(os.path.join(folder, match)):
                matches.append(found)
        if not matches:
            return None
        return FileFacts(path, sum(found.size for found in matches), max(found.modified for found in matches))

    def _listing(self, folder: str, deadline: float) -> list[str]:
        if folder not in self._listings:
            names = self._listings[folder] = []
            try:
                with os.scandir(folder) as entries:
                    for entry in entries:
                        if len(names) >= MOST_ENTRIES or monotonic() > deadline:
                            break
                        if not entry.name.startswith("."):
                            names.append(entry.name)
            except (OSError, ValueError):
                pass
        return self._listings[folder]


def _content_digest(path: str) -> int:
    try:
        status = os.stat(path)
        # The kernel's own files look regular, but are empty or named so, and reading one can have effects.
        if not stat.S_ISREG(status.st_mode) or not status.st_size or path.startswith(("/proc/", "/sys/")):
            return 0
        # O_NONBLOCK guards against the file's being replaced by a pipe just now.
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
        with open(descriptor, "rb", buffering=0) as file:
            digest = hashlib.blake2b(file.read(SAMPLED_BYTES) or b"", digest_size=6)
            if status.st_size > SAMPLED_BYTES:
                file.seek(max(SAMPLED_BYTES, status.st_size - SAMPLED_BYTES))
                digest.update(file.read(SAMPLED_BYTES) or b"")
    except (OSError, ValueError):
        return 0
    return int.from_bytes(digest.digest()) ^ status.st_size


def within_budget(probe: FileProbe, work: Callable[[], None]) -> bool:
    """Do the work on a thread. False if it has not ended, because a call of the probe outlasts the budget."""
    _stuck_threads[:] = [thread for thread in _stuck_threads if thread.is_alive()]
    if len(_stuck_threads) >= MOST_STUCK_THREADS:
        probe.give_up()
        return False
    errors: list[Exception] = []

    def guarded() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=guarded, name="simsched-files", daemon=True)
    thread.start()
    while thread.is_alive() and probe.seconds_left > 0:
        thread.join(max(probe.seconds_left, 0.01))
    if thread.is_alive():
        probe.give_up()
        _stuck_threads.append(thread)
        return False
    if errors:
        raise errors[0]
    return True
