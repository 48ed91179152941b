"""What `sweep`, `compare` and `tradeoff` share: their progress display and their tables."""

import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from simsched.cli import options as shared
from simsched.model import InputError

_SECONDS_BETWEEN_LOG_LINES = 5.0


def _in_a_folder(ctx: click.Context, param: click.Parameter, path: str | None) -> str | None:
    """Better now than after a long run."""
    if path is not None and not Path(path).absolute().parent.is_dir():
        raise InputError(f"{path}: cannot write it: there is no such folder")
    if path == "-":
        raise click.BadParameter("it must be a file")
    return path


def file_option(*names: str, help: str) -> Callable[[shared.Command], shared.Command]:
    return click.option(*names, type=click.Path(dir_okay=False), callback=_in_a_folder, metavar="FILE", help=help)


html_option = file_option("--html", help="Also write a page with pictures.")


def limit_of_each_run(seconds: float) -> Callable[[click.Command], click.Command]:
    """Give a command's --time-limit this default, which applies unless --evaluations is given."""

    def decorate(command: click.Command) -> click.Command:
        run = command.callback
        for option in command.params:
            if isinstance(option, click.Option) and option.name == "time_limit":
                option.help = f"Time for each run. [default: {seconds:g}]"

        def with_limit(time_limit: float | None, evaluations: int | None, **options: object) -> None:
            assert run is not None
            run(time_limit=time_limit or (None if evaluations else seconds), evaluations=evaluations, **options)

        command.callback = with_limit
        return command

    return decorate


@contextmanager
def stoppable() -> Iterator[None]:
    """Take SIGTERM as Ctrl-C, so that the worker processes are ended in order."""
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


@contextmanager
def counting(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and otherwise a line every few seconds."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    console, shown = shared.err(), time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _SECONDS_BETWEEN_LOG_LINES:
            shown = time.monotonic()
            console.print(f"{label} {done} of {total}")

    if not console.is_terminal:
        yield log
        return
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> None:
    from rich.table import Table
    from rich.text import Text

    from simsched.report.wording import plain

    console, table = shared.out(), Table(box=None, pad_edge=False)

    def text(words: str) -> Text:
        return Text(plain(words).encode(console.encoding, "backslashreplace").decode(console.encoding))

    for heading in header:
        wordy = heading in ("scenario", "algorithm", "guarantee")
        table.add_column(heading, justify="left" if wordy else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(text, row))
    if not console.is_terminal:  # a pipe has no width to fold lines to
        console.width = 1000
    console.print(table)
    if notes:
        console.print()
    for note in notes:
        console.print(text(note), soft_wrap=True)
