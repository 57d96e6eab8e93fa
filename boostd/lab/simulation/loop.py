"""The closed loop: the allocator decides, the applications run, and the allocator sees their counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from boostd.allocation import App, Decision, Observation, Settings
from boostd.allocation.checks import check_apps
from boostd.arrays import Bools, Floats
from boostd.choice import LinearGreedy, Round, RoundRobin, Rule, Separable
from boostd.errors import InputError
from boostd.formats.profile import Profile
from boostd.lab.simulation.count_reporting import Reporter, Reporting
from boostd.lab.simulation.planned import SimulatedHost
from boostd.lab.simulation.workload import Workload

MAX_ROUNDS = 1_000_000
MAX_CELLS = 50_000_000
_ROUND_SECONDS = (1e-3, 1e6)
# Where the oracle gains less than this over the baseline, a share of that gain means nothing.
_LEAST_GAIN = 0.005


def check_length(rounds: int, round_seconds: float, app_count: int) -> None:
    most_rounds = min(MAX_ROUNDS, MAX_CELLS // max(app_count, 1))
    if not 1 <= rounds <= most_rounds:
        raise InputError(
            f"cannot simulate {rounds:,} rounds of {app_count:,} applications. "
            f"Give from 1 to {most_rounds:,} rounds."
        )
    if not _ROUND_SECONDS[0] <= round_seconds <= _ROUND_SECONDS[1]:
        raise InputError(
            f"cannot simulate rounds of {round_seconds:g} seconds. "
            f"Give from {_ROUND_SECONDS[0]:g} to {_ROUND_SECONDS[1]:,.0f}."
        )


@dataclass(frozen=True)
class Scenario:
    profiles: Sequence[Profile]
    rounds: int = 600
    round_seconds: float = 1.0
    boosts: int = 2
    reporting: Reporting = "prompt"
    seed: int = 0

    def __post_init__(self) -> None:
        check_length(self.rounds, self.round_seconds, len(self.profiles))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(profile.app for profile in self.profiles)


class Outcome:
    """How well a run did, whatever it handed out."""

    speedups: Floats

    @property
    def score(self) -> float:
        return float(np.exp(np.log(self.speedups).mean()))

    def share(self, turns: "Outcome", foresight: "Outcome") -> float | None:
        """How much of the way from a baseline's score to the oracle's this run gets, if they differ."""
        headroom = foresight.score - turns.score
        return (self.score - turns.score) / headroom if headroom > _LEAST_GAIN * turns.score else None


@dataclass(frozen=True, eq=False)
class Run(Outcome):
    boosted: Bools
    """A row per round and a column per application."""
    speedups: Floats
    """Base seconds of work that each application really did, over the seconds elapsed."""
    last_decision: Decision | None = None


def simulate(scenario: Scenario, settings: Settings | None = None, *, informed: bool = False) -> Run:
    """Run the daemon's plan. The scenario's boosts and round length replace those of `settings`."""
    settings = replace(settings or Settings(), boosts=scenario.boosts, round_seconds=scenario.round_seconds)
    apps = [App(profile.app, profile=profile if informed else None) for profile in scenario.profiles]
    return _close_the_loop(scenario, settings, apps)


def round_robin(scenario: Scenario) -> Run:
    """Strict turns in file order, which need no estimates."""
    return _told_the_truth(scenario, RoundRobin())


def oracle(scenario: Scenario) -> Run:
    """LinearGreedy, told each application's true gain for the coming round. No daemon can know that."""
    return _told_the_truth(scenario, LinearGreedy())


def _told_the_truth(scenario: Scenario, rule: Rule) -> Run:
    names, seconds = scenario.names, scenario.round_seconds

    def choose(workload: Workload, _round: int) -> Bools:
        offer = Separable(
            np.full(len(names), float(seconds)), workload.work_in(seconds, True), scenario.boosts
        )
        boosted = rule.choose(Round(names, offer, workload.work_seconds)).boosted
        assert boosted is not None, "separable valuations give a boosted set"
        return boosted

    return Run(*_play(scenario, choose))


def _close_the_loop(scenario: Scenario, settings: Settings, apps: Sequence[App]) -> Run:
    """An Observation is all that reaches the allocator, and whole counts are all that it says of the work."""
    count, seconds = len(scenario.profiles), scenario.round_seconds
    check_apps(settings, apps)
    host = SimulatedHost(settings, apps)
    reporter = Reporter(scenario.reporting, count, scenario.seed)
    everyone = np.ones(count, dtype=np.bool_)
    # The baseline is strict turns, so it must not take a long task for idleness and skip that turn.
    busy = np.ones(count) if settings.rule == RoundRobin.name else None
    decision = host.step(Observation(0.0, np.zeros(count), np.zeros(count), everyone, busy))

    def choose(workload: Workload, number: int) -> Bools:
        nonlocal decision
        if number > 0:
            tasks, boosted = reporter.report(workload.tasks, seconds), decision.boosted.astype(np.float64)
            decision = host.step(Observation(seconds, tasks, boosted, everyone, busy))
        return decision.boosted

    boosted, speedups = _play(scenario, choose)
    return Run(boosted, speedups, decision)


def _play(scenario: Scenario, choose: Callable[[Workload, int], Bools]) -> tuple[Bools, Floats]:
    workload = Workload(scenario.profiles)
    boosted = np.zeros((scenario.rounds, len(scenario.profiles)), dtype=np.bool_)
    for number in range(scenario.rounds):
        boosted[number] = choose(workload, number)
        workload.advance(scenario.round_seconds, boosted[number])
    return boosted, workload.work_seconds / (scenario.rounds * scenario.round_seconds)
