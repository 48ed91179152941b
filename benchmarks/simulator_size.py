"""CPU time and memory of a replay, and of the dispatch policy alone. Target: the cost per job does not grow."""

import argparse
import random
import resource
import sys
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor

from simsched.model import Host, Job, Scenario
from simsched.planning.dispatching import Dispatcher, Start
from simsched.planning.planner import plan
from simsched.simulation.replay import simulate

MOST_GROWTH = 1.5


def measure(jobs, cores):
    rng = random.Random(1)
    drawn = [Job(f"j{at}", rng.uniform(1, 10), bus=rng.uniform(0, 250 / cores)) for at in range(jobs)]
    scenario = Scenario(Host(cores), drawn)
    made, began = plan(scenario, "list"), time.process_time()
    simulate(scenario, made)
    replay = time.process_time() - began

    policy, running, now = Dispatcher(scenario.host), deque(), 0.0
    policy.add(0, scenario, made, now)
    began = time.process_time()
    while 0 in policy:  # every job ends far sooner than planned, so the policy has to adapt throughout
        running.extend(action.job for action in policy.decide(now) if isinstance(action, Start))
        policy.ended(0, running.popleft(), now := now + 1e-3)
    return replay, time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, nargs="+", default=(2000, 100_000))
    parser.add_argument("--cores", type=int, nargs="+", default=(2, 128))
    args = parser.parse_args()

    print(f"| cores | jobs | replay, s | replay, µs per job | policy, µs per job | peak MB |\n|{' --- |' * 6}")
    growth = 0.0
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for cores in args.cores:
            costs = []
            for jobs in sorted(args.jobs):
                replay, policy, megabytes = fresh.submit(measure, jobs, cores).result()
                costs.append((1e6 * replay / jobs, 1e6 * policy / jobs))
                each = f"{costs[-1][0]:.0f} | {costs[-1][1]:.0f}"
                print(f"| {cores} | {jobs:,} | {replay:.2f} | {each} | {megabytes:.0f} |", flush=True)
            growth = max(growth, *(large / small for small, large in zip(costs[0], costs[-1], strict=True)))
    met = growth <= MOST_GROWTH
    print(f"\ncost per job grows {growth:.2f} times, at most {MOST_GROWTH}: {'met' if met else 'NOT MET'}")
    sys.exit(not met)


if __name__ == "__main__":
    main()
