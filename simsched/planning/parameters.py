"""Reading an algorithm's parameters, which are text on the command line and typed in the API."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from simsched.model import InputError
from simsched.model.checks import check_choice, check_count, check_number
from simsched.model.errors import suggestion


class Parameters:
    """Each method reads one parameter, or gives its default."""

    def __init__(self, algorithm: str, given: Mapping[str, object], known: Sequence[str]) -> None:
        self._given = {str(name).replace("-", "_"): value for name, value in given.items()}
        for name in self._given:
            if name not in known:
                hint = suggestion(name, known)
                raise InputError(f"{algorithm} has no parameter {name!r}{hint} (known: {', '.join(known)})")

    def count(self, name: str, default: int, least: int = 1, most: int = 10**15) -> int:
        value = self._number(name, default)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        check_count(name, value, least=least)
        return int(self._at_most(name, value, most))

    def number(self, name: str, default: float, most: float = 1.0) -> float:
        """From 0 up to `most`: by default, a probability."""
        value = self._number(name, default)
        check_number(name, value)
        return self._at_most(name, value, most)

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        value = str(self._given.get(name, choices[0]))
        check_choice(name, value, choices)
        return value

    def choices(self, name: str, choices: Sequence[str]) -> list[str]:
        """Some of the choices, by default all. Text joins them with + or commas."""
        value = self._given.get(name, choices)
        words = value if isinstance(value, list | tuple) and value else str(value).replace("+", ",").split(",")
        chosen = [str(word).strip().lower() for word in words]
        for word in chosen:
            check_choice(name, word, choices)
        return [choice for choice in choices if choice in chosen]

    def _number(self, name: str, default: float) -> object:
        value = self._given.get(name, default)
        with suppress(ValueError):
            return float(value) if isinstance(value, str) else value
        return value

    @staticmethod
    def _at_most(name: str, value: object, most: float) -> float:
        number = float(value)  # type: ignore[arg-type]
        if number > most:
            raise InputError(f"{name} must be at most {most:g}, not {number:g}")
        return number
