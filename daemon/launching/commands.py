"""A job as a process: its arguments, directory and variables."""

import os
import re
from collections.abc import Mapping

from msgspec.structs import asdict

from simsched.client.folder import Folder
from simsched.dispatching.resources import needs_of
from simsched.hardware.devices import device_variables
from simsched.model import Job
from simsched.shell import invocation
from simsched.store.records import JobRecord, SpanSetting

from ..batch import ActiveBatch
from ..supervisor.messages import LaunchCommand, StartOrder

_WORD = re.compile(r"(?:[\w./+,:@%=-]|'[^']*')+", re.ASCII)
_PLAIN_LINE = re.compile(rf"[\w./][\w./+-]*(?: +{_WORD.pattern})* *", re.ASCII)
# What some shell does itself. A line that starts with one of these means what the shell makes of it.
_SHELL_WORDS = frozenset(
    """. alias bg bind break builtin caller case cd chdir command compgen complete continue coproc declare dirs disown
    do done elif else enable esac eval exec exit export fc fg fi for function getopts hash help history if in jobs
    kill let local logout mapfile popd printf pushd pwd read readarray readonly return select set shift shopt source
    suspend test then time times trap type typeset ulimit umask unalias unset until wait while""".split()  # noqa: SIM905
)
_ALSO_PROGRAMS = ("echo", "true", "false")  # the shell's own differ from them only in options and backslashes
_SHELLS_WITHOUT_SET_UP = ("sh", "dash", "bash")  # others read files that may define any word


def without_shell(job: Job, words: list[str], environment: Mapping[str, str]) -> list[str] | None:
    """The words of a line with no shell syntax but single quotes. Like make, this runs it without a shell."""
    line = words[-1]
    if not isinstance(job.run, str) or not _PLAIN_LINE.fullmatch(line):
        return None
    plain = [word.replace("'", "") for word in _WORD.findall(line)] if "'" in line else line.split()
    program = plain[0]
    if program in _SHELL_WORDS or words[0].rpartition("/")[2] not in _SHELLS_WITHOUT_SET_UP:
        return None
    if job.shell and (_may_define(program, environment) or (job.env and _may_define(program, job.env))):
        return None
    if program in _ALSO_PROGRAMS and ("\\" in line or (len(plain) > 1 and plain[1].startswith("-"))):
        return None
    return plain


def _may_define(word: str, variables: Mapping[str, str]) -> bool:
    return "BASH_ENV" in variables or f"BASH_FUNC_{word}%%" in variables or f"BASH_FUNC_{word}()" in variables


def launch_command(
    folder: Folder, batch: ActiveBatch, job: Job, position: int, launch: int, attempt: int, width: int, slot: int
) -> LaunchCommand:
    """The part of a start that differs from job to job, whether the job starts at once or is sent ahead."""
    conventions = batch.header.conventions
    words = invocation.arguments(job, width, slot)
    plain = without_shell(job, words, batch.context.env)
    fallback = words if plain and (conventions.shell_reports_start_errors or plain[0] in _ALSO_PROGRAMS) else None
    variables = invocation.own_variables(job, attempt)
    if conventions.sets_gnu_parallel_variables:
        variables["PARALLEL_SEQ"] = variables["SIMSCHED_JOB"]
    errors = folder.job_errors(batch.key, position) if conventions.keeps_errors_apart else None
    log = folder.job_log(batch.key, position)
    return LaunchCommand(launch, (position, attempt), plain or words, fallback, variables, log, errors, job.timeout)


def start_order(folder: Folder, batch: ActiveBatch, record: JobRecord, width: int, setting: SpanSetting) -> StartOrder:
    """The order that starts a job: its command, and its CPUs, directory and limits, which a follower takes over."""
    assert record.launch
    context = batch.context
    job = batch.table.stated[record.position]
    command = launch_command(folder, batch, job, record.position, record.launch, record.attempts, width, record.slot)
    changes = command.env | invocation.variables(job, width, context.cwd, context.env, batch.key, record.attempts)
    changes |= device_variables(job, batch.host, record.devices or {}, context.env)
    changes["SIMSCHED_SLOT"] = str(record.slot)
    if batch.header.conventions.sets_gnu_parallel_variables:
        changes["PARALLEL_JOBSLOT"] = str(record.slot)
    command.env = {name: value for name, value in changes.items() if value is not None}
    return StartOrder(
        **asdict(command),
        unset=[name for name, value in changes.items() if value is None] or None,
        origin=batch.began,
        cwd=os.path.join(context.cwd, job.cwd) if job.cwd else context.cwd,  # noqa: PTH118
        umask=context.umask,
        cpus=record.cpus,
        note=setting,
        limits=context.limits or None,
        nice=context.nice,
        append=batch.control.keep_attempts,
        holds_resources=bool(needs_of(job)),
    )


def ahead_command(folder: Folder, batch: ActiveBatch, position: int, launch: int, width: int) -> LaunchCommand:
    earlier = batch.table.records.get(position)
    attempt = earlier.attempts + 1 if earlier else 1
    return launch_command(folder, batch, batch.table.stated[position], position, launch, attempt, width, slot=0)
