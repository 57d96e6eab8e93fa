"""Fits the two-rung estimator's constants, then switches each of its mechanisms off in turn.

    python benchmarks/refit.py [--write] [--steps N] [--seeds N] [--quick]

It starts from the constants in boostd/allocation/two_rungs/tuning.py, which --write replaces. All scenarios
are generated, and none repeats exactly. The fit draws seeds from 1,000 up, and the report from 100 up.
"""

import argparse
import re
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
from racks import CASES, CONSTANTS, EXACT_REPEATS, Racks, print_header, print_row

from boostd.allocation.two_rungs import tuning as tuning_module
from boostd.allocation.two_rungs.tuning import TUNING, Tuning

FIRST_FIT_SEED, FIRST_REPORT_SEED = 1000, 100
LABELS = [label for label in CASES if label not in EXACT_REPEATS]
# Laps cost thirty times the rest, so these get fewer seeds. The others run as if no job came again.
WITH_LAPS = ["staged-varying", "choppy"]
PAIRS = 4  # of opposite trials on each scenario
TRIAL_DEVIATION = 0.2  # of each constant, in logs
STEP, MOST_STEP = 0.07, 0.25  # in logs; the first is for each standard error of the slope beyond one
LOSS_WEIGHT = 3  # doing worse than round-robin counts this many times
# These set promises that the manual states, so the fit keeps them in a range.
BOUNDS = {"idle_gaps": (3, 4), "least_gap_rounds": (1.5, 2.5), "turns_to_retry": (50, 100)}

NEVER = 1e9
SWITCHED_OFF = {
    "idleness": {"idle_gaps": NEVER},
    "realigning late counts": {"late_votes": NEVER},
    "discounting lumps": {"lump_tasks": NEVER},
    "ignoring held-up counts": {"held_up_tasks": NEVER},
    "jumps in pace": {"new_phase_surprise": NEVER},
    "jitter apart from drift": {"most_drift": 1},
    "discounting long streaks": {"uncompared_rounds": NEVER},
    "the second look": {"second_look_doubt": NEVER},
    "forgetting when contradicted": {"surprise_to_halve": NEVER},
    "memory by phase": {"phase_width": NEVER},
    "the filter's latest speed-up": {"latest_weight": 0},
    "even turns on weak evidence": {"smooth": NEVER},
    "judging an outlier alone": {"outlier": NEVER},
    "spacing boosts": {"repeat_cost": 0, "streak_cost": 0, "bunching_cost": 0},
    "retrying the neglected": {"turns_to_retry": NEVER},
    "doubting a profile": {"profile_error": NEVER},
    "laps": {"lap_evidence": NEVER},
}


def racks_of(label, seeds, rounds):
    laps = label in WITH_LAPS
    return Racks(CASES[label], seeds[: len(seeds) // 4 + 1] if laps else seeds, rounds), laps


def merit(racks, scores):
    """The gain over round-robin, as a share of the oracle's mean gain."""
    gains = (scores - racks.round_robin) / (racks.oracle - racks.round_robin).mean()
    return np.where(gains < 0, LOSS_WEIGHT * gains, gains)


def fit_step(tuning, labels, seeds, rounds):
    """Try random changes to all constants at once, and move those whose slope stands out from noise."""
    random, logs, slopes = np.random.default_rng(seeds[0]), np.log(astuple(tuning)), []
    of_laps = np.char.startswith(CONSTANTS, "lap_")
    for label in labels:
        racks, laps = racks_of(label, seeds, rounds)
        signs = random.choice([-1, 1], (PAIRS, len(racks.seeds), len(logs))) * (laps | ~of_laps)
        trials = np.exp(logs + TRIAL_DEVIATION * np.concatenate([signs, -signs]))
        scores = racks.scores([[Tuning(*values) for values in row] for row in trials], laps=laps)
        up, down = np.split(merit(racks, scores), 2)
        slopes.append((signs * (up - down)[..., None]).reshape(-1, len(logs)))
    slopes = np.concatenate(slopes)
    errors = slopes.sum(axis=0) / np.sqrt((slopes**2).sum(axis=0) + 1e-12)
    values = np.exp(logs + np.sign(errors) * np.clip(STEP * (np.abs(errors) - 1), 0, MOST_STEP))
    bounded = (np.clip(v, *BOUNDS.get(name, (0, NEVER))) for name, v in zip(CONSTANTS, values, strict=True))
    return Tuning(*(float(f"{value:.3g}") for value in bounded))


def write(tuning, path):
    text = path.read_text()
    for name in CONSTANTS:
        text = re.sub(rf"(?m)^(    {name}: float = )\S+", rf"\g<1>{getattr(tuning, name):g}", text)
    path.write_text(text)


def report(tuning, labels, seeds, rounds):
    variants = {name: replace(tuning, **changes) for name, changes in SWITCHED_OFF.items()}
    variants |= {"the fit": TUNING} if tuning != TUNING else {}
    changes = []
    for label in labels:
        racks, laps = racks_of(label, seeds, rounds)
        whole, *others = racks.scores([tuning, *variants.values()], laps=laps)
        changes.append((others - whole).mean(axis=1) / (racks.oracle - racks.round_robin).mean())
    print_header("Without", "Mean share, over all cases", "In the case that loses most", "That case")
    for name, change in zip(variants, np.transpose(changes), strict=True):
        print_row(name, f"{change.mean():+.3f}", f"{change.min():+.2f}", labels[change.argmin()])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=6, help="of the fit; 0 only reports")
    parser.add_argument("--seeds", type=int, default=12, help="scenarios of each case, for each step")
    parser.add_argument("--write", nargs="?", type=Path, const=Path(tuning_module.__file__), metavar="FILE")
    parser.add_argument("--quick", action="store_true", help="a few seconds, only to show that it runs")
    parser.add_argument("--no-report", action="store_true")
    options = parser.parse_args(arguments)
    full = (options.steps, options.seeds, LABELS, 600)
    steps, count, labels, rounds = (1, 2, ["choppy", "choppy, late counts"], 100) if options.quick else full

    tuning = TUNING
    for step in range(steps):
        first = FIRST_FIT_SEED + step * count
        before, tuning = tuning, fit_step(tuning, labels, range(first, first + count), rounds)
        moved = (
            f"{name} {value:g}" for name, value in vars(tuning).items() if value != getattr(before, name)
        )
        print(f"Step {step + 1}:", ", ".join(moved), flush=True)
    if options.write:
        write(tuning, options.write)
    if not options.no_report:
        report(tuning, labels, range(FIRST_REPORT_SEED, FIRST_REPORT_SEED + count), rounds)


if __name__ == "__main__":
    main()
