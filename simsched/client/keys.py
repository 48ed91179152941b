"""CURVE keys for TCP: the daemon's own pair, the clients that it allows, and the file that a client carries."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from simsched.client.folder import Folder
from simsched.model import InputError
from simsched.system_errors import explain

VERSION = 1
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}")


class Key(NamedTuple):
    public: str
    secret: str
    server: str  # the daemon's public key


def read_key(path: str | Path) -> Key:
    try:
        with Path(path).open("rb") as file:
            stored = json.loads(file.read(4096))
        if stored["version"] != VERSION:
            raise ValueError
        key = Key(*(stored[field] for field in Key._fields))
        if any(len(z85.decode(part.encode())) != 32 for part in key):
            raise ValueError
    except OSError as error:
        raise InputError(explain(error, f"read the key file {path}")) from None
    except Exception:  # z85 raises several kinds
        raise InputError(f"{path}: not a key file of version {VERSION}; `simsched keys add` makes one") from None
    return key


def _create(path: Path, text: str) -> None:
    """On a full disk no empty file is left, which would pass for a damaged key."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(text + "\n")
    except OSError as error:
        path.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def _new_key(path: Path, server: str | None) -> Key:
    public, secret = (part.decode() for part in zmq.curve_keypair())
    key = Key(public, secret, server or public)
    _create(path, json.dumps({"version": VERSION, **key._asdict()}))
    return key


class Keyring:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def server(self) -> Key:
        """The daemon's pair, made on first use."""
        self._folder.make()
        self._folder.keys.mkdir(mode=0o700, exist_ok=True)
        path = self._folder.keys / "server.key"
        with suppress(FileExistsError):
            _new_key(path, None)
        return read_key(path)

    def allowed(self) -> dict[str, str]:
        """Each allowed client's public key, by its name."""
        keys = {}
        for path in sorted(self._folder.keys.glob("*.allowed")):
            with suppress(OSError, ValueError):
                keys[path.stem] = path.read_text().strip()
        return keys

    def add(self, name: str, key_file: Path) -> None:
        """Allow a new client. Its secret goes to `key_file` alone."""
        entry = self._entry(name)
        server = self.server()
        if entry.exists():
            raise InputError(f"there is a key named {name!r} already; revoke it first")
        try:
            key = _new_key(key_file, server.public)
        except OSError as error:
            raise InputError(explain(error, f"write the key file {key_file}")) from None
        _create(entry, key.public)

    def revoke(self, name: str) -> None:
        try:
            self._entry(name).unlink()
        except FileNotFoundError:
            raise InputError(f"there is no key named {name!r}") from None

    def _entry(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise InputError(f"a key's name has up to 64 letters, digits and _.@-, not {name!r}")
        return self._folder.keys / f"{name}.allowed"
