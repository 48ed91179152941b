"""The instances of the two papers on maximum lateness."""

from random import Random

from simsched.experiments.generators.settings import (
    ALPHA,
    Document,
    choice,
    count,
    flag,
    named,
    number,
    of_width,
    total_work,
)

_LEAST_JOULES = 1e-6

TWO_CORE = {
    "jobs": count(50),
    "short": number(0.5, 0, 1),
    "wide": number(0.5, 0, 1),
    "dues": choice("early", "late"),
    "energy": number(None, _LEAST_JOULES, 1e15),
    "alpha": ALPHA,
}
CONVEX = {
    "jobs": count(50),
    "cores": count(2),
    "kappa": number(0.5, 0.12, 1),
    "tardiness": number(0.6, 0, 1),
    "spread": number(0.6, 0, 1),
    "widths": choice("one", "one-or-all", "any"),
    "preemptive": flag(),
}


def two_core(
    rng: Random, jobs: int, short: float, wide: float, dues: str, energy: float | None, alpha: float
) -> Document:
    """`short` and `wide` are the chances that a job is so. Due dates are shares of the work per core."""
    drawn = [
        {"time": rng.randint(10, 20) if rng.random() < short else rng.randint(100, 120)}
        | of_width(2 if rng.random() < wide else 1)
        for _ in range(jobs)
    ]
    load = total_work(drawn) / 2
    shares = (0.25, 0.5) if dues == "early" else (0.45, 0.9)
    drawn = [job | {"due": round(load * rng.uniform(*shares))} for job in drawn]
    document: Document = {"host": {"cores": 2}, "objective": "max_lateness"}
    if energy is not None:
        document |= {"host": {"cores": 2, "speeds": "any", "power": {"alpha": alpha}}, "energy_budget": energy}
    return document | {"jobs": named(rng, drawn)}


def convex(
    rng: Random, jobs: int, cores: int, kappa: float, tardiness: float, spread: float, widths: str, preemptive: bool
) -> Document:
    """Times and due dates follow the recipe behind OR-Library's weighted tardiness sets, which is for one core."""

    def width() -> int:
        return 1 if widths == "one" else rng.choice((1, cores)) if widths == "one-or-all" else rng.randint(1, cores)

    drawn = [{"time": rng.randint(1, 100)} | of_width(width()) for _ in range(jobs)]
    serial = sum(job["time"] for job in drawn)
    shares = (1 - tardiness - spread / 2, 1 - tardiness + spread / 2)
    drawn = [job | {"due": max(round(serial * rng.uniform(*shares)), 0)} for job in drawn]
    return {
        "host": {"cores": cores, "speeds": "any", "power": {"alpha": 1 + 1 / kappa}},
        "objective": "max_lateness",
        "energy_budget": total_work(drawn),
        **({"preemptive": True} if preemptive else {}),
        "jobs": named(rng, drawn),
    }
