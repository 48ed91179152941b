"""Choosing, for one command, between its own runs and those of ever wider groups of similar commands."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from operator import attrgetter

from simsched.estimation.command_shape import Command, Role
from simsched.estimation.curves import median
from simsched.estimation.runs import PastRun, ended_at_once
from simsched.estimation.shape_model import SMALL_FILE, USUAL_SCATTER, Evidence, ShapeModel

KEPT_RUNS = 48  # of a group
KEPT_OF_A_BATCH = 32
KEPT_OWN_RUNS = 12  # of a command; if they all ended at once, that is taken as its time now
RECENT_RUNS = 5
ENOUGH_RUNS = 3
SAME_SIZE = 0.03
MOST_MODELS = 16  # of a group, which has one for each pattern of missing files

# How many different plain words, or scripts, a group must have seen before it speaks for yet another.
ENOUGH_WORDS = 2
ENOUGH_SCRIPTS = 3

# Standard deviations of the logarithm of a time.
REPEAT_SCATTER = 0.06  # of one command, until its runs show better; it counts as two runs
REWRITTEN_INPUT = 0.2  # its size is the same
UNKNOWN_INPUT = 0.15  # the runs were stored without their sizes
CHANGED_PROGRAM = 0.6
RESCALED_PROGRAM = 0.2  # the new program has run, but the curve is still the old one's
OTHER_WIDTH = 0.5
UNLIKE_SCRIPTS = 0.4  # scripts whose times scatter more than this say nothing of another


def modified_of(command: Command) -> tuple[float | None, ...]:
    return tuple([file.modified if file else None for file in command.files])


def thinned(runs: Sequence[PastRun], most: int) -> list[int]:
    """The indices of runs from the shortest to the longest. A batch's last runs alone would be its shortest."""
    if len(runs) <= most:
        return list(range(len(runs)))
    by_time = sorted(range(len(runs)), key=lambda index: runs[index].seconds)
    return sorted(by_time[round(step * (len(runs) - 1) / (most - 1))] for step in range(most))


class Group:
    """The runs of a group of commands, and the models fitted to them."""

    def __init__(self, runs: Sequence[PastRun] = ()) -> None:
        self.cached_batches = sum(1 for _ in takewhile(attrgetter("cached"), reversed(runs)))  # the last ones
        self.runs = runs = [run for run in runs if not run.cached]
        self.members = len({run.member for run in runs})
        self.has_usage = any(run.cpu_seconds is not None or run.memory is not None for run in runs)
        self._models: dict[tuple[object, ...], tuple[ShapeModel, float, float, str]] = {}

    def evidence(self, command: Command, version: int, what: str) -> Evidence:
        pattern = version, what, command.present
        if pattern not in self._models:
            if len(self._models) >= MOST_MODELS:
                # The patterns are many, so one model without features serves the rest.
                pattern = version, what, bytes(len(command.present))
            if pattern not in self._models:
                self._models[pattern] = self._fit(command.shape.roles, *pattern)
        model, factor, doubt, basis = self._models[pattern]
        found = model.predict(command.sizes, command.numbers)
        found.basis = _joined(basis, found.basis)
        if doubt:
            found.seconds *= factor
            found.doubt = math.hypot(doubt, found.doubt)
        return found

    def _fit(
        self, roles: Sequence[Role], version: int, what: str, present: bytes
    ) -> tuple[ShapeModel, float, float, str]:
        """The model, a factor on its times, a doubt to add, and the basis."""
        has_size = [bool(flag) for flag in present[: len(roles)]]
        has_number = [bool(flag) for flag in present[len(roles) :]]
        current = [run for run in self.runs if _same_version(run.version, version)]
        earlier = [run for run in self.runs if not _same_version(run.version, version)]
        if len(current) >= min(ENOUGH_RUNS, len(earlier)):
            model = ShapeModel(current, roles, has_size, has_number)
            return model, 1.0, 0.0, _basis(len(current), what)
        model = ShapeModel(earlier, roles, has_size, has_number)
        if not current:
            return model, 1.0, CHANGED_PROGRAM, _basis(len(earlier), f"{what} before the program changed")
        fits = [model.predict(run.sizes, run.numbers) for run in current]
        factor = median([run.seconds / fit.seconds for run, fit in zip(current, fits, strict=True)])
        return model, factor, RESCALED_PROGRAM, _basis(len(current), f"{what} since the program changed")


