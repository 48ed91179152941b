"""Reading jobs' commands into their shapes, with the sizes of the files that they name."""

import os
import re
from collections.abc import Sequence
from itertools import compress
from operator import ne
from typing import NamedTuple

from simsched.estimation.command_shape import (
    Command,
    CommandShape,
    Role,
    combined_version,
    command_of,
    group_key,
    layout_of,
)
from simsched.estimation.files import FileFacts, FileProbe
from simsched.estimation.words import (
    ARGUMENT,
    LIST,
    NAME,
    OPERATOR,
    Value,
    has_operator,
    has_quoting,
    is_code,
    match_plain_name,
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
_ONE_NAME = (NAME,)
_SCRIPT_ENDINGS = (*SCRIPT_EXTENSIONS, "sh")
_END = (0, "")
_OUTPUT_OPERATOR = re.compile(r"\0(\d?>[>|]?|&>>?)")
_COMMAND_SEPARATORS = frozenset(OPERATOR + text for text in ("|", "||", "|&", "&", "&&", ";", "(", "`", "\n"))
_KEYWORDS = frozenset(("do", "then", "else", "if", "elif", "while", "until", "!", "{", "exec", "time"))
_SHELL_OPTION = re.compile(r"-[a-z]*c")
_VARIABLE_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=")


class _Argument(NamedTuple):
    file: FileFacts | None
    number: float | None
    label: str | None = None  # a plain word, such as a subcommand or a mode
    script: str | None = None  # its name, if it could be a script


class _Word(NamedTuple):
    tokens: tuple[str, ...]
    arguments: tuple[_Argument, ...] = ()


class _Template(NamedTuple):
    """The last line that was read in full. Most lines of a list differ from it only in a few arguments."""

    texts: list[str]  # as spaces divide them
    places: dict[int, tuple[int, _Word] | None]  # of the texts that may vary: the first argument and the word
    command: Command


class _Parts:
    """What has been read of one command so far."""

    __slots__ = ("arguments", "places", "programs", "scripts", "tokens")

    def __init__(self) -> None:
        self.tokens: list[str] = []
        self.arguments: list[_Argument] = []
        self.programs: list[int] = []  # their versions
        self.scripts: list[tuple[str, int]] = []  # their names and versions
        self.places: dict[int, tuple[int, _Word] | None] | None = {}  # for a template; None if it cannot be one


class CommandReader:
    """Reads the commands of jobs that are submitted from one directory. It looks at each distinct word once."""

    def __init__(self, directory: str, probe: FileProbe) -> None:
        self._submitted_from = directory
        self._probe = probe
        self._directories: dict[str | None, str] = {}
        self._words: dict[str, dict[str, _Word]] = {}
        self._programs: dict[tuple[str, str], tuple[str, int]] = {}
        self._shapes: dict[tuple[object, ...], CommandShape] = {}
        self._layouts: dict[tuple[str, ...], tuple[bytes, tuple[Role, ...]]] = {}
        self._template: _Template | None = None

    def read(self, job: Job) -> Command:
        if job.cwd not in self._directories:
            self._directories[job.cwd] = place(job, self._submitted_from)
        directory = self._directories[job.cwd]
        is_plain = not (job.cwd or job.env or job.cores or job.pin or job.max_cores or job.modes)
        if not is_plain or not isinstance(job.run, str) or has_quoting(job.run):
            return self._read_in_full(job, directory, None)
        texts = job.run.split()
        return self._read_like_template(texts, directory) or self._read_in_full(job, directory, texts)

    def _read_like_template(self, texts: list[str], directory: str) -> Command | None:
        """The same as reading it in full, several times faster. None where the shape might differ."""
        template = self._template
        if template is None or len(texts) != len(template.texts):
            return None
        command = template.command
        files = list(command.files)
        numbers = list(command.numbers)
        sizes = list(command.sizes)
        for index in compress(range(len(texts)), map(ne, texts, template.texts)):
            text = texts[index]
            if index not in template.places or has_operator(text):
                return None
            if not (found := template.places[index]):
                continue
            slot, before = found
            arguments = self._arguments_like(before, text, directory)
            if arguments is None:
                return None
            for file, number in arguments:
                if (file is None) != (files[slot] is None) or (number is None) != (numbers[slot] is None):
                    return None
                if file:
                    files[slot] = file
                    sizes[slot] = file.size
                numbers[slot] = number
                slot += 1
        if not any(files) and not any(numbers):
            return None
        return Command(command.shape, tuple(files), tuple(numbers), tuple(sizes), command.present)

    def _arguments_like(
        self, before: _Word, text: str, directory: str
    ) -> list[tuple[FileFacts | None, float | None]] | None:
        """The files and numbers of a word that stands where this one stood. None if it changes the shape."""
        if before.tokens == _ONE_NAME and not text.endswith(_SCRIPT_ENDINGS) and (name := match_plain_name(text)):
            digits = name[1]
            return [(self._probe.facts(directory, text), float(digits) if digits else None)]
        known_words = self._words[directory]
        word = known_words.get(text) or known_words.setdefault(text, self._word(text, directory))
        if word.tokens != before.tokens or text.endswith("sh"):
            return None
        arguments = []
        for (file, number, label, script), earlier in zip(word.arguments, before.arguments, strict=True):
            if script or label != earlier.label:
                return None
            arguments.append((file, number))
        return arguments

    def _read_in_full(self, job: Job, directory: str, texts: list[str] | None) -> Command:
        """With `texts`, the line as spaces divide it, the line becomes the template if it can."""
        parts = _Parts()
        if job.run is None:
            parts.tokens.append(f"\0kernel {job.kernel}")
        else:
            words = split_line(job.run) if isinstance(job.run, str) else job.run
            if job.env:
                words = [*(f"{name}={value}" for name, value in sorted(job.env.items())), *words]
            self._read_words(words, directory, parts, depth=0)
            if texts is None or len(texts) != len(words) or any(map(_differs, texts, words)):
                parts.places = None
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
        command = command_of(shape, files, numbers)
        if texts and parts.places and not is_bare and Role.SECRET not in shape.roles and LIST not in parts.tokens:
            self._template = _Template(texts, parts.places, command)
        return command

    def _read_words(self, words: Sequence[str], directory: str, parts: _Parts, depth: int) -> None:
        tokens = parts.tokens
        known_words = self._words.setdefault(directory, {})
        expects_program = True
        may_be_script = False
        previous = ""
        remaining = enumerate(words)
        for index, text in remaining:
            if text[:1] == OPERATOR:
                tokens.append(text)
                if text in _COMMAND_SEPARATORS:
                    expects_program = True
                elif _OUTPUT_OPERATOR.fullmatch(text):
                    next(remaining, None)  # what an earlier run left there says nothing of this one
                    if parts.places is not None:
                        parts.places[index + 1] = None
                elif text == "\0<":
                    index, name = next(remaining, _END)
                    self._add_input(name, index, directory, parts)
                continue
            if expects_program and not ("=" in text and _VARIABLE_ASSIGNMENT.match(text)):
                if text == "cd":
                    directory = self._change_directory(next(remaining, _END)[1], directory, parts)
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
                self._read_shell(next(remaining, _END)[1], directory, parts, depth)
                continue
            word = known_words.get(text)
            if word is None:
                word = known_words[text] = self._word(text, directory)
            tokens += word.tokens
            is_script = previous == "-m" or text.endswith("sh") or any(found.script for found in word.arguments)
            if parts.places is not None and word.arguments and not is_script and not expects_program:
                parts.places[index] = len(parts.arguments), word
            for argument in word.arguments:
                if may_be_script and (argument.script or argument.file or previous == "-m"):
                    may_be_script = False
                    if argument.script or previous == "-m":
                        argument = self._script(argument, argument.script or text, parts)
                parts.arguments.append(argument)
            previous = text

    def _read_shell(self, line: str, directory: str, parts: _Parts, depth: int) -> None:
        """`sh -c LINE` has the shape of the line."""
        parts.places = None
        if len(parts.tokens) == 1 and len(parts.programs) == 1:
            parts.tokens.clear()
            parts.programs.clear()
        self._read_words(split_line(line), directory, parts, depth + 1)

    def _add_input(self, name: str, index: int, directory: str, parts: _Parts) -> None:
        known_words = self._words[directory]
        word = known_words.get(name) or known_words.setdefault(name, self._word(name, directory))
        if parts.places is not None:
            parts.places[index] = len(parts.arguments), word
        parts.tokens += word.tokens
        parts.arguments += word.arguments

    def _change_directory(self, name: str, directory: str, parts: _Parts) -> str:
        """The folder is an argument too, since a command such as `make` names no other input."""
        parts.places = None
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
        pieces = split_code(text) if is_code(text) else split_word(text)
        for part in pieces:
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
                self._layouts[tokens] = layout_of(tokens)
            key, roles = self._layouts[tokens]
            keys = [key]
            versions = [combined_version(parts.programs)]
            if parts.scripts:
                keys.append(group_key([name for name, _ in parts.scripts], keys[-1]))
                of_scripts = [version for _, version in parts.scripts]
                # A script that could not be read must not look like a changed one.
                versions.append(combined_version([*parts.programs, *of_scripts]) if all(of_scripts) else 0)
            kind = keys[-1]
            if any(labels):
                keys.append(group_key([label or "" for label in labels], kind))
                versions.append(versions[-1])
            shape = self._shapes[identity] = CommandShape(tuple(keys[::-1]), tuple(versions[::-1]), kind, roles)
        return shape


def _differs(text: str, word: str) -> bool:
    return word.removeprefix(OPERATOR) != text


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
            tokens.append(LIST)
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
