"""When two jobs are the same command."""

import hashlib
import json
import os
import re
import shlex
from collections.abc import Sequence
from functools import cache
from json.encoder import encode_basestring_ascii as json_string
from typing import TYPE_CHECKING

import msgspec

from simsched.hardware.identity import processor
from simsched.model import Job
from simsched.shell.invocation import place

if TYPE_CHECKING:
    from simsched.profiling.profile import Profile

_SHELL_SYNTAX = re.compile(r"[|&;<>()$`\\*?\[\]#~\n]")
this_processor = cache(processor)


def command_key(job: Job, directory: str) -> bytes | None:
    """A digest of what the job runs, where, with which variables of its own, and on what processor.

    `directory` is the one that it is submitted from. Only the digest is stored, because commands may hold secrets.
    """
    if job.kernel is not None:
        identity: list[object] = [job.kernel, job.size, job.repeat]
    elif job.run is not None:
        identity = [_words(job.run), place(job, directory), sorted((job.env or {}).items())]
    else:
        return None
    return _digest(identity)


def command_keys(jobs: Sequence[Job], directory: str) -> list[bytes | None]:
    """The `command_key` of each job. For a plain list it writes the same JSON by hand, which is much faster."""
    before = f"[{json_string(this_processor())}, "
    after = f", {json_string(os.path.normpath(directory))}, []]"
    keys: list[bytes | None] = []
    for job in jobs:
        if job.run is None or job.cwd or job.env:
            keys.append(command_key(job, directory))
            continue
        words = _words(job.run)
        text = json_string(words) if isinstance(words, str) else f"[{', '.join(map(json_string, words))}]"
        keys.append(hashlib.blake2b(f"{before}{text}{after}".encode(), digest_size=16).digest())
    return keys


def kernel_key(kernel: str, profile: "Profile") -> bytes:
    """For a kernel's runs at any size, as multiples of what this profile predicted. A new profile starts afresh."""
    curve = msgspec.to_builtins(profile.kernels[kernel])
    for point in curve["points"]:
        # These came later, and must not change the key of a profile that is older than they are.
        del point["pressure"], point["sensitivity"], point["stall"]
    return _digest([kernel, curve])


def _digest(identity: list[object]) -> bytes:
    return hashlib.blake2b(json.dumps([this_processor(), *identity]).encode(), digest_size=16).digest()


def _words(run: str | tuple[str, ...]) -> str | list[str]:
    """A line that needs no shell is the same as its arguments, and `sh -c LINE` is the same as the line."""
    if not isinstance(run, str):
        return _words(run[2]) if len(run) == 3 and run[0] in ("sh", "/bin/sh") and run[1] == "-c" else list(run)
    if _SHELL_SYNTAX.search(run):
        return run.strip()
    try:
        return shlex.split(run) if "'" in run or '"' in run else run.split()
    except ValueError:
        return run
