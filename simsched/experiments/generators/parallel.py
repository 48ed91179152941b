"""Parallel jobs of every kind. Their two papers run no experiments, so the distributions are this project's."""

from random import Random

from simsched.experiments.generators.settings import (
    ALPHA,
    ORDER,
    Document,
    choice,
    count,
    flag,
    named,
    of_width,
    total_work,
)

MOLDABLE = {
    "jobs": count(20),
    "cores": count(8),
    "kind": choice("moldable", "malleable", "rigid"),
    "widest": count(None),
    "order": ORDER,
    "alpha": ALPHA,
}
SETUPS = {
    "jobs": count(6, 1000),
    "cores": count(3, 64),
    "kind": choice("dedicated", "rigid", "multimode", "moldable", "malleable"),
    "objective": choice("makespan", "max_lateness", "total_completion", "total_lateness"),
    "preemptive": flag(),
    "triangle": flag()._replace(default=True),
}
_MOST_FAMILIES = 20


def moldable(rng: Random, jobs: int, cores: int, kind: str, widest: int | None, order: str, alpha: float) -> Document:
    drawn = [_job(rng, kind, min(widest or cores, cores)) for _ in range(jobs)]
    return {
        "host": {"cores": cores, "speeds": "any", "power": {"alpha": alpha}},
        "objective": "makespan",
        "energy_budget": total_work(drawn),
        "jobs": named(rng, drawn, order),
    }


def setups(rng: Random, jobs: int, cores: int, kind: str, objective: str, preemptive: bool, triangle: bool) -> Document:
    """Dedicated and multimode jobs have a setup table for each core, and the others one for all."""
    names = [f"f{family}" for family in range(min(jobs, _MOST_FAMILIES))]
    drawn = [_job(rng, kind, cores) | {"family": names[job % len(names)]} for job in range(jobs)]
    if objective.endswith("lateness"):
        drawn = [job | {"due": rng.randint(0, 10 * jobs)} for job in drawn]

    def table() -> Document:
        # No setup is over twice another, so no detour through a third family is shorter.
        return {a: {b: rng.randint(3, 6) if triangle else rng.randint(0, 9) for b in names if b != a} for a in names}

    per_core = kind in ("dedicated", "multimode")
    return {
        "host": {"cores": cores},
        "objective": objective,
        **({"preemptive": True} if preemptive else {}),
        **({"core_setups": {str(core): table() for core in range(cores)}} if per_core else {"setups": table()}),
        "jobs": named(rng, drawn),
    }


def _job(rng: Random, kind: str, cores: int) -> Document:
    if kind == "multimode":
        return {"modes": [_job(rng, "dedicated", cores) for _ in range(2)]}
    time = rng.randint(1, 20)
    width = rng.randint(1, cores)
    if kind == "dedicated":
        return {"time": time, "pin": sorted(rng.sample(range(cores), width))}
    if kind == "rigid":
        return {"time": time} | of_width(width)
    return {"time": time, "max_cores": width} | ({"malleable": True} if kind == "malleable" else {})
