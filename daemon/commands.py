"""A job as a process: its arguments, directory and variables."""

import os
import re
from typing import Any

from simsched.model import Job
from simsched.shell import invocation

from .batch import Batch

_PLAIN_LINE = re.compile(r"[\w./][\w./+-]*( +[\w./+,:@%=-]+)* *", re.ASCII)
# What some /bin/sh does itself. A line that starts with one of these means what the shell makes of it.
_SHELL_WORDS = frozenset(
    """. alias bg bind break builtin caller case cd chdir command compgen complete continue coproc declare dirs disown
    do done echo elif else enable esac eval exec exit export fc fg fi for function getopts hash help history if in jobs
    kill let local logout mapfile popd printf pushd pwd read readarray readonly return select set shift shopt source
    suspend test then time times trap type typeset ulimit umask unalias unset until wait while""".split()  # noqa: SIM905
)


def arguments(job: Job, width: int) -> list[str]:
    """A line with no shell syntax is run without a shell, as make does, which saves a process."""
    words = invocation.arguments(job, width)
    if isinstance(job.run, str) and _PLAIN_LINE.fullmatch(words[-1]) and words[-1].split()[0] not in _SHELL_WORDS:
        return words[-1].split()
    return words


def process_of(batch: Batch, job: Job, width: int, attempt: int) -> dict[str, Any]:
    """The part of a start order that says what to run. `env` is added to the submitter's environment."""
    cwd = os.path.join(batch.context.cwd, job.cwd) if job.cwd else batch.context.cwd  # noqa: PTH118
    env = invocation.variables(job, width, batch.context.cwd, batch.id, attempt)
    return {"argv": arguments(job, width), "cwd": cwd, "env": env, "umask": batch.context.umask}
