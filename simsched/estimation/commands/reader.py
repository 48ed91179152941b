"""Reading jobs' commands into their shapes, with the sizes of the files that they name.

The history stores digests of the shapes, so a change in how a line is read makes it forget such lines.
"""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

from simsched.estimation.commands.files import FileFacts, FileProbe
from simsched.estimation.commands.key import command_key, common_variables
from simsched.estimation.commands.shape import ARGUMENT, LIST, NAME, Command, Role, shape_of
from simsched.estimation.commands.values import Value, number_in, plain_word, split_word
from simsched.model import Job
from simsched.shell.invocation import place
from simsched.shell.tokens import OPERATOR, split_line

LONG_LIST = 4  # so many names in a row count as one argument, so that lists of any length have one shape
DEEPEST_SHELL = 4
SCRIPT_EXTENSIONS = (
    *(".py", ".sh", ".bash", ".zsh", ".pl", ".rb", ".R", ".r", ".jl", ".js", ".mjs", ".ts", ".lua", ".php", ".tcl"),
    *(".awk", ".sed", ".jar", ".m", ".exe", ".gp", ".nf", ".smk"),
)
_OUTPUT_OPERATOR = re.compile(r"\0(\d?>[>|]?|&>>?)")
_COMMAND_SEPARATORS = frozenset(OPERATOR + text for text in ("|", "||", "|&", "&", "&&", ";", "(", "`", "\n"))
_BEFORE_A_PROGRAM = frozenset(("do", "then", "else", "if", "elif", "while", "until", "!", "{", "exec", "time"))
_SHELL_OPTION = re.compile(r"-[a-z]*c")
_VARIABLE_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=")


class _Argument(NamedTuple):
    number: float | None = None
    label: str | None = None  # a plain word, such as a subcommand or a mode
    script: str | None = None  # its name, if it could be a script
    size: int | None = None
    modified: float | None = None
    path: bytes | None = None


@dataclass(slots=True)
class _Parts:
    """What has been read of one command so far."""

    tokens: list[str] = field(default_factory=list)
    arguments: list[_Argument] = field(default_factory=list)
    programs: list[int] = field(default_factory=list)  # their versions
    scripts: list[tuple[str, int]] = field(default_factory=list)  # their names and versions


def read_commands(
    jobs: Sequence[Job], directory: str, seconds: float | None = None, env: Mapping[str, str] | None = None
) -> list[Command]:
    """The commands of jobs that are submitted from the directory. After `seconds` at their files, they get no sizes.

    `env` is the submitter's environment, by default this process's. It finds the programs and expands variables.
    """
    probe = FileProbe(len(jobs), seconds, env)
    with closing(_CommandReader(directory, probe)) as reader:
        return probe.map(reader.read, jobs)


