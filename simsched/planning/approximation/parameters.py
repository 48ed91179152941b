"""Reading an algorithm's variant from `--set`."""

from collections.abc import Sequence

from simsched.model import InputError
from simsched.model.checks import check_choice
from simsched.planning.effort import Effort


def variant(effort: Effort, name: str, choices: Sequence[str]) -> str:
    """The value of the algorithm's one parameter, which is by default the first choice."""
    for given in effort.parameters:
        if given != name:
            raise InputError(f"this algorithm has no parameter {given!r}; it has {name} ({', '.join(choices)})")
    value = str(effort.parameters.get(name, choices[0]))
    check_choice(name, value, choices)
    return value
