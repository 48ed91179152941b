"""Lines that hand a file on to each other, and so must run in their order."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from simsched.shell.scripts import Dependence, NumberedLine
from simsched.shell.syntax import SimpleCommand, parse_line

_NOT_NAMING_FILES = ("echo", "printf", "sleep", "exit", "seq", "for", "case", "mkdir", "touch")


def find_file_order(lines: Sequence[NumberedLine]) -> Dependence | None:
    """The first line that uses what an earlier one makes, or removes what an earlier one uses.

    A line that removes files after another has changed its folder counts too, since it may have meant that folder.
    It knows only redirections, `-o` and the basic file commands, and so misses much.
    """
    made: dict[str, int] = {}
    named: dict[str, int] = {}
    last_to_move: int | None = None
    for number, text in lines:
        commands = parse_line(text).commands
        makes = {path for command in commands for path in _paths(_made_by(command))}
        names = {path for command in commands for path in _paths(_named_by(command))}
        removes = {path for command in commands for path in _paths(_removed_by(command))}
        for path in sorted(names | makes):
            folders = map(str, PurePosixPath(path).parents)
            for needed in (path, *folders):
                if needed in made and needed not in makes:
                    return Dependence(number, f"it uses {needed}, which line {made[needed]} makes")
        for path in sorted(removes - makes):
            if path in named:
                return Dependence(number, f"it removes {path}, which line {named[path]} uses")
        moves = [command for command in commands if command.name == "cd"]
        relative = sorted(path for path in removes - makes if not path.startswith(("/", "~")))
        if last_to_move and relative and not moves:
            return Dependence(number, f"it removes {relative[0]} as if the `cd` of line {last_to_move} still held")
        if sum(not command.in_subshell for command in moves) == 1:  # a second one most likely goes back
            last_to_move = number
        made.update(dict.fromkeys(makes, number))
        named.update(dict.fromkeys(names, number))
    return None


def _paths(words: Iterator[str]) -> set[str]:
    """Those of the words that can be the name of one file, each in one spelling."""
    names = (word for word in words if word and not word.startswith(("-", "/dev/")) and "$" not in word)
    return {str(PurePosixPath(name)) for name in names if not name.isdigit()} - {".", "..", "/"}


def _operands(command: SimpleCommand) -> list[str]:
    return [word for word in command.arguments if not word.startswith("-")]


def _made_by(command: SimpleCommand) -> Iterator[str]:
    yield from (target.value for sign, target in command.redirections if sign.endswith((">", ">|")))
    arguments = command.arguments
    if command.name in ("mkdir", "touch"):
        yield from _operands(command)
    elif command.name in ("cp", "mv", "ln"):
        yield from (target for target in _operands(command)[-1:] if PurePosixPath(target).suffix)
    elif "-o" in arguments[:-1] and command.name not in ("grep", "ps", "set", "find", "test", "[", "unzip"):
        yield arguments[arguments.index("-o") + 1]


def _named_by(command: SimpleCommand) -> Iterator[str]:
    yield from (target.value for sign, target in command.redirections if sign == "<")
    if "/" in command.name:
        yield command.name
    if command.name not in _NOT_NAMING_FILES:
        yield from _operands(command)


def _removed_by(command: SimpleCommand) -> Iterator[str]:
    if command.name in ("rm", "rmdir"):
        yield from _operands(command)
    elif command.name == "mv":
        yield from _operands(command)[:-1]