class _CommandReader:
    def __init__(self, directory: str, probe: FileProbe) -> None:
        self._directory = directory
        self._probe = probe
        # The lines of a list have most of their words in common.
        self._word = lru_cache(maxsize=4096)(self._read_word)
        self._program_version = cache(probe.program_version)

    def close(self) -> None:
        """Free the cached words. They are in a cycle with the reader, and collecting them would hold up the daemon."""
        self._word.cache_clear()

    def read(self, job: Job) -> Command:
        parts = self._read_line(job, common_variables(job))
        if job.env and self._probe.readers_of_items.intersection([*parts.programs, *dict(parts.scripts).values()]):
            parts = self._read_line(job, job.env)
        if job.max_cores or job.modes:
            parts.tokens.append("\0any width")
        elif (job.cores or job.pin) and job.shape().width > 1:
            parts.tokens.append(f"\0width {job.shape().width}")
        if len(parts.arguments) >= LONG_LIST:
            _join_lists(parts)
        numbers, labels, _, sizes, modified, paths = zip(*parts.arguments, strict=True) if parts.arguments else [()] * 6
        if not any(numbers) and sizes.count(None) == len(sizes):
            # With nothing that says how much work there is, as in `make`, the directory says what the work is.
            labels = *labels, place(job, self._directory)
        shape = shape_of(tuple(parts.tokens), labels, tuple(parts.programs), tuple(parts.scripts))
        if Role.SECRET in shape.roles:
            numbers = tuple(None if role is Role.SECRET else n for role, n in zip(shape.roles, numbers, strict=True))
        return Command(shape, self._directory, command_key(job, self._directory), numbers, sizes, modified, paths)

    def _read_line(self, job: Job, variables: Mapping[str, str]) -> _Parts:
        if job.run is None:
            return _Parts([f"\0kernel {job.kernel}"])
        parts = _Parts()
        if job.task:
            _read_task(job.task, job.task_bytes, place(job, self._directory), parts)
            return parts
        words = split_line(job.run) if isinstance(job.run, str) else job.run
        assignments = [f"{name}={value}" for name, value in sorted(variables.items())]
        self._read_words([*assignments, *words], place(job, self._directory), parts, depth=0)
        return parts

    def _read_words(self, words: Sequence[str], directory: str, parts: _Parts, depth: int) -> None:
        expects_program = True
        may_be_script = False
        previous = ""
        remaining = iter(words)
        for text in remaining:
            if text[:1] == OPERATOR:
                parts.tokens.append(text)
                if text in _COMMAND_SEPARATORS:
                    expects_program = True
                elif _OUTPUT_OPERATOR.fullmatch(text):
                    next(remaining, None)  # what an earlier run left there says nothing of this one
                elif text == OPERATOR + "<":
                    tokens, arguments = self._word(next(remaining, ""), directory)
                    parts.tokens += tokens
                    parts.arguments += arguments
            elif expects_program and text == "cd":
                directory = self._change_directory(next(remaining, ""), directory, parts)
            elif expects_program and not _VARIABLE_ASSIGNMENT.match(text):
                parts.tokens.append(text.rpartition("/")[2])
                parts.programs.append(self._program_version(directory, text))
                expects_program = text in _BEFORE_A_PROGRAM
                may_be_script = True
                previous = text
            elif previous.endswith("sh") and depth < DEEPEST_SHELL and _SHELL_OPTION.fullmatch(text):
                if len(parts.tokens) == 1 and len(parts.programs) == 1:  # `sh -c LINE` has the shape of the line
                    parts.tokens.clear()
                    parts.programs.clear()
                self._read_words(split_line(next(remaining, "")), directory, parts, depth + 1)
            else:
                tokens, arguments = self._word(text, directory)
                parts.tokens += tokens
                for argument in arguments:
                    if may_be_script and (argument.script or previous == "-m"):
                        argument = self._script(argument, argument.script or text, parts)
                        may_be_script = False
                    may_be_script = may_be_script and argument.size is None
                    parts.arguments.append(argument)
                previous = text

    def _change_directory(self, name: str, directory: str, parts: _Parts) -> str:
        """Read a `cd`. The folder is an argument too, since a command such as `make` names no other input."""
        parts.tokens += ("cd", NAME)
        parts.arguments.append(_Argument(None, None, None, *self._columns(self._probe.facts(directory, name))))
        return os.path.join(directory, self._probe.expanded(name))  # noqa: PTH118

    def _script(self, argument: _Argument, name: str, parts: _Parts) -> _Argument:
        """Take the argument as a script. That is known by its content, so its date is dropped."""
        if argument.path is None:
            parts.scripts.append((name, 0))
            return _Argument()
        path = os.path.join(self._directory, os.fsdecode(argument.path))  # noqa: PTH118
        parts.scripts.append((name, self._probe.version(path)))
        return _Argument(size=argument.size, modified=0.0)

    def _read_word(self, text: str, directory: str) -> tuple[list[str], list[_Argument]]:
        """The word's tokens, and an argument for each of them that may vary."""
        file = None if text[:1] == "-" else self._probe.facts(directory, text)
        tokens = []
        arguments = []
        for part in [Value(text)] if file else split_word(text):
            if isinstance(part, Value):
                if part.text != text:
                    file = self._probe.facts(directory, part.text)
                part, argument = self._argument(part.text, file)
                arguments.append(argument)
            tokens.append(part)
        return tokens, arguments

    def _argument(self, text: str, file: FileFacts | None) -> tuple[str, _Argument]:
        number, is_name = number_in(text)
        script = None
        if text.endswith(SCRIPT_EXTENSIONS) or (file and file.is_executable and "." not in text.rpartition("/")[2]):
            script = None if "://" in text else text.rpartition("/")[2]
        label = None if file else plain_word(text)
        return NAME if is_name else ARGUMENT, _Argument(number, label, script, *self._columns(file))

    def _columns(self, file: FileFacts | None) -> tuple[int | None, float | None, bytes | None]:
        """The file's size, date and path. The path is kept for each job, so it is made short."""
        if file is None:
            return None, None, None
        return file.size, file.modified, os.fsencode(file.path.removeprefix(self._directory + "/"))


def _read_task(task: Sequence[str], size: int, directory: str, parts: _Parts) -> None:
    """A task's shape is its name and those of its arguments. Each directory is a narrower group, as a plain word is."""
    name, *words = task
    parts.tokens += (f"\0task {name}", ARGUMENT, ARGUMENT)
    parts.arguments += (_Argument(label=directory), _Argument(size=size, modified=0.0))
    for word in words:
        option, equals, value = word.partition("=") if "=" in word else ("", "", word)
        parts.tokens += (option + equals, ARGUMENT)
        parts.arguments.append(_Argument(number_in(value)[0]))


def _join_lists(parts: _Parts) -> None:
    """Replace each long row of names with one argument: their sizes add up, and its number is how many they are."""
    tokens: list[str] = []
    arguments: list[_Argument] = []
    row: list[_Argument] = []
    remaining = iter(parts.arguments)
    for token in (*parts.tokens, ""):
        if token == NAME:
            row.append(next(remaining))
            continue
        if len(row) >= LONG_LIST:
            sizes = [argument.size for argument in row if argument.size is not None]
            tokens.append(LIST)
            arguments.append(_Argument(len(row), size=sum(sizes), modified=0.0) if sizes else _Argument(len(row)))
        else:
            tokens += [NAME] * len(row)
            arguments += row
        row = []
        tokens.append(token)
        if token == ARGUMENT:
            arguments.append(next(remaining))
    parts.tokens = tokens[:-1]
    parts.arguments = arguments
