"""How many event points a model needs before its optimum is the scenario's, and how large it then is."""

from itertools import permutations

from simsched.planning.exact.catalogue import Catalogue

MOST_COEFFICIENTS = 1_000_000


def enough_points(model: str, catalogue: Catalogue) -> int | None:
    """So many event points hold an optimal plan; None where no such number is known."""
    scenario = catalogue.scenario
    jobs = len(catalogue.variants)
    if model == "configurations":
        return 2 * jobs - 1  # the spans between every start and every end
    if not any(catalogue.cut):
        return jobs
    # Eremeev and Kovalenko's Theorems 2 and 4 merge the pieces of each running set, so nothing may be in the way.
    plain = all(catalogue.cut) and not any(job.release or job.after for job in scenario.jobs)
    one_speed = len({variant.speed for variant in catalogue.variants[0]}) == 1
    return jobs**scenario.host.cores if plain and one_speed and obeys_triangle(catalogue) else None


def obeys_triangle(catalogue: Catalogue) -> bool:
    """Whether no setup gets shorter by way of a third job."""
    scenario = catalogue.scenario
    return all(
        scenario.setup(core, a, c) <= scenario.setup(core, a, b) + scenario.setup(core, b, c)
        for core, *_ in catalogue.pools
        for a, b, c in permutations(scenario.jobs, 3)
    )


def coefficients(model: str, catalogue: Catalogue, points: int) -> int:
    """About how many the model has, without building it."""
    jobs = len(catalogue.variants)
    cores = catalogue.scenario.host.cores
    if model == "configurations":
        return points * (40 * jobs + sum(1 + 3 * len(options) for options in catalogue.running_sets))
    return points * cores * (jobs * (6 * jobs + 50) + 6 * sum(map(len, catalogue.variants))) + cores * jobs**2
