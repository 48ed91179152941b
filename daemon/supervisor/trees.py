"""Which processes belong to which job.

The supervisor is a subreaper, so a process whose parent dies becomes its child. Every process of a job therefore
descends from one of the supervisor's children, and a job is found by walking down from those, whatever else runs on
the machine. Only the jobs of an earlier supervisor, which was killed, have to be searched for by their mark.
"""

import os
from collections.abc import Iterable

from simsched.hardware.process_status import ProcessStatus

from . import processes


class ProcessTree:
    """The processes of one launch. `session` is that of its first process, and so that process's pid."""

    def __init__(self, launch: int, session: int | None, table: "ChildTable") -> None:
        self.launch = launch
        self.session = session
        self.children: set[int] = set()  # those of its processes that the supervisor has yet to reap
        self.seen: set[tuple[int, int]] = set()  # the identities of its processes when they were last listed
        self._table = table

    def roots(self, search: bool) -> list[int]:
        """The processes from which all others descend. With `search`, those that were orphaned just now too."""
        if search:
            self._table.refresh()
        return sorted(self.children)

    def members(self, search: bool = True) -> list[ProcessStatus]:
        """All the launch's processes, zombies included, with parents before their children."""
        children_of = processes.children_lookup()
        pids = self.roots(search)
        found = {}
        for pid in pids:
            if pid not in found and (process := processes.status_of(pid)):
                found[pid] = process
                pids += children_of(pid, processes.thread_ids(process))
        self.seen = {process.identity for process in found.values()}
        return list(found.values())

    def is_empty(self) -> bool:
        """Whether no process is left. Call `ChildTable.refresh` first, if a child has been reaped since the last."""
        return not self.children


class AdoptedTree(ProcessTree):
    """The processes of a launch that an earlier supervisor started. None of them is a child of this one."""

    def __init__(self, launch: int, session: int | None, table: "ChildTable", marked: Iterable[int]) -> None:
        super().__init__(launch, session, table)
        self.seen = {process.identity for process in map(processes.status_of, marked) if process}
        if session is None and self.seen:  # the earlier supervisor had no time to write it down
            self.session = min(self.seen, key=lambda identity: identity[::-1])[0]

    def roots(self, search: bool) -> list[int]:
        statuses = (processes.status_of(pid) for pid, _ in self.seen)
        found = {process.pid: process for process in statuses if process and process.identity in self.seen}
        if search:
            marked = map(processes.status_of, marked_processes().get(self.launch, ()))
            found |= {process.pid: process for process in marked if process}
        alive = {pid: process for pid, process in found.items() if not process.dead}
        return sorted(pid for pid, process in alive.items() if process.parent not in alive)

    def is_empty(self) -> bool:
        # A process may start another and end while /proc is searched, so the search is made twice.
        return not (self.roots(search=False) or self.members() or self.members())


def marked_processes() -> dict[int | None, list[int]]:
    """Every other process of the machine, by its mark."""
    by_mark: dict[int | None, list[int]] = {}
    for pid in set(processes.all_pids()) - {os.getpid()}:
        by_mark.setdefault(processes.mark_of(pid), []).append(pid)
    return by_mark


class ChildTable:
    """The tree of each child of the supervisor. A child of no tree is a helper that a finished job left running."""

    def __init__(self) -> None:
        self._own_children = processes.OwnChildren()
        self._trees: dict[int, ProcessTree] = {}  # by launch
        self._owners: dict[int, ProcessTree | None] = {}  # by pid

    def add(self, launch: int, leader: int) -> ProcessTree:
        tree = ProcessTree(launch, leader, self)
        tree.children.add(leader)
        self._trees[launch] = tree
        self._owners[leader] = tree
        return tree

    def remove(self, tree: ProcessTree) -> None:
        self._trees.pop(tree.launch, None)
        self._owners.update(dict.fromkeys(tree.children))

    def refresh(self) -> None:
        """Take in the orphans that have become the supervisor's children. The kernel gives no notice of them."""
        for pid in set(self._own_children.pids()).difference(self._owners):
            self._take_in(pid)

    def has_leader(self, pid: int) -> bool:
        """Whether this is a job's first process, and not yet reaped, so that the pid is still its own."""
        return (tree := self._owners.get(pid)) is not None and tree.session == pid

    def release(self, pid: int) -> ProcessTree | None:
        """Forget a dead child, and return its tree. It must not be reaped yet, or its mark is lost."""
        if pid not in self._owners:
            self._take_in(pid)
        tree = self._owners.pop(pid)
        if tree:
            tree.children.discard(pid)
        return tree

    def _take_in(self, pid: int) -> None:
        tree = self._trees.get(processes.mark_of(pid) or 0) or self._tree_of_unmarked(pid)
        self._owners[pid] = tree
        if tree:
            tree.children.add(pid)

    def _tree_of_unmarked(self, pid: int) -> ProcessTree | None:
        if process := processes.status_of(pid):
            for tree in self._trees.values():
                if process.session == tree.session or process.identity in tree.seen:
                    return tree
        return None
