"""The `simsched` program: finds the command, and turns errors into messages and exit statuses."""

import logging
import pkgutil
import sys
from importlib import import_module

import click

from simsched import __version__
from simsched.cli import commands
from simsched.model import SimschedError


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="simsched %(version)s")
def simsched() -> None:
    """Plan a batch of jobs around this machine's cores, memory bus and energy; simulate it; run it."""


def _say(label: str, text: str) -> None:
    """Messages quote users' text, which must not reach the terminal as escape codes."""
    plain = "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)
    print(f"simsched: {label}{plain}", file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("warning: " if record.levelno >= logging.WARNING else "", record.getMessage())


def main() -> None:
    logger = logging.getLogger("simsched")
    logger.addHandler(_Messages())
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        simsched(prog_name="simsched")
    except SimschedError as error:
        _say("error: ", str(error))
        sys.exit(error.exit_status)
    except OSError as error:
        _say("error: ", f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
