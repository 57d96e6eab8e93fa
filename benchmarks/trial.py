"""Whether the trial's interval holds the true gain, and how long a gain takes to show. All is simulated.

    python benchmarks/trial.py coverage [--seeds 200] [--hours 2] [--share 0.2] [--only NAME ...]
    python benchmarks/trial.py time [--seeds 20] [--only NAME ...]
    python benchmarks/trial.py cost

A seed is a rack of four generated applications, in rounds of 5 s: see trial_racks.py.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from trial_racks import RACK_APPS, ROUND_SECONDS, Racks

from boostd.allocation import Settings
from boostd.arrays import Bools, Floats
from boostd.formats import Curves
from boostd.lab import curves, scenarios
from boostd.lab.simulation.count_reporting import Reporting
from boostd.planning.facts import Facts
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider
from boostd.planning.trial.comparison import Gains

ROUNDS_AN_HOUR = round(3600 / ROUND_SECONDS)
Maker = Callable[[int, int], Sequence[Curves]]
"""From a number of applications and a seed."""


def of_curves(kind: str) -> Maker:
    return lambda apps, seed: curves.generate(kind, apps, seed)


def of_profiles(kind: str, seconds: float = 1500) -> Maker:
    def make(apps: int, seed: int) -> list[Curves]:
        watts = np.array([30.0, 130.0])
        return [
            Curves(one.app, one.tasks, watts, (one.tasks / [one.base_seconds, one.boost_seconds]).T, None)
            for one in scenarios.generate(kind, apps, seed, seconds)
        ]

    return make


def changed(make: Maker, change: Callable[[Curves], Curves]) -> Maker:
    return lambda apps, seed: [change(own) for own in make(apps, seed)]


def gaining_nothing(own: Curves) -> Curves:
    return replace(own, speed=np.repeat(own.speed[:, :1], len(own.watts), axis=1))


def small_tasks_where_power_helps_least(own: Curves) -> Curves:
    """Nearly all of the count then comes from the phases that the rule slows down."""
    speedup = own.speed[:, -1] / own.speed[:, 0]
    factor = np.where(np.log(speedup) < np.log(speedup.max() * speedup.min()) / 2, 1000.0, 1.0)
    return replace(own, tasks=own.tasks * factor, speed=own.speed * factor[:, None])


@dataclass(frozen=True)
class Case:
    make: Maker
    two_rungs: bool = False
    reporting: Reporting = "prompt"

    def racks(self, seeds: int, hours: float, seed: int) -> Racks:
        apps = self.make(seeds * RACK_APPS, seed)
        return Racks(apps, self.two_rungs, self.reporting, round(hours * ROUNDS_AN_HOUR), seed)


CASES = {
    "watts-steady": Case(of_curves("steady")),
    "watts-phases": Case(of_curves("phased")),
    "watts-rough": Case(of_curves("rough"), reporting="waves"),
    "watts-sizes": Case(changed(of_curves("phased"), small_tasks_where_power_helps_least)),
    "watts-no-gain": Case(changed(of_curves("rough"), gaining_nothing), reporting="lumpy"),
    "rungs-phases": Case(of_profiles("bursty"), two_rungs=True, reporting="late"),
    "rungs-long-phases": Case(of_profiles("long-phases", 5000), two_rungs=True),
    "rungs-rough": Case(of_profiles("sparse"), two_rungs=True, reporting="lumpy"),
    "rungs-no-gain": Case(changed(of_profiles("bursty"), gaining_nothing), True, "waves"),
}


def misses(gains: Gains, true: Floats) -> Bools:
    return (true < gains.low) | (true > gains.high)


def coverage(options: argparse.Namespace) -> None:
    print("case               true gain  measured  half-width  known  holds  at every look  for each app")
    for name in options.only or CASES:
        racks = CASES[name].racks(options.seeds or 200, options.hours or 2, options.seed)
        looks = list(racks.looks(options.share))
        true, true_by_app = np.ones((2, len(looks), 1)) if "no-gain" in name else racks.true_gains()
        missed = np.array([misses(look.overall, then) for look, then in zip(looks, true, strict=True)])
        overall, by_app = looks[-1].overall, looks[-1].by_app
        known, apps_known = np.isfinite(overall.ratio), np.isfinite(by_app.ratio)
        print(
            f"{name:18} {np.expm1(np.log(true[-1]).mean()):+9.1%}",
            f"{np.expm1(np.nanmean(np.log(overall.ratio))):+9.1%}",
            f"{np.nanmedian(overall.high - overall.low) / 2:11.1%} {known.mean():6.0%}",
            f"{1 - missed[-1, known].mean():6.1%} {1 - missed.any(axis=0).mean():14.1%}",
            f"{1 - misses(by_app, true_by_app[-1])[apps_known].mean():13.1%}",
            flush=True,
        )


def time_to_show(options: argparse.Namespace) -> None:
    """When half of the racks have an interval whose lower end would be above no gain, were the figure 10%."""
    shares, seeds = (0.1, 0.2, 0.5), options.seeds or 20
    print(f"{'share':18}", *(f"{share:22}" for share in shares))
    for name in options.only or ("watts-steady", "watts-phases", "watts-rough"):
        racks = CASES[name].racks(seeds * len(shares), options.hours or 24, options.seed)
        shown_at = np.full(len(shares), np.inf)
        for look in racks.looks(np.repeat(shares, seeds)):
            shown = (1.1 * look.overall.low > look.overall.ratio).reshape(len(shares), seeds).mean(axis=1)
            shown_at = np.where(shown >= 0.5, np.minimum(shown_at, look.rounds), shown_at)
            if np.isfinite(shown_at).all():
                break
        cells = (f"{rounds:7,.0f} rounds, {rounds / ROUNDS_AN_HOUR:4.1f} h" for rounds in shown_at)
        print(f"{name:18}", *cells, flush=True)


def cost(_options: argparse.Namespace) -> None:
    """A round of 2,000 applications, decided and saved, with and without a trial."""
    apps, rounds = 2000, 60
    settings = Settings(budget_watts=80 * apps)
    deciders = [RoundDecider(settings), RoundDecider(replace(settings, trial_share=0.2))]
    random, tasks, seconds, sizes = np.random.default_rng(0), np.zeros(apps), np.zeros(2), [0, 0]
    for number in range(rounds):
        tasks += random.poisson(50, apps)
        reports = tuple(AppReport(name=str(n), zones=(str(n),), tasks=done) for n, done in enumerate(tasks))
        host = HostReport(host="", session="", clock_seconds=number * ROUND_SECONDS, apps=reports, zones=())
        for index, decider in enumerate(deciders):
            started = time.process_time()
            decider.decide(Facts([host], 0, {}), [50 * apps]).explain()
            sizes[index] = len(decider.save())
            seconds[index] += time.process_time() - started
    for label, spent, size in zip(("no trial", "trial"), seconds, sizes, strict=True):
        print(f"{label:9} {1000 * spent / rounds:5.1f} ms of CPU a round, {size / 1e6:.2f} MB saved")


if __name__ == "__main__":
    commands = {"coverage": coverage, "time": time_to_show, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=commands)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--hours", type=float)
    parser.add_argument("--share", type=float, default=0.2)
    parser.add_argument("--seed", type=int, default=0, help="another set of racks")
    parser.add_argument("--only", nargs="+", choices=CASES)
    arguments = parser.parse_args()
    commands[arguments.command](arguments)
