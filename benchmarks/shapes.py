"""The plan on jobs of every shape, blind, against the even split and following demand. All is simulated.

python benchmarks/shapes.py shapes       every shape, with counts and without
python benchmarks/shapes.py eight        twelve applications on the four curves files, at two budgets each
python benchmarks/shapes.py gpus         jobs with packages and GPUs, against the oracle too
python benchmarks/shapes.py measured     the measured GPU sweeps, at a tight and a generous budget

Seeds under a million are for fitting and for finding faults. --judge takes seeds that neither may see.
The curves files are read from $BOOSTD_TEST_DATA/curves.
"""

import argparse
import hashlib
import os
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from time import process_time

import numpy as np

from boostd.allocation import Settings
from boostd.formats import read_curves
from boostd.lab import curves
from boostd.lab.curves import SHAPES, CurveRun, CurveScenario, demand, even, make_room, one_each, oracle
from boostd.lab.curves.generator import SERVER_KINDS

FIRST_JUDGING_SEED = 1_000_000
BUDGET_HEIGHTS = (0.12, 0.75)
TIGHT, GENEROUS = 0.2, 0.65
EIGHT = [(name, watts) for name in ("steady", "phased", "rough") for watts in (540, 960)]
EIGHT += [("gpu", 1620), ("gpu", 2400)]
MEASURED = ("measured-llm", "measured-a40", "measured-v100")
CACHE = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "boostd-shapes").expanduser()
SOURCE = b"".join(path.read_bytes() for path in sorted(Path(curves.__file__).parent.glob("*.py")))


@dataclass
class Played:
    label: str
    run: CurveRun
    even: CurveRun
    demand: CurveRun
    oracle: CurveRun | None

    @property
    def lead(self):
        return self.run.score / max(self.even.score, self.demand.score) - 1

    @property
    def worst_off(self):
        return self.run.worst_off(self.even)[1]


def cached(yardstick, scenario, room_key):
    """A yardstick sees no counts, so one run serves for every way in which they arrive."""
    conditions = [
        getattr(scenario, f.name) for f in fields(scenario) if f.name not in ("played", "reporting")
    ]
    key = hashlib.sha256(SOURCE + repr((yardstick.__name__, room_key, conditions)).encode()).hexdigest()
    path = CACHE / f"{key}.npy"
    if not path.exists():
        run, draft = yardstick(scenario), CACHE / f"{os.getpid()}.npy"
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(draft, [run.speedups, run.weights])
        draft.replace(path)
    return CurveRun(np.zeros((0, 0)), *np.load(path))


def play(label, scenario, room_key, options, *, with_oracle=False):
    run = curves.simulate(scenario, Settings(**options.settings))
    if (excess_watts := scenario.room.excess_watts(run.cap_watts, scenario.budget_watts)) > 1e-6:
        print(f"{label}: THE CAPS PASS A LIMIT BY {excess_watts:g} W")
        options.failed = True
    best = cached(oracle, scenario, room_key) if with_oracle or options.oracle else None
    played = Played(label, run, cached(even, scenario, room_key), cached(demand, scenario, room_key), best)
    if options.each:
        job = run.worst_off(played.even)[0]
        others = {"demand": played.demand, "oracle": best, "plan": run}
        gains = (f"{name} {one.score / played.even.score - 1:+.1%}" for name, one in others.items() if one)
        print(
            f"  {label}: {', '.join(gains)}; lead {played.lead:+.1%}; moved {run.moved_share:.0%}; worst off "
            f"{played.worst_off:.3f} ({scenario.names[job]}, size {scenario.sizes[job]:.2f}, "
            f"{run.weights[job] / scenario.sizes[job] * scenario.rounds:.0f} rounds)",
            flush=True,
        )
    return played


