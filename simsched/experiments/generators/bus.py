"""Jobs that compete for the memory bus: the two series of the evolutionary algorithm's paper, and real kernels."""

from random import Random

from simsched.experiments.generators.settings import ORDER, Document, choice, count, named, total_work

_OBJECTIVE = choice("makespan", "total_completion")

# Copy, axpy, asum and QR on the authors' four-core machine: percent of the bus, least and most seconds.
_MEASURED = ((76, 1.3, 7.1), (100, 2.6, 7.9), (75, 1.9, 4.4), (35, 7.9, 16.4))
_LIGHT_DEMANDS = (4, 7, 8, 9, 10, 11)

LARGE = {"jobs": count(50), "cores": count(None), "order": ORDER, "objective": _OBJECTIVE}
SMALL = {"jobs": count(10), "cores": count(4), "order": ORDER, "objective": _OBJECTIVE}
KERNELS = {"jobs": count(12), "order": ORDER, "objective": _OBJECTIVE}


def large(rng: Random, jobs: int, cores: int | None, order: str, objective: str) -> Document:
    drawn = [{"time": round(rng.uniform(1.3, 16.4), 3), "bus": rng.choice(_LIGHT_DEMANDS)} for _ in range(jobs)]
    return {
        "host": {"cores": cores or (12 if jobs < 100 else 24), "speeds": "any", "bus_demand": "constant"},
        "objective": objective,
        "energy_budget": total_work(drawn),
        "jobs": named(rng, drawn, order),
    }


def small(rng: Random, jobs: int, cores: int, order: str, objective: str) -> Document:
    kinds = [rng.choice(_MEASURED) for _ in range(jobs)]
    drawn = [{"time": round(rng.uniform(least, most), 3), "bus": bus} for bus, least, most in kinds]
    host = {"cores": cores, "bus_demand": "constant"}
    return {"host": host, "objective": objective, "jobs": named(rng, drawn, order)}


def kernels(rng: Random, jobs: int, order: str, objective: str) -> Document:
    """No host and no times, so that they come from the profile of the machine that reads the file."""

    def job() -> Document:
        kernel = rng.choice(("copy", "asum", "axpy", "qr"))
        if kernel == "qr":
            return {"kernel": kernel, "size": 50 * rng.randint(20, 26), "repeat": rng.randint(10, 40)}
        return {"kernel": kernel, "size": 5_000_000 * rng.randint(2, 6), "repeat": rng.randint(30, 120)}

    return {"objective": objective, "jobs": named(rng, [job() for _ in range(jobs)], order)}
