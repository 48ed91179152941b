"""The settings of a family, and what the families share."""

from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

from simsched.model import InputError
from simsched.model.checks import check_choice

Document = dict[str, Any]


class FamilySetting(NamedTuple):
    default: Any
    read: Callable[[str, object], Any]  # checks a value, given the setting's name
    values: str  # what it takes, for the help


def choice(*choices: str) -> FamilySetting:
    def read(name: str, value: object) -> object:
        check_choice(name, value, choices)
        return value

    return FamilySetting(choices[0], read, " | ".join(choices))


def flag() -> FamilySetting:
    words = choice("false", "true")
    return FamilySetting(False, lambda name, value: words.read(name, str(value).lower()) == "true", words.values)


def number(default: float | None, low: float, high: float, kind: type = float) -> FamilySetting:
    values = f"a {'whole ' if kind is int else ''}number from {low:.15g} to {high:.15g}"

    def read(name: str, value: object) -> object:
        try:
            if low <= (parsed := kind(str(value))) <= high:
                return parsed
        except ValueError:
            pass
        raise InputError(f"{name} must be {values}, not {value!r}")

    return FamilySetting(default, read, values)


def count(default: int | None, most: int = 1_000_000) -> FamilySetting:
    return number(default, 1, most, int)


ORDER = choice("none", "tree", "fork-join", "random")
ALPHA = number(2, 1.05, 10)


def named(rng: Random, jobs: list[Document], order: str = "none") -> list[Document]:
    """Give the jobs their ids and their precedence. Each waits only for jobs before it in the list."""

    def earlier(job: int) -> list[int]:
        if order == "none" or not job:
            return []
        if order == "tree":
            return [(job - 1) // 2]
        if order == "fork-join":
            return list(range(1, job)) if job == len(jobs) - 1 and job > 1 else [0]
        return sorted(rng.sample(range(job), rng.randint(0, min(job, 2))))

    afters = ([f"j{before}" for before in earlier(job)] for job in range(len(jobs)))
    return [
        {"id": f"j{at}", **job, **({"after": after} if after else {})}
        for at, (job, after) in enumerate(zip(jobs, afters, strict=True))
    ]


def of_width(width: int) -> Document:
    return {"cores": width} if width > 1 else {}


def total_work(jobs: list[Document]) -> float:
    """Core-seconds at speed 1, which is also the energy that they take on cores of one watt."""
    return float(round(sum(job["time"] * job.get("cores", 1) for job in jobs), 3))
