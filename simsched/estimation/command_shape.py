"""A command as what stays (its programs, options and script) and what varies (files, numbers and other words)."""

import enum
import hashlib
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from simsched.estimation.command_key import this_processor
from simsched.estimation.files import FileFacts, FileProbe
from simsched.estimation.words import (
    ARGUMENT,
    NAME,
    OPERATOR,
    Value,
    is_code,
    number_in,
    split_code,
    split_line,
    split_word,
)
from simsched.model import Job
from simsched.shell.invocation import place

LONG_LIST = 4  # so many names in a row count as one argument, so that lists of any length have one shape
DEEPEST_SHELL = 4
SCRIPT_EXTENSIONS = (
    *(".py", ".sh", ".bash", ".zsh", ".pl", ".rb", ".R", ".r", ".jl", ".js", ".mjs", ".ts", ".lua", ".php", ".tcl"),
    *(".awk", ".sed", ".jar", ".m", ".exe", ".gp", ".nf", ".smk"),
)
_LIST = "\0*"
_OUTPUT_OPERATOR = re.compile(r"\0(\d?>[>|]?|&>>?)")
_COMMAND_SEPARATORS = frozenset(OPERATOR + text for text in ("|", "||", "|&", "&", "&&", ";", "(", "`", "\n"))
_KEYWORDS = frozenset(("do", "then", "else", "if", "elif", "while", "until", "!", "{", "exec", "time"))
_SHELL_OPTION = re.compile(r"-[a-z]*c")
_VARIABLE_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=")
_OUTPUT_OPTION = re.compile(r"-[oO]|of=|.*\b(out|output|outfile|outdir|dest|target|log|logfile|result)\b.*", re.I)
_SEED_OPTION = re.compile(r".*(seed|rng|random.state|\b(id|index|port|rep|replica|trial|run|fold)\W*$).*", re.I)
_SECRET_OPTION = re.compile(r".*(pass|pwd|secret|token|auth|cred|account|card|key|\b(pin|otp|code|cvv|pw)\b).*", re.I)


class Role(enum.Enum):
    """What the text before an argument says of it."""

    PLAIN = enum.auto()
    NAME = enum.auto()  # a path or an address, whose number is mostly a serial number
    OUTPUT = enum.auto()
    SEED = enum.auto()  # or an id
    SECRET = enum.auto()


class CommandShape(NamedTuple):
    """What the commands that differ only in their files and numbers have in common.

    `keys` are digests of ever wider groups of commands: with the same script and plain words, with the same script, and
    with the same programs and options alone. A group that is no wider than the one before is left out.
    """

    keys: tuple[bytes, ...]
    versions: tuple[int, ...]  # of the programs and scripts that each group shares; 0 where they were not seen
    kind: bytes  # the key of the group with the same script
    roles: tuple[Role, ...]  # of each argument


class Command(NamedTuple):
    """One job's command. The tuples have an item for each argument."""

    shape: CommandShape
    files: tuple[FileFacts | None, ...]
    numbers: tuple[float | None, ...]


class _Argument(NamedTuple):
    file: FileFacts | None
    number: float | None
    label: str | None = None  # a plain word, such as a subcommand or a mode
    script: str | None = None  # its name, if it could be a script


class _Word(NamedTuple):
    tokens: tuple[str, ...]
    arguments: tuple[_Argument, ...] = ()


class _Parts:
    """What has been read of one command so far."""

    __slots__ = ("arguments", "programs", "scripts", "tokens")

    def __init__(self) -> None:
        self.tokens: list[str] = []
        self.arguments: list[_Argument] = []
        self.programs: list[int] = []  # their versions
        self.scripts: list[tuple[str, int]] = []  # their names and versions