class Knowledge:
    """The groups of a batch's commands, by key."""

    def __init__(self) -> None:
        self.groups: dict[bytes, Group] = {}

    def evidence(self, command: Command, own_runs: Sequence[PastRun] | None, width: int) -> Evidence | None:
        if not own_runs:
            return self._from_groups(command)
        from_own, is_unchanged = _from_own_runs(command, own_runs, width)
        if from_own and is_unchanged:
            group = self.groups.get(command.shape.kind)
            if from_own.memory is not None or group is None or not group.has_usage:
                return from_own
        from_groups = self._from_groups(command)
        if not from_own or not from_groups:
            return from_own or from_groups
        if not is_unchanged and from_groups.spread <= from_own.spread:
            return from_groups
        if from_own.cpu is None:
            from_own.cpu = from_groups.cpu
        if from_own.memory is None:
            from_own.memory = from_groups.memory
        return from_own

    def _from_groups(self, command: Command) -> Evidence | None:
        best = None
        keys, versions, kind, _ = command.shape
        is_past_kind = False
        for level, key in enumerate(keys):
            group = self.groups.get(key)
            needed = 1 if level == 0 else ENOUGH_SCRIPTS if is_past_kind else ENOUGH_WORDS
            if group and group.members >= needed:
                what = "similar commands" if level else "this command shape"
                found = group.evidence(command, versions[level], what)
                if level == 0 and len(group.runs) >= ENOUGH_RUNS:
                    return found
                is_telling = not is_past_kind or found.scatter <= UNLIKE_SCRIPTS
                if is_telling and (best is None or found.spread < best.spread):
                    best = found
            is_past_kind = is_past_kind or key == kind
        return best


def _from_own_runs(command: Command, runs: Sequence[PastRun], width: int) -> tuple[Evidence | None, bool]:
    """What the very same command took before, and whether its program and its input are surely as they were then."""
    sizes = command.sizes
    version = command.shape.versions[0]
    recent = runs[-RECENT_RUNS:]
    # The commonest case, in which nothing has changed, is told quickly, since a list may be long.
    for run in recent:
        if run.sizes != sizes or run.cached or run.width != width or run.version != version:
            break
    else:
        if recent[-1].modified == modified_of(command):
            return _summary(recent, 0.0, "this command"), True
    nearest = width
    if any(run.width != width for run in runs):
        nearest = min({run.width for run in runs}, key=lambda other: (abs(other - width), other))
        runs = [run for run in runs if run.width == nearest]
    real = [run for run in runs if not run.cached] or (runs if len(runs) >= KEPT_OWN_RUNS else [])
    same_input = [run for run in real if _same_sizes(run.sizes, command)]
    if not same_input:
        return None, False
    recent = [run for run in same_input if _same_version(run.version, version)][-RECENT_RUNS:]
    basis = "this command"
    doubt = 0.0 if nearest == width else OTHER_WIDTH
    if not recent:
        recent = same_input[-RECENT_RUNS:]
        basis = "this command before the program changed"
        doubt = CHANGED_PROGRAM
    elif not recent[-1].sizes and any(command.files):
        doubt = max(doubt, UNKNOWN_INPUT)
    elif _was_rewritten(recent[-1], command):
        basis = "this command before its input was rewritten"
        doubt = max(doubt, REWRITTEN_INPUT)
    return _summary(recent, doubt, basis), doubt == 0


def _summary(runs: Sequence[PastRun], doubt: float, what: str) -> Evidence:
    if len(runs) == 1:
        (run,) = runs
        cpu = run.cpu_seconds and run.cpu_seconds / run.seconds
        return Evidence(run.seconds, cpu, run.memory, math.sqrt(2) * REPEAT_SCATTER, doubt, _basis(1, what))
    times = sorted([run.seconds for run in runs])
    seconds = times[len(times) // 2]
    lower = times[(len(times) - 1) // 2]
    if lower < seconds and not ended_at_once(lower, seconds):
        seconds = (lower + seconds) / 2
    squares = 2 * REPEAT_SCATTER**2
    memory = None
    shares = []
    for run in runs:
        if run.seconds != seconds:
            squares += min(abs(math.log(run.seconds / seconds)), 4 * USUAL_SCATTER) ** 2
        if run.memory is not None and (memory is None or run.memory > memory):
            memory = run.memory
        if run.cpu_seconds is not None:
            shares.append(run.cpu_seconds / run.seconds)
    cpu = median(shares) if shares else None
    return Evidence(seconds, cpu, memory, math.sqrt(squares / len(runs)), doubt, _basis(len(runs), what))


def _same_sizes(sizes: Sequence[int | None], command: Command) -> bool:
    for size, file in zip(sizes, command.files, strict=False):
        if size is not None and file and abs(file.size - size) > SAME_SIZE * (size + SMALL_FILE):
            return False
    return True


def _was_rewritten(run: PastRun, command: Command) -> bool:
    return any(was and file and was != file.modified for was, file in zip(run.modified, command.files, strict=False))


def _same_version(first: int, second: int) -> bool:
    return first == second or not first or not second


@cache
def _joined(start: str, end: str) -> str:
    """One string for all the jobs that have this basis."""
    return start + end


@cache
def _basis(count: int, what: str) -> str:
    return f"1 run of {what}" if count == 1 else f"{count} runs of {what}"
