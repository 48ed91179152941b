"""When two jobs are the same command."""

import hashlib
import json
import re
import shlex
from functools import cache

import msgspec

from simsched.hardware.identity import processor
from simsched.model import Job
from simsched.profiling.profile import Profile
from simsched.shell.invocation import place

_SHELL_SYNTAX = re.compile(r"[|&;<>()$`\\*?\[\]#~\n]")
_processor = cache(processor)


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


def kernel_key(kernel: str, profile: Profile) -> bytes:
    """For a kernel's runs at any size, as multiples of what this profile predicted. A new profile starts afresh."""
    return _digest([kernel, msgspec.to_builtins(profile.kernels[kernel])])


def _digest(identity: list[object]) -> bytes:
    return hashlib.blake2b(json.dumps([_processor(), *identity]).encode(), digest_size=16).digest()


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