class CommandReader:
    """Reads the commands of jobs that are submitted from one directory. It looks at each distinct word once."""

    def __init__(self, directory: str, probe: FileProbe) -> None:
        self._submitted_from = directory
        self._probe = probe
        self._places: dict[str | None, str] = {}
        self._words: dict[str, dict[str, _Word]] = {}
        self._programs: dict[tuple[str, str], tuple[str, int]] = {}
        self._shapes: dict[tuple[object, ...], CommandShape] = {}
        self._layouts: dict[tuple[str, ...], tuple[bytes, tuple[Role, ...]]] = {}

    def read(self, job: Job) -> Command:
        parts = _Parts()
        if job.cwd not in self._places:
            self._places[job.cwd] = place(job, self._submitted_from)
        directory = self._places[job.cwd]
        if job.run is None:
            parts.tokens.append(f"\0kernel {job.kernel}")
        else:
            words = split_line(job.run) if isinstance(job.run, str) else job.run
            if job.env:
                words = [*(f"{name}={value}" for name, value in sorted(job.env.items())), *words]
            self._read_words(words, directory, parts, depth=0)
        if job.max_cores or job.modes:
            parts.tokens.append("\0any width")
        elif (job.cores or job.pin) and job.shape().width > 1:
            parts.tokens.append(f"\0width {job.shape().width}")
        if len(parts.arguments) >= LONG_LIST:
            _join_lists(parts)
        files, numbers, labels, _ = zip(*parts.arguments, strict=True) if parts.arguments else ((), (), (), ())
        # With nothing that says how much work there is, as in `make`, the directory says what the work is.
        is_bare = not any(files) and not any(numbers)
        shape = self._shape(parts, (*labels, directory) if is_bare else labels)
        if Role.SECRET in shape.roles:
            numbers = tuple(None if role is Role.SECRET else n for role, n in zip(shape.roles, numbers, strict=True))
        return Command(shape, files, numbers)

    def _read_words(self, words: Sequence[str], directory: str, parts: _Parts, depth: int) -> None:
        tokens = parts.tokens
        known_words = self._words.setdefault(directory, {})
        expects_program = True
        may_be_script = False
        previous = ""
        remaining = iter(words)
        for text in remaining:
            if text[:1] == OPERATOR:
                tokens.append(text)
                if text in _COMMAND_SEPARATORS:
                    expects_program = True
                elif _OUTPUT_OPERATOR.fullmatch(text):
                    next(remaining, None)  # what an earlier run left there says nothing of this one
                elif text == "\0<":
                    self._add_input(next(remaining, ""), directory, parts)
                continue
            if expects_program and not ("=" in text and _VARIABLE_ASSIGNMENT.match(text)):
                if text == "cd":
                    directory = self._change_directory(next(remaining, ""), directory, parts)
                    known_words = self._words.setdefault(directory, {})
                    continue
                name, version = self._programs.get((directory, text)) or self._program(text, directory)
                tokens.append(name)
                parts.programs.append(version)
                expects_program = text in _KEYWORDS
                may_be_script = True
                previous = text
                continue
            if previous.endswith("sh") and depth < DEEPEST_SHELL and _SHELL_OPTION.fullmatch(text):
                self._read_shell(next(remaining, ""), directory, parts, depth)
                continue
            word = known_words.get(text)
            if word is None:
                word = known_words[text] = self._word(text, directory)
            tokens += word.tokens
            for argument in word.arguments:
                if may_be_script and (argument.script or argument.file or previous == "-m"):
                    may_be_script = False
                    if argument.script or previous == "-m":
                        argument = self._script(argument, argument.script or text, parts)
                parts.arguments.append(argument)
            previous = text

    def _read_shell(self, line: str, directory: str, parts: _Parts, depth: int) -> None:
        """`sh -c LINE` has the shape of the line."""
        if len(parts.tokens) == 1 and len(parts.programs) == 1:
            parts.tokens.clear()
            parts.programs.clear()
        self._read_words(split_line(line), directory, parts, depth + 1)

    def _add_input(self, name: str, directory: str, parts: _Parts) -> None:
        parts.tokens.append(NAME)
        parts.arguments.append(_Argument(self._probe.facts(directory, name), None))

    def _change_directory(self, name: str, directory: str, parts: _Parts) -> str:
        """The folder is an argument too, since a command such as `make` names no other input."""
        parts.tokens += ("cd", NAME)
        known_words = self._words.setdefault(directory, {})
        key = OPERATOR + name
        if key not in known_words:
            known_words[key] = _Word((), (_Argument(self._probe.facts(directory, name), None),))
        parts.arguments += known_words[key].arguments
        return os.path.join(directory, self._probe.expanded(name))  # noqa: PTH118

    def _program(self, text: str, directory: str) -> tuple[str, int]:
        found = text.rpartition("/")[2], self._probe.program_version(directory, text)
        self._programs[directory, text] = found
        return found

    def _script(self, argument: _Argument, name: str, parts: _Parts) -> _Argument:
        """A script is known by its content, so the time when it was written is dropped."""
        file = argument.file
        parts.scripts.append((name, self._probe.version(file.path) if file else 0))
        return _Argument(file and FileFacts(file.path, file.size, 0.0), None)

    def _word(self, text: str, directory: str) -> _Word:
        file = None if text[:1] == "-" else self._probe.facts(directory, text)
        if file:
            token, argument = _argument(text, file)
            return _Word((token,), (argument,))
        tokens = []
        arguments = []
        for part in split_code(text) if is_code(text) else split_word(text):
            if isinstance(part, Value):
                file = None if part.text == text else self._probe.facts(directory, part.text)
                part, argument = _argument(part.text, file)
                arguments.append(argument)
            tokens.append(part)
        return _Word(tuple(tokens), tuple(arguments))

    def _shape(self, parts: _Parts, labels: tuple[str | None, ...]) -> CommandShape:
        tokens = tuple(parts.tokens)
        identity = tokens, labels, *parts.programs, *parts.scripts
        shape = self._shapes.get(identity)
        if shape is None:
            if tokens not in self._layouts:
                self._layouts[tokens] = _layout(tokens)
            key, roles = self._layouts[tokens]
            keys = [key]
            versions = [_combined(parts.programs)]
            if parts.scripts:
                keys.append(_digest([name for name, _ in parts.scripts], keys[-1]))
                versions.append(_combined([*parts.programs, *(version for _, version in parts.scripts)]))
            kind = keys[-1]
            if any(labels):
                keys.append(_digest([label or "" for label in labels], kind))
                versions.append(versions[-1])
            shape = self._shapes[identity] = CommandShape(tuple(keys[::-1]), tuple(versions[::-1]), kind, roles)
        return shape


