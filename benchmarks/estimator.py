"""How well the allocator decides with no profile. Every figure is simulated, and fixed by its seed.

    python benchmarks/estimator.py [--seeds N] [PROFILE.csv ...]

Without files it takes those in scenarios/ under BOOSTD_TEST_DATA, if that is set. It prints Markdown tables.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from racks import CASES, Racks, print_header, print_row

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.allocation.two_rungs.tuning import TUNING
from boostd.formats import Profile, read_profiles
from boostd.lab.bundled import table1_label, table1_profiles
from boostd.lab.scenarios import generate
from boostd.lab.simulation import Scenario, Workload, oracle, round_robin, simulate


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
    for label, case in CASES.items():
        racks = Racks(case, range(seeds))
        (scores,) = racks.scores([TUNING])
        shares, gains = racks.shares(scores), scores / racks.round_robin - 1
        print_row(
            label,
            f"{np.mean(shares):.2f}",
            f"{min(shares):.2f}",
            f"{np.mean(gains):+.1%}",
            f"{min(gains):+.1%}",
        )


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
    print_generated(arguments.seeds)
    print()
    for kind in ("steady", "sparse", "staged-once"):
        print(f"{kind}: a speed-up of 1 gets {boosts_of_the_useless(kind):.1%} of the boosts", flush=True)
    for kind in ("phased-alike", "staged-alike-varying"):
        first, later = boosts_of_a_newcomer(kind)
        print(f"{kind}: a newcomer is boosted in {first:.0%} of its first 100 rounds, then in {later:.0%}")


if __name__ == "__main__":
    main()
