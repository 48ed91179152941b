"""Predictions against real runs, and real runs against xargs -P, on this machine's cores.

Every batch runs in each of several ways, in a new random order for each repeat. A submit's time is the whole command's,
planning included, with the daemon already up. Profiling comes first and takes about two minutes, unless --folder
has it from an earlier run. The full experiment is --batches 5 --seconds 60.
"""

import argparse
import os
import random
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import fmean, median

import real_batches as real

from simsched.planning.planner import plan
from simsched.planning.retiming import retime

WAYS = {
    "xargs": lambda scenario, rng: real.xargs(scenario),
    "planned": lambda scenario, rng: real.submit(scenario),
    "bus-blind": lambda scenario, rng: real.submit(real.without_bus(scenario)),
    "unknown": lambda scenario, rng: real.submit_unknown(scenario),
    "wrong": lambda scenario, rng: real.submit(real.misjudged(scenario, rng)),
}
PARTS = {
    "prediction": ("planned",),
    "gain": ("xargs", "planned", "bus-blind"),
    "unknown": ("xargs", "unknown"),
    "wrong": ("xargs", "wrong"),
}


def table(title, headings, rows):
    print(f"\n### {title}\n\n| batch | {' | '.join(headings)} |\n|{' --- |' * (len(headings) + 1)}")
    for number, row in enumerate(rows, 1):
        print(f"| {number} | {' | '.join(row)} |")
    print()


def verdict(claim, met):
    """`met` is None where this run cannot tell."""
    print(f"- {claim}: {'no verdict' if met is None else 'met' if met else 'NOT MET'}", flush=True)
    return met is not False


def spread(seconds):
    return (max(seconds) - min(seconds)) / fmean(seconds)


def walls(runs):
    return [run.wall for run in runs]


def shown(seconds):
    return f"{fmean(seconds):.2f} s ({f'{spread(seconds):.1%}' if len(seconds) > 1 else 'one run'})"


def makespan_under(scenario, made):
    return max(piece.end for piece in retime(scenario, made.pieces))


def by_program(batches):
    ratios = defaultdict(list)
    for run in (run for _, ways in batches for run in ways["planned"]):
        predicted = {piece.job: piece.end - piece.start for piece in run.plan.pieces}
        for piece in run.run.pieces:
            ratios[piece.job.partition("-")[2]].append((piece.end - piece.start) / predicted[piece.job])
    return ", ".join(f"{name} {median(own):.2f}" for name, own in sorted(ratios.items()))


def prediction(batches):
    rows, errors, contended = [], [], []
    for scenario, ways in batches:
        blind, runs = real.without_bus(scenario), ways["planned"]
        orders = [("planned", [(r.plan.makespan, makespan_under(blind, r.plan), r.run.makespan) for r in runs])]
        if "xargs" in ways:  # a plan avoids contention, so file order is the harder test of the bus model
            listed = plan(scenario, "list").makespan, plan(blind, "list").makespan
            orders.append(("xargs", [(*listed, wall) for wall in walls(ways["xargs"])]))
        row = []
        for name, figures in orders:
            aware, unaware, actual = zip(*figures, strict=True)
            own = [(abs(a / true - 1), abs(b / true - 1)) for a, b, true in figures]
            errors += own if name == "planned" else []
            contended += own if fmean(aware) / fmean(unaware) - 1 > max(spread(actual), 0.01) else []
            row += [f"{fmean(aware):.2f} s", f"{fmean(unaware):.2f} s", shown(actual)]
        rows.append(row)
    headings = ["predicted", "bus-blind", "actual (spread)", "file order: predicted", "bus-blind", "actual (spread)"]
    table("Predicted and actual makespan", headings[: len(rows[0])], rows)
    print(f"- median actual over predicted job time: {by_program(batches)}")
    aware, unaware = map(median, zip(*errors, strict=True))
    met = verdict(f"median error of plans {aware:.1%} (bus-blind {unaware:.1%}), at most 5%", aware <= 0.05)
    if not contended:
        return verdict("in no batch does the predicted contention exceed the spread", None) and met
    aware, unaware = map(median, zip(*contended, strict=True))
    claim = f"in the {len(contended)} runs where predicted contention exceeds the spread, {aware:.1%}"
    return verdict(f"{claim} against bus-blind {unaware:.1%}, at most half", aware <= unaware / 2) and met