def scenario_of(room, height, seed, counts, options):
    return CurveScenario(
        room,
        room.budget_watts(height),
        rounds=options.rounds,
        round_seconds=options.round_seconds,
        reporting=None if counts == "none" else counts,
        seed=seed,
    ).with_noise_and_wait(options.wait_seconds)


def play_shape(shape, counts, options, *, with_oracle=False):
    listed, number = options.curves and read_curves(options.curves), list(SHAPES).index(shape)
    for seed in options.seeds:
        kind = SERVER_KINDS[(seed + number) % len(SERVER_KINDS)]
        room = make_room(shape, seed, options.rounds * options.round_seconds, listed, kind)
        # The golden ratio spreads any few seeds in a row over the whole range of budgets.
        height = np.interp((seed + 3 * number) * 0.618034 % 1, [0, 1], BUDGET_HEIGHTS)
        source = "file" if listed else "gpu" if "gpu" in shape else kind
        label = f"{shape}, seed {seed}, {source}, budget {height:.0%}, counts {counts}"
        scenario = scenario_of(room, height, seed, counts, options)
        yield play(label, scenario, (shape, digest(options.curves)), options, with_oracle=with_oracle)


def digest(path):
    return path and hashlib.sha256(path.read_bytes()).hexdigest()


def share(runs, pick=lambda one: one.run):
    return sum(pick(p).score - p.even.score for p in runs) / sum(p.oracle.score - p.even.score for p in runs)


def print_header(first):
    print(
        f"| {first} | Runs | Demand | boostd | Over the better | Least | Worst off: demand | boostd | Least |"
    )
    print("|---" * 9 + "|")


def print_row(name, runs):
    """Means over the runs, and the least of a single run. The first two gains are over the even split."""
    demand_gain, gain = np.mean(
        [[p.demand.score / p.even.score, p.run.score / p.even.score] for p in runs], 0
    )
    leads, worst = [p.lead for p in runs], [p.worst_off for p in runs]
    print(
        f"| {name} | {len(runs)} | {demand_gain - 1:+.1%} | {gain - 1:+.1%} | {np.mean(leads):+.1%} "
        f"| {min(leads):+.1%} | {np.mean([p.demand.worst_off(p.even)[1] for p in runs]):.3f} "
        f"| {np.mean(worst):.3f} | {min(worst):.3f} |",
        flush=True,
    )


def print_summary(runs):
    print_row("all", runs)
    behind, left = [p for p in runs if p.lead < -0.01], [p for p in runs if p.worst_off < 0.96]
    print(f"\nMore than 1% below the better of even and demand: {len(behind)} of {len(runs)} runs.")
    print(*(f"  {p.label}: {p.lead:+.1%}\n" for p in behind), sep="", end="")
    print(f"The worst off has at least 0.96 in {1 - len(left) / len(runs):.0%} of runs.")
    print(*(f"  {p.label}: {p.worst_off:.3f}\n" for p in left), sep="", end="")


def judge_shapes(options):
    print_header("Shape, counts")
    runs = []
    for shape in options.shapes:
        for counts in options.counts:
            runs += (own := list(play_shape(shape, counts, options)))
            print_row(f"{shape}, {counts}", own)
    print_summary(runs)


def judge_gpus(options):
    runs = list(play_shape("gpus", options.counts[0], options, with_oracle=True))
    print_header("Shape")
    print_summary(runs)
    gain = np.mean([p.oracle.score / p.even.score - 1 for p in runs])
    print(
        f"Of the oracle's {gain:+.1%}: share {share(runs):.2f}, demand {share(runs, lambda p: p.demand):.2f}"
    )


