"""A job as a process: its arguments, directory and variables."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from simsched.client.folder import Folder
from simsched.model import Job
from simsched.shell import invocation

from .batch import ActiveBatch
from .records import JobRecord, SpanSetting
from .supervisor.messages import StartOrder

_PLAIN_LINE = re.compile(r"[\w./][\w./+-]*( +[\w./+,:@%=-]+)* *", re.ASCII)
# What some shell does itself. A line that starts with one of these means what the shell makes of it.
_SHELL_WORDS = frozenset(
    """. alias bg bind break builtin caller case cd chdir command compgen complete continue coproc declare dirs disown
    do done echo elif else enable esac eval exec exit export fc fg fi for function getopts hash help history if in jobs
    kill let local logout mapfile popd printf pushd pwd read readarray readonly return select set shift shopt source
    suspend test then time times trap type typeset ulimit umask unalias unset until wait while""".split()  # noqa: SIM905
)
_SHELLS_WITHOUT_SET_UP = ("sh", "dash", "bash")  # others read files that may define any word


def arguments(job: Job, width: int, slot: int, environment: Mapping[str, str]) -> list[str]:
    """A line with no shell syntax is run without a shell, as make does, which saves a process."""
    words = invocation.arguments(job, width, slot)
    if not isinstance(job.run, str) or not _PLAIN_LINE.fullmatch(words[-1]):
        return words
    plain = words[-1].split()
    if plain[0] in _SHELL_WORDS or words[0].rpartition("/")[2] not in _SHELLS_WITHOUT_SET_UP:
        return words
    if job.shell and any(_may_define(plain[0], variables) for variables in (environment, job.env or {})):
        return words
    if plain[0] in ("true", "false") and " --" in words[-1]:  # the shell's own take no --help
        return words
    return plain


def _command(batch: ActiveBatch, job: Job, width: int, slot: int, directory: str) -> list[str]:
    """Under `run`, the shell gets what the kernel cannot start, since it words the error, or runs the script."""
    words = arguments(job, width, slot, batch.context.env)
    if not batch.header.commands or words[0] == job.shell:
        return words
    key = words[0], directory
    if key not in batch.programs:
        name = os.path.join(directory, words[0]) if "/" in words[0] else words[0]  # noqa: PTH118
        batch.programs[key] = _is_program(shutil.which(name, path=batch.context.env.get("PATH", os.defpath)))
    return words if batch.programs[key] else invocation.arguments(job, width, slot)


def _is_program(path: str | None) -> bool:
    if path is None or not Path(path).is_file():
        return False
    try:
        with Path(path).open("rb") as file:
            return file.read(4).startswith((b"#!", b"\x7fELF"))
    except OSError:
        return False


def _may_define(word: str, variables: Mapping[str, str]) -> bool:
    return "BASH_ENV" in variables or f"BASH_FUNC_{word}%%" in variables or f"BASH_FUNC_{word}()" in variables


def start_order(folder: Folder, batch: ActiveBatch, job: JobRecord, width: int, setting: SpanSetting) -> StartOrder:
    """For a job that has just been given its launch."""
    context = batch.context
    header = batch.header
    stated = batch.stated[job.position]
    assert job.launch and header.origin is not None
    added = invocation.variables(stated, width, context.cwd, batch.id, job.attempts)
    if batch.is_shared and not (stated.cores or stated.pin or stated.max_cores):
        for name in invocation.THREAD_VARIABLES:
            if name in context.env and name not in (stated.env or ()):  # the user has chosen
                del added[name]
        if "OMP_NUM_THREADS" in context.env:  # these libraries follow it unless their own variable is set
            for name in invocation.FOLLOWERS_OF_OPENMP:
                if name not in (stated.env or ()):
                    added.pop(name, None)
    added["SIMSCHED_SLOT"] = str(job.slot)
    if header.commands:
        added["PARALLEL_JOBSLOT"] = str(job.slot)
        added["PARALLEL_SEQ"] = added["SIMSCHED_JOB"]
    directory = os.path.join(context.cwd, stated.cwd) if stated.cwd else context.cwd  # noqa: PTH118
    return StartOrder(
        launch=job.launch,
        job=[job.position, job.attempts],
        origin=header.origin,
        argv=_command(batch, stated, width, job.slot, directory),
        cwd=directory,
        env=added,
        umask=context.umask,
        log=folder.job_log(batch.id, job.position),
        errors=folder.job_errors(batch.id, job.position) if header.commands else None,
        cpus=job.cpus,
        timeout=stated.timeout,
        note=setting,
        limits=context.limits or None,
        nice=context.nice,
        append=header.control.keep_attempts,
    )