def _argument(text: str, file: FileFacts | None) -> tuple[str, _Argument]:
    number, is_name = number_in(text)
    script = None
    if text.endswith(SCRIPT_EXTENSIONS) or (file and file.is_executable and "." not in text.rpartition("/")[2]):
        script = None if "://" in text else text.rpartition("/")[2]
    is_label = file is None and not is_name and text.replace("-", "").replace("_", "").isalpha()
    return NAME if is_name else ARGUMENT, _Argument(file, number, text if is_label else None, script)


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
            files = [argument.file for argument in row if argument.file]
            together = FileFacts("", sum(file.size for file in files), 0.0) if files else None
            tokens.append(_LIST)
            arguments.append(_Argument(together, len(row)))
        else:
            tokens += [NAME] * len(row)
            arguments += row
        row = []
        tokens.append(token)
        if token == ARGUMENT:
            arguments.append(next(remaining))
    parts.tokens = tokens[:-1]
    parts.arguments = arguments


def _layout(tokens: tuple[str, ...]) -> tuple[bytes, tuple[Role, ...]]:
    """The key of the widest group, and the roles of the arguments."""
    roles = []
    for before, token in zip(("", *tokens), tokens, strict=False):
        if token in (ARGUMENT, NAME, _LIST):
            roles.append(_role(before, token))
    # `--size=4` is `--size 4`, and a word is the same argument whether or not it reads as a path.
    texts = [ARGUMENT if token == NAME else token.removesuffix("=") for token in tokens]
    return _digest([this_processor(), *texts]), tuple(roles)


def _role(before: str, token: str) -> Role:
    if before.startswith("-") or before.endswith("="):
        option = before.replace("_", "-")
        if _SECRET_OPTION.fullmatch(option):
            return Role.SECRET
        if _OUTPUT_OPTION.fullmatch(option) and (token == NAME or len(option) > 2):
            return Role.OUTPUT
        if _SEED_OPTION.fullmatch(option):
            return Role.SEED
    return Role.NAME if token == NAME else Role.PLAIN


def _digest(texts: Sequence[str], wider: bytes = b"") -> bytes:
    return hashlib.blake2b(wider + "\0\0".join(texts).encode(errors="surrogatepass"), digest_size=32).digest()


def _combined(versions: Sequence[int]) -> int:
    combined = 0
    for version in versions:
        combined = (combined * 1_000_003 + version) % (1 << 48)
    return combined
