"""Compiling with numba, and keeping the result.

Numba's own cache notices a change only in a function's own file, and prefers the install folder. Here the cache is
the user's, in a folder named after all the compiled sources: the files of `planning` and `model` that import this
module, or that name numba because compiled code takes constants from them.
"""

import getpass
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import platformdirs

from simsched import __version__
from simsched.planning import clock

with clock.starting_up():
    import numba
    from numba.core import event
    from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# For compiled code: makes an unsigned index an ordinary integer, which the compiler then knows is not negative.
signed = cast(Callable[[Any], int], np.int64)

# Everything but the assumption that infinities and NaNs do not occur: infinity stands for "no limit" throughout.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Function) -> Function:
    """Compile a function on its first call. It releases the GIL."""
    return _compile(function)


def hot(function: Function) -> Function:
    """The same, for the hot path: without reference counting, so that code which allocates does not compile."""
    return _compile(function, _nrt=False, fastmath=_FAST_MATH)


def inlined(function: Function) -> Function:
    """A part of a hot function, compiled into its caller."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, error_model="numpy", fastmath=_FAST_MATH)(function))


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder()
    name = f"{function.__module__}.{function.__name__}"
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        dispatcher = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    dispatcher.compile = _only_once(dispatcher.compile, folder and folder / f"{name}.lock")
    return cast(Function, dispatcher)


def _only_once(compile_or_load: Callable[[Any], Any], lock: Path | None) -> Callable[[Any], Any]:
    """Numba would compile a function anew for each literal argument, and in every process that finds a cold cache."""

    def once(argument_types: Any) -> Any:
        with global_compiler_lock, ExitStack() as held:
            if lock and sys.platform != "win32":
                import fcntl

                with suppress(OSError):
                    fcntl.flock(held.enter_context(lock.open("a")), fcntl.LOCK_EX)
            return compile_or_load(tuple(map(numba.types.unliteral, argument_types)))

    return once


@cache
def _cache_folder() -> Path | None:
    package = Path(__file__).parents[2]
    paths = sorted([*(package / "planning").rglob("*.py"), *(package / "model").glob("*.py")])
    sources = (path.read_bytes() for path in paths)
    digest = hashlib.sha256(
        __version__.encode().join(text for text in sources if b"engine.compiling" in text or b"numba" in text)
    )
    root = _cache_root()
    return root and root / f"compiled-{digest.hexdigest()[:16]}"


@cache
def _cache_root() -> Path | None:
    """The first folder that is this user's own and writable. Cached code is run, so no one else's will do."""
    for find in (
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "simsched",
        lambda: platformdirs.user_cache_path("simsched"),
        lambda: Path(tempfile.gettempdir()) / f"simsched-cache-{getpass.getuser()}",
    ):
        try:
            folder = find()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK) and (not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()):
                return folder
        except (KeyError, OSError):
            continue
    return None


class _StopTheClock(event.Listener):
    def on_start(self, _: object) -> None:
        clock.pause()

    def on_end(self, _: object) -> None:
        clock.resume()


class _Announce(event.Listener):
    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("simsched."):
            self.said = True
            logging.getLogger("simsched").info("compiling the planning engine; this takes up to a minute, once")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compiler_lock", _StopTheClock())
event.register("numba:compile", _Announce())