def judge_measured(options):
    print_header("Sweeps, budget")
    runs = []
    for name in MEASURED:
        path = options.folder / f"{name}.csv"
        for words, height in (("tight", TIGHT), ("generous", GENEROUS)):
            own = []
            for seed in options.seeds:
                room = make_room("gpus-only", seed, options.rounds * options.round_seconds, read_curves(path))
                if options.as_listed:
                    room = one_each(read_curves(path), "gpu")
                scenario = scenario_of(room, height, seed, options.counts[0], options)
                key = (options.as_listed, digest(path))
                own.append(play(f"{name}, {words}, seed {seed}", scenario, key, options))
            print_row(f"{name}, {words}", own)
            runs += own
    print_summary(runs)
    print(f"Over the even split, the least is {min(p.run.score / p.even.score - 1 for p in runs):+.1%}.")


def judge_eight(options):
    """In rounds of 1 s. They have no noise and no wait, unless --wait-seconds is given."""
    print("| Run | Even | Demand | Oracle | Score | Share | Worst off | Caps moved |\n" + "|---" * 8 + "|")
    runs = []
    for name, watts in EIGHT:
        path = options.folder / f"{name}.csv"
        scenario = CurveScenario(read_curves(path), watts, rounds=options.rounds)
        if options.wait_seconds is not None:
            scenario = scenario.with_noise_and_wait(options.wait_seconds)
        runs.append(one := play(name, scenario, digest(path), options, with_oracle=True))
        scores = " | ".join(f"{run.score:.4f}" for run in (one.even, one.demand, one.oracle, one.run))
        figures = f"{share([one]):.2f} | {one.worst_off:.3f} | {one.run.moved_share:.0%}"
        print(f"| {name}, {watts} W | {scores} | {figures} |", flush=True)
    print(f"Share over all: {share(runs):.3f}; demand's: {share(runs, lambda p: p.demand):.3f}")


TASKS = {"shapes": judge_shapes, "eight": judge_eight, "gpus": judge_gpus, "measured": judge_measured}


def parse_options():
    def words(text):
        return text.split(",")

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=TASKS, nargs="?", default="shapes")
    parser.add_argument("--shapes", type=words, default=list(SHAPES), help=", ".join(SHAPES))
    parser.add_argument("--counts", type=words, help="any of prompt, none, lumpy, late, waves")
    parser.add_argument("--curves", type=Path, help="a curves file, in place of generated ones")
    parser.add_argument("--runs", type=int, help="seeds in a row; ten cover every kind of curve")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--judge", action="store_true", help="count seeds from a million")
    parser.add_argument("--quick", action="store_true", help="one seed, 200 rounds, with counts")
    parser.add_argument("--each", action="store_true", help="a line for each run")
    parser.add_argument("--oracle", action="store_true", help="with --each, the oracle's gain too")
    parser.add_argument(
        "--as-listed", action="store_true", help="measured: a GPU for each sweep, at its pace"
    )
    parser.add_argument("--rounds", type=int)
    parser.add_argument("--round-seconds", type=float, default=Settings.round_seconds)
    parser.add_argument("--wait-seconds", type=float, help="by default 1, or 2 where there are GPUs")
    parser.add_argument("--rule", default=Settings.rule)
    parser.add_argument("--max-slowdown", type=float)
    options = parser.parse_args()
    runs = options.runs or (1 if options.quick else 3)
    if not options.judge and options.first + runs > FIRST_JUDGING_SEED:
        parser.error("those seeds are for judging. Give lower ones, or --judge.")
    first = options.first + FIRST_JUDGING_SEED * options.judge
    options.seeds, options.failed = range(first, first + runs), False
    options.rounds = options.rounds or (200 if options.quick else 600)
    options.counts = options.counts or (["prompt"] if options.quick else ["prompt", "none"])
    options.folder = Path(os.environ.get("BOOSTD_TEST_DATA", "."), "curves")
    given = {"rule": options.rule, "max_slowdown": options.max_slowdown}
    options.settings = {key: value for key, value in given.items() if value is not None}
    return options


if __name__ == "__main__":
    chosen = parse_options()
    TASKS[chosen.task](chosen)
    print(f"({process_time():.0f} s of CPU)")
    sys.exit(chosen.failed)
