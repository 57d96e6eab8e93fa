"""Many simulated racks in one set of arrays, which is some fifty times as fast as `simulate` on each.

The estimator and the accounts are the daemon's. With equal sizes and weights, linear-greedy is a sort.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from boostd.allocation import App, Observation, Settings
from boostd.allocation.accrued_utility import AccruedUtility
from boostd.allocation.counts.counters import Counters
from boostd.allocation.state.app_state import AppState
from boostd.allocation.two_rungs.model import SpeedupModel
from boostd.allocation.two_rungs.tuning import TINY, Tuning
from boostd.formats import Profile
from boostd.lab.scenarios import KINDS, generate
from boostd.lab.simulation import Workload
from boostd.lab.simulation.count_reporting import Reporter

CONSTANTS = [field.name for field in fields(Tuning)]


@dataclass(frozen=True)
class Case:
    kind: str
    reporting: str = "prompt"
    round_seconds: float = 1.0
    apps: int = 12
    boosts: int = 2
    pauses: bool = False
    old_profiles: bool = False
    one_gains_nothing: bool = False

    def profiles(self, seed):
        """What the applications really do, and the profile that the allocator is given for each."""
        random, true = np.random.default_rng(seed), generate(self.kind, self.apps, seed)
        true = [with_pauses(one, random) for one in true] if self.pauses else true
        if self.one_gains_nothing:
            true[0] = replace(true[0], boost_seconds=true[0].base_seconds)
        return true, [out_of_date(one, random) if self.old_profiles else None for one in true]


CASES = {kind: Case(kind) for kind in KINDS} | {
    "choppy, lumpy counts": Case("choppy", "lumpy"),
    "choppy, late counts": Case("choppy", "late"),
    "sparse, counts in waves": Case("sparse", "waves"),
    "staged-alike, lumpy counts": Case("staged-alike", "lumpy"),
    "staged-alike-varying, lumpy counts": Case("staged-alike-varying", "lumpy"),
    "staged-alike-varying, counts in waves": Case("staged-alike-varying", "waves"),
    "choppy, 5 s rounds": Case("choppy", round_seconds=5.0),
    "steady, 0.2 s rounds": Case("steady", round_seconds=0.2),
    "choppy, 3 apps, 1 boost": Case("choppy", apps=3, boosts=1),
    "staged-mixed, 60 apps, 15 boosts": Case("staged-mixed", apps=60, boosts=15),
    "staged-alike-varying, one gains nothing": Case("staged-alike-varying", one_gains_nothing=True),
    "sparse, with pauses": Case("sparse", pauses=True),
    "drifting, with old profiles": Case("drifting", old_profiles=True),
}
EXACT_REPEATS = [label for label, case in CASES.items() if case.kind in ("staged-mixed", "staged-alike")]


def with_pauses(profile, random):
    """One row in thirty becomes a wait of up to three minutes, which no boost shortens."""
    waits = (random.random(len(profile.tasks)) < 1 / 30) * random.uniform(20, 180, len(profile.tasks))
    rows = ((1, profile.tasks), (waits, profile.base_seconds), (waits, profile.boost_seconds))
    return Profile(profile.app, *(np.where(waits > 0, wait, work) for wait, work in rows))


def out_of_date(profile, random):
    """As recorded on another day: the machine, each row and the speed-ups are off, or the job has changed."""
    base_seconds = profile.base_seconds * random.lognormal(random.normal(0, 0.2), 0.1, len(profile.tasks))
    error = random.lognormal(random.normal(0, random.choice([0.05, 0.5])), 0.1, len(profile.tasks))
    speedups = np.maximum(profile.base_seconds / profile.boost_seconds * error, 1)
    order = random.permutation(len(error)) if random.random() < 1 / 6 else slice(None)
    return Profile(profile.app, profile.tasks[order], base_seconds[order], (base_seconds / speedups)[order])


class Racks:
    """A rack for each seed of one case."""

    def __init__(self, case, seeds, rounds=600):
        self.case, self.seeds, self.rounds = case, list(seeds), rounds
        made = [case.profiles(seed) for seed in self.seeds]
        self._true, self._given = (
            [one for rack in lists for one in rack] for lists in zip(*made, strict=True)
        )
        places = np.arange(len(self._true))
        self.round_robin = self._play(
            1, lambda _, number: (places - number * case.boosts) % case.apps < case.boosts
        )
        self.oracle = self._play(1, lambda workload, _: self._best(self._true_priority(workload)))

    def shares(self, scores):
        return (scores - self.round_robin) / np.maximum(self.oracle - self.round_robin, TINY)

    def scores(self, tunings, *, laps=True):
        """The estimator's, by tuning and seed. `tunings` is a list, or a list of one tuning for each seed."""
        case, copies, seconds = self.case, len(tunings), self.case.round_seconds
        each = [one for row in tunings for one in (row if isinstance(row, list) else [row] * len(self.seeds))]
        tuning = Tuning(*(np.repeat([getattr(one, name) for one in each], case.apps) for name in CONSTANTS))
        apps = [App(str(index), profile=profile) for index, profile in enumerate(self._given * copies)]
        counters, accounts, model = (
            Counters(tuning),
            AccruedUtility(),
            SpeedupModel(seconds, tuning, len(each)),
        )
        AppState({"counts": counters, "accounts": accounts, **model.parts}, 0).set_apps(
            tuple(a.name for a in apps)
        )
        model.set_apps(apps)
        if not laps:
            model.groups["repeats"].set_apps(())
        reporters = [Reporter(case.reporting, case.apps, seed) for seed in self.seeds * copies]
        boosted, everyone = np.zeros(len(apps)), np.ones(len(apps), dtype=bool)

        def choose(workload, number):
            nonlocal boosted
            tasks, elapsed = workload.tasks, seconds * (number > 0)
            if number and case.reporting != "prompt":
                by_rack = zip(reporters, tasks.reshape(-1, case.apps), strict=True)
                tasks = np.concatenate([reporter.report(own, seconds) for reporter, own in by_rack])
            progress = counters.read(
                Observation(elapsed, tasks, boosted, everyone), seconds, model.task_seconds
            )
            estimate = model.learn(progress)
            accounts.record(progress, estimate.credited, 0.5 ** (elapsed / Settings().half_life_seconds))
            working = np.repeat((~progress.idle).reshape(-1, case.apps).sum(axis=1), case.apps)
            even_share = case.boosts / np.maximum(working, case.boosts)
            gains = model.gains(estimate, progress, even_share) * accounts.gain_factor("work", even_share)
            priority = np.where(
                progress.idle, -counters.quiet_seconds, gains / (accounts.accrued("work") + TINY)
            )
            boosted = self._best(priority).astype(np.float64)
            return boosted

        return self._play(copies, choose).reshape(copies, -1)

    def _true_priority(self, workload):
        seconds = self.case.round_seconds
        return (workload.work_in(seconds, True) - seconds) / (workload.work_seconds + TINY)

    def _best(self, priority):
        order = np.argsort(-priority.reshape(-1, self.case.apps), axis=1, kind="stable")
        return (order.argsort(axis=1) < self.case.boosts).ravel()

    def _play(self, copies, choose):
        workload = Workload(self._true * copies)
        for number in range(self.rounds):
            workload.advance(self.case.round_seconds, choose(workload, number))
        speedups = workload.work_seconds / (self.rounds * self.case.round_seconds)
        return np.exp(np.log(speedups).reshape(-1, self.case.apps).mean(axis=1))


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*cells):
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
