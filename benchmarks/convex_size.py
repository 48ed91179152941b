"""Time and peak memory of the convex models, each in a new process. Target: solved, and in under 500 MB."""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from simsched.planning import clock
from simsched.planning.families import generate
from simsched.planning.planner import plan

MODELS = {
    "M_π on 5 cores": ("rank-greedy", "convex-resource", {"cores": 5}),
    "wrap-around, widths 1 and 8": ("preemptive-lateness", "convex-resource", {"cores": 8, "widths": "one-or-all"}),
    "configuration LP, widths 1 to 8": ("preemptive-lateness", "convex-resource", {"cores": 8, "widths": "any"}),
    "moldable with precedence": ("moldable", "moldable", {"cores": 256, "widest": 4, "order": "random"}),
}
MOST_MEGABYTES = 500


def measure(model, jobs, seconds):
    algorithm, family, settings = MODELS[model]
    scenario = generate(family, 1, jobs=jobs, **settings)
    if algorithm == "preemptive-lateness":  # the family's due dates are for one core, and would leave it little to do
        scenario = replace(scenario, preemptive=True, jobs=[replace(job, due=job.due / 3) for job in scenario.jobs])
    began = clock.now()
    result = plan(scenario, algorithm, time_limit=seconds)
    return clock.now() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, nargs="+", default=(100, 1000))
    parser.add_argument("--seconds", type=float, default=100, help="the time limit of each")
    args = parser.parse_args()

    print(f"| model | jobs | seconds | peak MB | guarantee |\n|{' --- |' * 5}")
    met = True
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for model in MODELS:
            for jobs in args.jobs:
                seconds, megabytes, result = fresh.submit(measure, model, jobs, args.seconds).result()
                met &= megabytes < MOST_MEGABYTES and not result.notes
                said = result.guarantee or " ".join(result.notes) or "a heuristic has none"
                print(f"| {model} | {jobs} | {seconds:.2f} | {megabytes:.0f} | {said} |", flush=True)
    print(f"\nall solved, each in under {MOST_MEGABYTES} MB: {'met' if met else 'NOT MET'}")
    sys.exit(not met)


if __name__ == "__main__":
    main()
