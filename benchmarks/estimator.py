"""How well the allocator decides with no profile. Every figure is simulated, and repeats exactly.

    python benchmarks/estimator.py [--seeds N] [PROFILE.csv ...]

Without files it takes those in scenarios/ under BOOSTD_TEST_DATA, if that is set. It prints Markdown tables.
"""

import argparse
import os
from pathlib import Path

import numpy as np

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.formats import Profile, read_profiles
from boostd.lab.bundled import table1_label, table1_profiles
from boostd.lab.scenarios import KINDS, generate
from boostd.lab.simulation import Scenario, Workload, oracle, round_robin, simulate

# A kind, the number of applications, and what else differs from 2 boosts and 600 rounds of 1 s.
VARIANTS = {
    "choppy, lumpy counts": ("choppy", 12, {"reporting": "lumpy"}),
    "choppy, late counts": ("choppy", 12, {"reporting": "late"}),
    "sparse, counts in waves": ("sparse", 12, {"reporting": "waves"}),
    "staged-alike, lumpy counts": ("staged-alike", 12, {"reporting": "lumpy"}),
    "choppy, 5 s rounds": ("choppy", 12, {"round_seconds": 5.0}),
    "steady, 0.2 s rounds": ("steady", 12, {"round_seconds": 0.2}),
    "choppy, 3 apps, 1 boost": ("choppy", 3, {"boosts": 1}),
    "staged-mixed, 60 apps, 15 boosts": ("staged-mixed", 60, {"boosts": 15}),
}


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_files(named_profiles):
    print_header(
        "Profiles", "Round-robin", "Utilitarian", "Blind", "Oracle", "Share, blind", "Share, informed"
    )
    for name, profiles in named_profiles.items():
        scenario = Scenario(profiles)
        turns, best, blind = round_robin(scenario), oracle(scenario), simulate(scenario)
        runs = (turns, simulate(scenario, Settings(rule="utilitarian")), blind, best)
        shares = (run.share(turns, best) for run in (blind, simulate(scenario, informed=True)))
        print_row(name, *(f"{run.score:.4f}" for run in runs), *(f"{share or 0:.2f}" for share in shares))


def print_generated(seeds):
    print_header("Generated", "Mean share", "Least share", "Mean over round-robin", "Least over round-robin")
    for label, (kind, apps, options) in ({kind: (kind, 12, {}) for kind in KINDS} | VARIANTS).items():
        shares, gains = [], []
        for seed in range(seeds):
            scenario = Scenario(generate(kind, apps, seed), seed=seed, **options)
            turns, blind = round_robin(scenario), simulate(scenario)
            shares.append(blind.share(turns, oracle(scenario)) or 0)
            gains.append(blind.score / turns.score - 1)
        print_row(
            label,
            f"{np.mean(shares):.2f}",
            f"{min(shares):.2f}",
            f"{np.mean(gains):+.1%}",
            f"{min(gains):+.1%}",
        )


def shares_when_shuffled(profiles, seeds):
    """The same timing, with the applications' overall speed-ups dealt out anew."""
    speedups = np.array([profile.base_seconds.sum() / profile.boost_seconds.sum() for profile in profiles])
    for seed in range(seeds):
        factors = np.random.default_rng(seed).permutation(speedups) / speedups
        scenario = Scenario(
            [
                Profile(p.app, p.tasks, np.maximum(p.base_seconds * factor, p.boost_seconds), p.boost_seconds)
                for p, factor in zip(profiles, factors, strict=True)
            ]
        )
        yield simulate(scenario).share(round_robin(scenario), oracle(scenario)) or 0


def boosts_of_the_useless(kind):
    """The share of all boosts that goes to one application of twelve whose speed-up is 1."""
    first, *others = generate(kind)
    useless = Profile(first.app, first.tasks, first.base_seconds, first.base_seconds)
    boosted = simulate(Scenario([useless, *others])).boosted
    return boosted[:, 0].sum() / boosted.sum()


def boosts_of_a_newcomer(kind):
    """The share of rounds in which one that joins after 10,000 is boosted: its first 100, then 1,000 more."""
    profiles = generate(kind)
    apps, workload = [App(profile.app) for profile in profiles], Workload(profiles)
    allocator, boosted, turns = Allocator(Settings(round_seconds=1)), np.zeros(len(apps)), []
    for number in range(11_100):
        count = len(apps) - (number < 10_000)
        allocator.set_apps(apps[:count])
        seen = Observation(
            min(number, 1), workload.tasks[:count], boosted[:count], np.ones(count, dtype=bool)
        )
        boosted = np.pad(allocator.step(seen).boosted, (0, len(apps) - count)).astype(np.float64)
        workload.advance(1, boosted)
        turns.append(boosted[-1])
    return np.mean(turns[10_000:10_100]), np.mean(turns[10_100:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=10, help="scenarios of each generated kind")
    arguments, data = parser.parse_args(), os.environ.get("BOOSTD_TEST_DATA")
    files = arguments.files or (sorted(Path(data, "scenarios").glob("*.csv")) if data else [])

    print_files({path.stem: read_profiles(path) for path in files} | {"Table 1": table1_profiles()})
    print(f"\nTable 1 is {table1_label()}.")
    for path in (path for path in files if "mixed" in path.stem):
        shares = list(shares_when_shuffled(read_profiles(path), arguments.seeds))
        print(
            f"{path.stem}, shuffled: mean share {np.mean(shares):.2f}, {min(shares):.2f} to {max(shares):.2f}"
        )
    print_generated(arguments.seeds)
    print()
    for kind in ("steady", "sparse", "staged-mixed"):
        print(f"{kind}: a speed-up of 1 gets {boosts_of_the_useless(kind):.1%} of the boosts", flush=True)
    for kind in ("phased-alike", "staged-alike"):
        first, later = boosts_of_a_newcomer(kind)
        print(f"{kind}: a newcomer is boosted in {first:.0%} of its first 100 rounds, then in {later:.0%}")


if __name__ == "__main__":
    main()
