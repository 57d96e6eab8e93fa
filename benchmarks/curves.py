"""The allocator at any wattage, on its real closed loop. Everything is simulated.

python benchmarks/curves.py time             what a decision costs
python benchmarks/curves.py generated        against even and demand, on seeds that no fit has seen
python benchmarks/curves.py file CURVES:WATTS...
"""

import argparse
from dataclasses import replace
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np

from boostd.formats import read_curves
from boostd.lab.curves import KINDS, CurveScenario, demand, even, generate, oracle, simulate
from boostd.lab.curves.loop import play
from boostd.lab.curves.planned import PlannedCaps
from boostd.planning.round_decider import RoundDecider

DISTINCT_CURVES = 200
WARM_UP_ROUNDS, TIMED_ROUNDS = 20, 40
CONDITIONS = {
    "prompt": {},
    "no counts": {"reporting": None},
    "lumpy": {"reporting": "lumpy"},
    "waves": {"reporting": "waves"},
    "late": {"reporting": "late"},
    "wait": {"round_seconds": 5.0, "wait_seconds": 0.5},
}


def decision_cost(app_count):
    """The median CPU milliseconds of a plan with 20 steps and of a save, and the bytes for each app."""
    distinct = generate("phased", min(app_count, DISTINCT_CURVES), seconds=30, vary_range=False)
    curves = [replace(distinct[index % len(distinct)], app=f"app{index}") for index in range(app_count)]
    scenario = CurveScenario(curves, 70 * app_count, rounds=WARM_UP_ROUNDS + TIMED_ROUNDS, speed_noise=0.05)
    decider, deciding, saving = RoundDecider(scenario.settings()), [], []
    planned = PlannedCaps(scenario, decider)

    def choose(seen, _workload):
        facts = planned.facts(seen)
        start = process_time()
        cap_watts = planned.caps(facts)
        middle = process_time()
        decider.save()
        deciding.append(middle - start)
        saving.append(process_time() - middle)
        return cap_watts

    play(scenario, choose)
    decide_ms, save_ms = (1000 * median(times[WARM_UP_ROUNDS:]) for times in (deciding, saving))
    return decide_ms, save_ms, len(decider.save()) / app_count


def print_times():
    print("| Applications | Decision, ms | Save, ms | Bytes each |")
    for app_count in (12, 100, 1000, 10_000):
        print("| {:,} | {:.1f} | {:.1f} | {:,.0f} |".format(app_count, *decision_cost(app_count)), flush=True)


def print_generated(seed):
    print(f"| Over the better of even and demand | Apps | Budget | {' | '.join(CONDITIONS)} |")
    for number, kind in enumerate(KINDS):
        random = np.random.default_rng([seed, number])
        app_count, fill = int(random.choice([3, 6, 12, 12, 24, 48])), random.uniform(0.05, 0.9)
        curves = generate(kind, app_count, seed)
        lowest, highest = curves[0].watts[[0, -1]]
        budget_watts = 5 * round(app_count * (lowest + fill * (highest - lowest)) / 5)
        leads = []
        for changes in CONDITIONS.values():
            scenario = CurveScenario(
                curves, budget_watts, speed_noise=0.05, draw_noise=0.01, seed=seed, **changes
            )
            leads.append(simulate(scenario).score / max(even(scenario).score, demand(scenario).score) - 1)
        print(f"| {kind} | {app_count} | {fill:.0%} | {' | '.join(f'{x:+.1%}' for x in leads)} |", flush=True)


def print_files(runs):
    print("| Run | Even | Demand | Oracle | Score | Share | Caps moved | Estimated gain | True gain |")
    gained = possible = 0
    for path, _, watts in (run.rpartition(":") for run in runs):
        scenario = CurveScenario(read_curves(Path(path)), float(watts))
        level, asked, best, run = (policy(scenario) for policy in (even, demand, oracle, simulate))
        gained, possible = gained + run.score - level.score, possible + best.score - level.score
        scores = " | ".join(f"{each.score:.4f}" for each in (level, asked, best, run))
        estimated = run.last_plan.record.welfare - 1
        print(
            f"| {Path(path).stem}, {watts} W | {scores} | {run.share(level, best):.2f} "
            f"| {run.moved_share:.0%} | {estimated:+.1%} | {run.score / level.score - 1:+.1%} |",
            flush=True,
        )
    print(f"Share over all: {gained / possible:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("time", "generated", "file"), nargs="?", default="time")
    parser.add_argument("runs", nargs="*", metavar="CURVES:WATTS")
    parser.add_argument("--seed", type=int, default=500)
    arguments = parser.parse_args()
    if arguments.task == "time":
        print_times()
    elif arguments.task == "generated":
        print_generated(arguments.seed)
    else:
        print_files(arguments.runs)
