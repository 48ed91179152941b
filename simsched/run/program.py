"""`simsched run` from its command line to its exit status. Slow imports come after the daemon has been started."""

import math
import os
import signal
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from simsched.model import SimschedError
from simsched.run.console import STDERR, STDOUT, Console, TerminalLostError
from simsched.run.parsing.command_line import default_options, parse_command_line
from simsched.run.parsing.options import RunOptions
from simsched.system_errors import explain, explain_exhaustion

if TYPE_CHECKING:
    from simsched.run.commands.job_commands import JobCommand

OTHER_ERROR = 255  # GNU parallel's status for anything but failed jobs


class HelpRequested(Exception):
    """The user asked for `--help`, which `cli` prints."""


def run_command_line(arguments: Sequence[str]) -> int:
    """Returns the exit status, or the negative of the signal that the process should die of."""
    _fill_closed_streams()
    console = Console()
    try:
        options = parse_command_line(arguments, default_options(os.environ.get("PARALLEL", ""), console.warn))
        if options.help:
            raise HelpRequested
        return _attach(options, console) if options.attach else _run(options, console)
    except KeyboardInterrupt:
        return -signal.SIGINT
    except BrokenPipeError:
        return -signal.SIGPIPE
    except TerminalLostError:
        return -signal.SIGHUP
    except SimschedError as error:
        console.say(f"error: {error}")
    except OSError as error:
        console.say(f"error: {explain(error)}")
    except (MemoryError, RuntimeError) as error:
        if not (cause := explain_exhaustion(error)):
            raise
        console.say(f"error: {cause}")
    return OTHER_ERROR


def _fill_closed_streams() -> None:
    """Open /dev/null on each closed standard stream, or the next file to be opened would be taken for it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _attach(options: RunOptions, console: Console) -> int:
    from simsched.client.folder import Folder
    from simsched.run.session import RunSession

    assert options.attach
    return RunSession(options, Folder(), console).attach(options.attach)


def _run(options: RunOptions, console: Console) -> int:
    from simsched.client.folder import Folder
    from simsched.client.starting import start_in_background

    folder = Folder()
    if not options.runs_nothing:
        start_in_background(folder)

    from simsched.run.commands.inputs import InputRows
    from simsched.run.commands.job_commands import JobCommands, style_of
    from simsched.run.commands.user_shell import find_shell, quoter_for
    from simsched.run.job_log import JobLogWriter, logged_sequences

    shell = find_shell(options.shell)
    if (options.needs or options.resources) and not (options.dry_run or options.host):
        from simsched.run.parsing.resources import host_resources

        options.resources = host_resources(options, console.warn)
    style = style_of(options)
    rows = InputRows(options, style.is_xargs, console.warn)
    if os.isatty(0) and any(source.words is None and source.path == "-" for source in options.sources):
        console.say(f"reading arguments from the terminal; Ctrl-D ends them. {_what_may_be_meant(options)}")
        console.stop_showing_status()
    resumes = options.resume or options.resume_failed
    skipped = logged_sequences(options.job_log, options.resume_failed) if options.job_log and resumes else set()
    commands = JobCommands(options, style, rows, quoter_for(shell), skipped)
    if options.dry_run:
        _print_commands(commands, options, console)
        return 0
    if options.simulate:
        from simsched.run.forecast import forecast

        forecast(commands, shell, options, console)
        return 0

    from simsched.run.feeding import CommandQueue
    from simsched.run.run_record import RunSettings
    from simsched.run.session import RunSession

    halt = options.halt
    total_jobs = None
    if halt and halt.percent:
        total_jobs = commands.count()
        halt = halt._replace(jobs=max(math.ceil(total_jobs * halt.percent / 100), 1))
    console.insists_on_status = options.progress
    job_log = JobLogWriter(options.job_log, console, resumes) if options.job_log else None
    settings = RunSettings(
        keep_order=options.keep_order and not options.ungroup,
        buffering=options.buffering,
        job_log=job_log.name_for_attaching if job_log else None,
        halt=halt,
        total_jobs=total_jobs,
        keeps_attempts=options.tries > 1 and options.buffering != "job",
        prints_commands=options.prints_commands,
        traces_commands=options.traces_commands,
        saves_results=options.results is not None,
    )
    session = RunSession(options, folder, console)
    session.signals.distrust_input = rows.may_be_cut_short.set
    queue = CommandQueue(iter(commands), lambda: rows.lines_read)
    return session.submit(queue, shell, settings, job_log, commands.column_names())


def _what_may_be_meant(options: RunOptions) -> str:
    name = os.fsdecode(options.command[0]) if len(options.command) == 1 else ""
    if not os.path.isfile(name) or os.access(name, os.X_OK):  # noqa: PTH113 (it never raises)
        return "Is ::: or a pipe missing?"
    import shlex

    return f"To run the lines of that file, give `simsched run < {shlex.quote(name)}`"


def _print_commands(commands: Iterable["JobCommand"], options: RunOptions, console: Console) -> None:
    from simsched.run.parsing.values import cpu_count

    slots = options.slots or cpu_count()
    for index, command in enumerate(commands):
        slot = index % slots + 1
        if options.traces_commands:
            console.write(STDERR, command.shown(slot) + b"\n")
        console.write(STDOUT, command.tagged_line(slot))
