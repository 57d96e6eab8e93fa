"""What one decision costs.

    python benchmarks/decision.py                            with two rungs, for 12 to 100,000 applications
    python benchmarks/decision.py watts [--release FOLDER]   at any wattage, with three jobs on each device

FOLDER is a checkout of a release, which is timed in turn with this one, on as many applications as there are
devices. The applications are generated. Times are of CPU, after the estimator has warmed up.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from statistics import mean, median
from time import process_time

import numpy as np

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.allocation.two_rungs.tuning import LAP_APPS
from boostd.choice import Round, Separable, make_rule
from boostd.lab.scenarios import generate
from boostd.lab.simulation import Workload

WARM_UP_ROUNDS = 30
FULL_HISTORY_ROUNDS = 520
TIMED_ROUNDS = 64
DISTINCT_PROFILES = 1000
TURNS = 3


def decide(
    app_count, boosts, *, largest_size=1, informed=False, kind="choppy", warm_up_rounds=WARM_UP_ROUNDS
):
    """The milliseconds that a whole decision takes, the last one, and the bytes stored for each app."""
    distinct = generate(kind, min(app_count, DISTINCT_PROFILES), seconds=warm_up_rounds * 3)
    profiles = [distinct[index % len(distinct)] for index in range(app_count)]
    apps = [
        App(f"app{index}", size=1 + index % largest_size, profile=profile if informed else None)
        for index, profile in enumerate(profiles)
    ]
    allocator, workload = Allocator(Settings(boosts=boosts, round_seconds=1), apps), Workload(profiles)
    everyone = np.ones(app_count, dtype=np.bool_)
    decision, times = allocator.step(Observation(0, workload.tasks, np.zeros(app_count), everyone)), []
    for _ in range(warm_up_rounds + TIMED_ROUNDS):
        workload.advance(1, decision.boosted)
        observation = Observation(1, workload.tasks, decision.boosted.astype(np.float64), everyone)
        started = process_time()
        decision = allocator.step(observation)
        times.append(process_time() - started)
    return 1000 * mean(times[warm_up_rounds:]), decision, len(allocator.save()) / app_count


def matrix_milliseconds(decision, boosts):
    """The paper's way: build the whole valuation matrix, and choose a column of it."""
    rule, times = make_rule("linear-greedy"), []
    for _ in range(1000):
        started = process_time()
        matrix = Separable(decision.base_value, decision.boost_value, boosts).matrix()
        rule.choose(Round(decision.names, matrix, decision.accrued))
        times.append(process_time() - started)
    return 1000 * mean(times)


def churn(jobs=10_000):
    """One of twelve is replaced each round: the milliseconds for `set_apps`, and the bytes saved."""
    allocator, times = Allocator(Settings()), []
    for first in range(jobs):
        apps = [App(f"job{number}") for number in range(first, first + 12)]
        started = process_time()
        allocator.set_apps(apps)
        times.append(process_time() - started)
    return 1000 * mean(times), len(allocator.save())


def watts_milliseconds(folder, device_count, jobs_each, *, churn_share=0.0):
    """In a process of its own, so that `folder` can be another release."""
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    command = [
        sys.executable,
        Path(__file__).with_name("decision_in_watts.py"),
        device_count,
        jobs_each,
        churn_share,
    ]
    return float(subprocess.check_output([*map(str, command)], env=environment))


def print_watts(release, device_count, *, larger):
    here = Path(__file__).parent.parent
    runs = {"shared": (here, device_count, 3), "alone": (here, device_count, 1)}
    runs |= {"release": (release, device_count, 1)} if release else {}
    turns = [{name: watts_milliseconds(*run) for name, run in runs.items()} for _ in range(TURNS)]
    times = {name: median(turn[name] for turn in turns) for name in runs}
    print(f"Generated jobs, linear-greedy, 20 steps, load {os.getloadavg()[0]:.1f}")
    if release:
        print(f"{times['release']:8.1f} ms  the release: {device_count:,} applications")
    for name, jobs in (("alone", device_count), ("shared", 3 * device_count)):
        ratio = f" ({times[name] / times['release']:.2f} times the release)" if release else ""
        print(f"{times[name]:8.1f} ms  {device_count:,} devices and {jobs:,} jobs{ratio}")
    milliseconds = watts_milliseconds(*runs["shared"], churn_share=0.01)
    print(f"{milliseconds:8.1f} ms  the same, with 1% of the jobs replaced each round")
    if larger:
        milliseconds = watts_milliseconds(here, 10 * device_count, 3)
        print(
            f"{milliseconds:8.1f} ms  ten times as many ({milliseconds / times['shared']:.1f} times as much)"
        )


def print_two_rungs():
    print(f"Generated applications, linear-greedy, load {os.getloadavg()[0]:.1f}")
    milliseconds = matrix_milliseconds(decide(12, 2)[1], 2)
    print(f"{milliseconds:8.3f} ms  12 applications: building the matrix and choosing")
    for app_count in (12, LAP_APPS):
        milliseconds, _, stored_bytes = decide(
            app_count, app_count // 6, kind="staged-varying", warm_up_rounds=FULL_HISTORY_ROUNDS
        )
        print(f"{milliseconds:8.3f} ms  {app_count} that repeat, with {stored_bytes:.0f} B stored for each")
    before = None
    for app_count in (1_000, 10_000, 100_000):
        milliseconds, _, stored_bytes = decide(app_count, app_count // 10)
        growth = f" ({milliseconds / before:.1f} times the line above)" if before else ""
        print(f"{milliseconds:8.3f} ms  {app_count:,} applications, {app_count // 10:,} boosts{growth}")
        before = milliseconds
    print(f"{decide(10_000, 1_000, largest_size=4)[0]:8.3f} ms  10,000 applications of 1 to 4 packages")
    print(f"{decide(10_000, 1_000, informed=True)[0]:8.3f} ms  10,000 applications, each with a profile")
    print(f"{stored_bytes:8.0f} B   stored for each application")
    print("{:8.3f} ms  replacing one of 12; {:,} B are stored after 10,000 have left".format(*churn()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=("two-rungs", "watts"), nargs="?", default="two-rungs")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--devices", type=int, default=10_000)
    parser.add_argument("--no-larger", action="store_true", help="leave out ten times as many")
    options = parser.parse_args()
    if options.task == "watts":
        print_watts(options.release, options.devices, larger=not options.no_larger)
    else:
        print_two_rungs()