def gain(batches):
    rows, totals = [], defaultdict(float)
    for scenario, ways in batches:
        xargs, blind, planned = (walls(ways[way]) for way in ("xargs", "bus-blind", "planned"))
        listed, best = plan(scenario, "list").makespan, fmean(run.plan.makespan for run in ways["planned"])
        packed = fmean(makespan_under(scenario, run.plan) for run in ways["bus-blind"])
        own = {
            "predicted from packing": listed - packed,
            "predicted from the bus": packed - best,
            "real from packing": fmean(xargs) - fmean(blind),
            "real from the bus": fmean(blind) - fmean(planned),
            "planning and start-up": fmean(run.wall - run.run.makespan for run in ways["planned"]),
        }
        for name, seconds in own.items():
            totals[name] += seconds
        totals["noise"] += (max(xargs) - min(xargs) + max(planned) - min(planned)) / 2
        rows.append([*map(shown, (xargs, blind, planned)), *(f"{seconds:.2f} s" for seconds in own.values())])
    table("Gain over xargs -P", ["xargs (spread)", "bus-blind plan", "plan", *own], rows)
    predicted, found = (
        totals[f"{kind} from packing"] + totals[f"{kind} from the bus"] for kind in ("predicted", "real")
    )
    whole = sum(fmean(walls(ways["xargs"])) for _, ways in batches)
    print(f"- real gain {found / whole:.1%} of xargs's time, predicted {predicted / whole:.1%};", end=" ")
    print(f"packing {totals['real from packing'] / whole:.1%}, bus {totals['real from the bus'] / whole:.1%};", end=" ")
    print(f"spread between runs {totals['noise'] / whole:.1%}")
    if predicted <= 0:
        return verdict("no gain was predicted", None)
    return verdict(f"{found / predicted:.0%} of the predicted gain delivered, at least 80%", found >= 0.8 * predicted)


def against_xargs(batches, way, title, most):
    pairs = [(walls(ways["xargs"]), walls(ways[way])) for _, ways in batches]
    ratios = [fmean(own) / fmean(xargs) for xargs, own in pairs]
    rows = [[*map(shown, pair), f"{ratio:.3f}"] for pair, ratio in zip(pairs, ratios, strict=True)]
    table(title, ["xargs (spread)", "simsched (spread)", "ratio"], rows)
    return verdict(f"{fmean(ratios):.3f} times xargs on average, at most {most:g}", fmean(ratios) <= most)


REPORTS = {
    "prediction": prediction,
    "gain": gain,
    "unknown": lambda batches: against_xargs(batches, "unknown", "No estimates (the target is for a minute)", 1.03),
    "wrong": lambda batches: against_xargs(batches, "wrong", "Estimates off by 1/2 to 2 times", 1),
}


def measure(args):
    if not Path("home/profile.json").exists():
        print("profiling the machine", file=sys.stderr)
        real.simsched_command("profile")
    print("profiling the programs", file=sys.stderr)
    programs, rng = real.profiled_programs(args.rounds), random.Random(args.seed)
    seeds = range(args.seed, args.seed + args.batches)
    batches = [(real.draw_batch(seed, programs, args.seconds, args.jobs_per_core), {}) for seed in seeds]
    plan(batches[0][0], time_limit=0.2)  # compiles the engine, once for each installation
    real.simsched_command("daemon", "start")
    real.submit(real.draw_batch(0, programs, 0.1, 2))  # the first start of each program writes its bytecode
    ways = sorted({way for part in args.parts for way in PARTS[part]})
    for repeat in range(1, args.repeats + 1):
        for number, (scenario, runs) in enumerate(batches, 1):
            for way in rng.sample(ways, len(ways)):
                runs.setdefault(way, []).append(timed := WAYS[way](scenario, rng))
                print(f"repeat {repeat}, batch {number}, {way}: {timed.wall:.2f} s", file=sys.stderr)
    return batches


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=8, help="the length of one run of one batch")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--jobs-per-core", type=int, default=4)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=5, help="of profiling each program")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keep the profiles and inputs here, and use any that are there")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.folder or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        os.chdir(folder)
        os.environ["SIMSCHED_HOME"] = str(folder / "home")
        # An installed package has its bytecode, so a checkout must not be timed compiling it at every start.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        try:
            batches = measure(args)
        finally:
            real.simsched_command("daemon", "stop", check=False)
        os.chdir(folder.parent)
    jobs, cores = len(batches[0][0].jobs), batches[0][0].host.cores
    print(f"batches: {args.batches}, each of {jobs} jobs on {cores} cores; runs of each, each way: {args.repeats}")
    verdicts = [REPORTS[part](batches) for part in args.parts]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
