"""click's complaints about a command line, in the shape of simsched's other errors."""

from difflib import get_close_matches

import click


def complaint(error: click.UsageError) -> str:
    """What is wrong, and where to read more, on one line."""
    cause = _cause(error)
    if error.ctx is None or cause.endswith("?"):
        return cause
    return f"{cause}; see `{error.ctx.command_path} --help`"


def _cause(error: click.UsageError) -> str:
    if isinstance(error, click.NoSuchOption):
        near = get_close_matches(error.option_name, error.possibilities or (), n=1, cutoff=0.75)
        return f"there is no flag {error.option_name}" + (f"; did you mean {near[0]}?" if near else "")
    if isinstance(error, click.BadParameter) and (flag := error.param):
        name = max(flag.opts, key=len) if isinstance(flag, click.Option) else flag.human_readable_name.rstrip(".")
        if isinstance(error, click.MissingParameter):
            return f"{name} is missing"
        return f"{name}: {_clause(error.message)}"
    if isinstance(error, click.BadOptionUsage):
        return f"{error.option_name} {'needs a' if 'requires' in error.message else 'takes no'} value"
    return _clause(error.format_message())


def _clause(sentence: str) -> str:
    return (sentence[:1].lower() + sentence[1:] if sentence[1:2].islower() else sentence).removesuffix(".")
