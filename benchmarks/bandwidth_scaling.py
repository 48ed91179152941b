"""How well the bus rule, fitted by the product's own code, gives published memory bandwidths.

The data is `mem_bandwidth_vs_cores.csv`, gathered from kerncraft's machine files, with the columns machine, kernel,
cores, gb_per_s and cores_per_numa_domain. Cores fill one memory domain after another, and all threads do equal work.
"""

import argparse
import csv
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from simsched.profiling.bus_fit import best_buses, fit_scaling
from simsched.profiling.profile import Sample

MODELS = {"no bus": 0.46, "one bus": 0.13, "a bus per domain": 0.032}  # with the error of a reference fit


def buses_of(size: int, cores: int) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(range(first, min(first + size, cores))) for first in range(0, cores, size))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of mem_bandwidth_vs_cores.csv")
    curves: dict[str, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    domains: dict[str, int] = {}
    with (parser.parse_args().folder / "mem_bandwidth_vs_cores.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            cores = int(row["cores"])
            curves[row["machine"]][row["kernel"]].append(Sample(tuple(range(cores)), float(row["gb_per_s"]) / cores))
            domains[row["machine"]] = int(row["cores_per_numa_domain"])

    print(f"| CPU | cores | per domain | {' | '.join(MODELS)} | per bus, as found |\n|{' --- |' * 7}")
    errors: list[list[float]] = []
    found_right = 0
    for machine, kernels in curves.items():
        cores = max(len(sample.cpus) for samples in kernels.values() for sample in samples)
        layouts = [buses_of(size, cores) for size in (1, cores, domains[machine])]
        errors.append([fmean(fit_scaling(own, buses).error for own in kernels.values()) for buses in layouts])
        # Knowing nothing of the domains, the product starts from one bus and must find them by the rates alone.
        guesses = [buses_of(size, cores) for size in range(cores, 1, -1) if cores % size == 0]
        found = len(best_buses(kernels["daxpy"], guesses)[0])
        found_right += found == min(domains[machine], cores)
        print(f"| {machine} | {cores} | {domains[machine]} | {' | '.join(f'{e:.1%}' for e in errors[-1])} | {found} |")
    means = [fmean(column) for column in zip(*errors, strict=True)]
    print(
        f"| mean of {len(errors)} | | | {' | '.join(f'{mean:.1%}' for mean in means)} | {found_right} as published |\n"
    )
    for (name, known), mean in zip(MODELS.items(), means, strict=True):
        verdict = "the same" if round(mean, 3) == known else "lower" if mean < known else "HIGHER"
        print(f"- {name}: {mean:.1%} off, against the reference's {known:.1%}: {verdict}")
    met = round(means[2], 3) <= MODELS["a bus per domain"] and means[0] > means[1] > means[2]
    print(f"\nA bus per domain as good as the reference, and the models in its order: {'met' if met else 'NOT met'}.")
    return not met


if __name__ == "__main__":
    sys.exit(main())
