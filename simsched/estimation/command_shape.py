"""A command as what stays (its programs, options and script) and what varies (files, numbers and other words)."""

import enum
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from simsched.estimation.command_key import this_processor
from simsched.estimation.files import FileFacts
from simsched.estimation.words import (
    ARGUMENT,
    LIST,
    NAME,
)

# Words in an option's name, or a variable's, that say what its value is.
_OUTPUT_WORDS = frozenset(("of", "out", "output", "outfile", "outdir", "dest", "target", "log", "logfile", "result"))
_ID_WORDS = frozenset(("rng", "state", "id", "index", "port", "rep", "replica", "trial", "run", "fold"))
_SECRET_WORDS = frozenset(("pin", "otp", "code", "cvv", "pw", "pass", "key", "card", "token"))
_SECRET_PARTS = ("passw", "passc", "passp", "pwd", "secret", "auth", "cred", "account", "apikey")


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


class Command(msgspec.Struct, frozen=True, gc=False):
    """One job's command. The tuples have an item for each argument. `command_of` builds one."""

    shape: CommandShape
    files: tuple[FileFacts | None, ...]
    numbers: tuple[float | None, ...]
    sizes: tuple[int | None, ...]  # of the files
    present: bytes  # whether each file, and then each number, is there


def command_of(shape: CommandShape, files: Sequence[FileFacts | None], numbers: Sequence[float | None]) -> Command:
    sizes = tuple(file.size if file else None for file in files)
    present = bytes(value is not None for value in (*sizes, *numbers))
    return Command(shape, tuple(files), tuple(numbers), sizes, present)


def layout_of(tokens: tuple[str, ...]) -> tuple[bytes, tuple[Role, ...]]:
    """The key of the widest group, and the roles of the arguments."""
    roles = []
    for before, token in zip(("", *tokens), tokens, strict=False):
        if token in (ARGUMENT, NAME, LIST):
            roles.append(_role(before, token))
    # `--size=4` is `--size 4`, and a word is the same argument whether or not it reads as a path.
    texts = [ARGUMENT if token == NAME else token.removesuffix("=") for token in tokens]
    return group_key([this_processor(), *texts]), tuple(roles)


def _role(before: str, token: str) -> Role:
    if before.startswith("-") or before.endswith("="):
        option = before.lower().strip("-=")
        words = option.replace("_", "-").replace(".", "-").split("-")
        if _SECRET_WORDS.intersection(words) or any(part in option for part in _SECRET_PARTS):
            return Role.SECRET
        if _OUTPUT_WORDS.intersection(words) or (option == "o" and token == NAME):
            return Role.OUTPUT
        if "seed" in option or words[-1] in _ID_WORDS:
            return Role.SEED
    return Role.NAME if token == NAME else Role.PLAIN


def group_key(texts: Sequence[str], wider: bytes = b"") -> bytes:
    """The key of those commands of the wider group that share these texts."""
    return hashlib.blake2b(wider + "\0\0".join(texts).encode(errors="surrogatepass"), digest_size=32).digest()


def combined_version(versions: Sequence[int]) -> int:
    combined = 0
    for version in versions:
        combined = (combined * 1_000_003 + version) % (1 << 48)
    return combined
