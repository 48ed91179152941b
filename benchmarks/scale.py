"""How planning and simulation grow with the batch, and the search with the cores.

python benchmarks/scale.py [--jobs 10000] [--time-limit 5]

Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import random
import resource
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from statistics import median

import simsched
from simsched.planning import clock

CORES, BUSES = 128, 8


def batch(jobs: int, seed: int, objective: str = "makespan", cores: int = CORES) -> simsched.Scenario:
    """Mostly light jobs and some streams, a few of them wide, a third with a predecessor."""
    chance = random.Random(seed)

    def job(at: int) -> simsched.Job:
        after = (f"j{chance.randrange(at)}",) if at and chance.random() < 0.3 else ()
        demand, width = chance.choice([0, 2, 2, 2, 3, 4, 6, 20, 35]), chance.choice([1] * 8 + [2, 4])
        return simsched.Job(f"j{at}", chance.lognormvariate(3, 0.8), demand * width, width, after=after)

    return simsched.Scenario(simsched.Host(cores, max(cores * BUSES // CORES, 1)), [*map(job, range(jobs))], objective)


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def searched(jobs: int, seed: int, objective: str, limit: float) -> tuple[float, float, float, float]:
    scenario, began = batch(jobs, seed, objective), clock.now()
    auto = simsched.plan(scenario, time_limit=limit, seed=seed)
    seconds, memory = clock.now() - began, megabytes()
    return seconds, memory, auto.value / simsched.plan(scenario, "greedy").value, auto.gap or 0.0


def first_plan(jobs: int, seed: int) -> tuple[float, float]:
    scenario, began = batch(jobs, seed), clock.now()
    simsched.simulate(scenario, simsched.plan(scenario, time_limit=1e-3))
    return clock.now() - began, megabytes()


def evaluations(seed: int, workers: int) -> int:
    """Of the search alone: on one thread, `auto` would also spend part of the time on its bound."""
    from simsched.planning.effort import Effort
    from simsched.planning.record import Record
    from simsched.planning.search.campaign import Campaign

    scenario = batch(150, seed, "total_completion", cores=16)
    listed = simsched.plan(scenario, "list").pieces
    effort = Effort(deadline=clock.now() + 3, seed=seed, workers=workers)
    record = Record(scenario, effort, listed)
    with ThreadPoolExecutor(workers) as pool:
        campaign = Campaign(scenario, effort, record, pool)
        campaign.begin()
        campaign.deepen()
    return record.evaluations


def verdict(met: bool) -> str:
    return "met" if met else "NOT met"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    seeds = range(given.seeds)
    evaluations(0, 1)  # compiles, if need be
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        print(f"| {given.jobs:,} jobs, {CORES} cores | seconds | MB | auto / greedy | gap |\n|---|---|---|---|---|")
        rows = []
        for objective in ("makespan", "total_completion"):
            for seed in seeds:
                rows.append(pool.submit(searched, given.jobs, seed, objective, given.time_limit).result())
                print("| {}, seed {} | {:.2f} | {:.0f} | {:.4f} | {:.1%} |".format(objective, seed, *rows[-1]))
        met = all(took <= 1.1 * given.time_limit and used <= 500 and ratio <= 1 + 1e-9 for took, used, ratio, _ in rows)
        print(f"\nNo worse than greedy, within the limit and 500 MB: {verdict(met)}\n")

        for seed in seeds:
            small, large = (pool.submit(first_plan, jobs, seed).result() for jobs in (given.jobs, 10 * given.jobs))
            slower, larger = large[0] / small[0], large[1] / small[1]
            linear = slower <= 15 and larger <= 10
            print(
                f"First plan and simulation, seed {seed}: {small[0]:.1f} s and {small[1]:.0f} MB; ten times the jobs "
                f"take {slower:.1f} times as long and {larger:.1f} times the memory: {verdict(linear)}"
            )
    ratios = [evaluations(seed, 2) / evaluations(seed, 1) for seed in range(3)]
    shown = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"\nEvaluations on two cores over one: {shown}: {verdict(median(ratios) >= 1.7)}")


if __name__ == "__main__":
    main()
