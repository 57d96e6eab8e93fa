"""The closed loop at any wattage: the allocator sees counts, caps and draws, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boostd.allocation import App, Decision, Observation, Settings
from boostd.allocation.checks import check_apps, check_settings
from boostd.allocation.curves.baselines import demand_split, even_split
from boostd.allocation.curves.cap_ranges import ROUNDING, CapRanges
from boostd.allocation.curves.tuning import TUNING, Tuning
from boostd.arrays import Floats
from boostd.choice import Ladders, LinearGreedy, Round, Utilitarian
from boostd.errors import InputError
from boostd.formats import Curves
from boostd.lab.curves.workload import CurveWorkload
from boostd.lab.simulation.count_reporting import Reporter, Reporting
from boostd.lab.simulation.loop import Outcome, check_length
from boostd.lab.simulation.planned import SimulatedHost

_MOST_STRETCHES_PLAYED = 500_000


@dataclass(frozen=True)
class CurveScenario:
    """Each application has one package. The lowest and the highest listed caps are base and boost."""

    curves: Sequence[Curves]
    budget_watts: float
    step_watts: float = Settings.step_watts
    rounds: int = 600
    round_seconds: float = 1.0
    reporting: Reporting | None = "prompt"
    """None gives the allocator no counts."""
    wait_seconds: float = 0.0
    """A cap falls at once, and rises only after this long."""
    speed_noise: float = 0.0
    draw_noise: float = 0.0
    """Relative deviations over one second, of the work done and of the reading of the draw."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_length(self.rounds, self.round_seconds, len(self.curves))
        if not 0 <= self.wait_seconds < self.round_seconds:
            raise InputError(
                f"cannot wait {self.wait_seconds:g} s in rounds of {self.round_seconds:g} s. "
                "Give a wait of 0 or more that is shorter than a round."
            )
        settings = self.settings()
        if settings.base_watts == settings.boost_watts:
            raise InputError(f"the curves list only one cap, {settings.base_watts:g} W. Give at least two.")
        check_settings(settings)
        check_apps(settings, self.apps())
        for own in self.curves:
            mean_seconds = (own.tasks / own.speed.max(axis=1)).mean()
            if self.rounds * self.round_seconds > _MOST_STRETCHES_PLAYED * mean_seconds:
                raise InputError(
                    f'app "{own.app}" could go through more than {_MOST_STRETCHES_PLAYED:,} stretches. '
                    "Give its stretches more tasks, or simulate less time."
                )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(own.app for own in self.curves)

    def apps(self, *, informed: bool = False) -> list[App]:
        return [App(own.app, profile=own if informed else None) for own in self.curves]

    def settings(self, others: Settings | None = None) -> Settings:
        return replace(
            others or Settings(),
            round_seconds=self.round_seconds,
            budget_watts=self.budget_watts,
            base_watts=float(min(own.watts[0] for own in self.curves)),
            boost_watts=float(max(own.watts[-1] for own in self.curves)),
            step_watts=self.step_watts,
        )

    @cached_property
    def ranges(self) -> CapRanges:
        return CapRanges(self.settings(), self.apps())

    @property
    def spare_watts(self) -> float:
        return max(self.budget_watts - float(self.ranges.lowest.sum()), 0)

    @cached_property
    def even_watts(self) -> Floats:
        return even_split(self.ranges.lowest, self.ranges.highest, self.ranges.sizes, self.spare_watts)


@dataclass(frozen=True, eq=False)
class CurveRun(Outcome):
    cap_watts: Floats
    """A row per round and a column per application."""
    speedups: Floats
    """The seconds that each application's work would have taken at the highest cap, over those elapsed."""
    last_decision: Decision | None = None

    @property
    def moved_share(self) -> float:
        """The share of the caps that change in a round, and so have to be written."""
        return float((np.diff(self.cap_watts, axis=0) != 0).sum() / self.cap_watts.size)


Policy = Callable[[Observation, CurveWorkload], Floats]
"""Chooses the next caps. Only the oracle looks at the workload."""


def simulate(
    scenario: CurveScenario,
    settings: Settings | None = None,
    *,
    informed: bool = False,
    tuning: Tuning = TUNING,
) -> CurveRun:
    """Run the daemon's plan. The scenario's watts and round length replace those of `settings`."""
    return _play_plan(scenario, scenario.settings(settings), scenario.apps(informed=informed), tuning)


def two_levels(scenario: CurveScenario) -> CurveRun:
    """The paper's setting: as many boosts from the lowest cap to the highest as the budget buys."""
    settings = replace(scenario.settings(), budget_watts=None, boosts=len(scenario.curves))
    return _play_plan(scenario, settings, scenario.apps(), TUNING)


def even(scenario: CurveScenario) -> CurveRun:
    return play(scenario, lambda _seen, _workload: scenario.even_watts)


def demand(scenario: CurveScenario) -> CurveRun:
    """As the rule "demand", without the cost of learning curves that it would not use."""
    ranges = scenario.ranges

    def choose(seen: Observation, _workload: CurveWorkload) -> Floats:
        assert seen.cap_watts is not None
        assert seen.drawn_watts is not None
        return demand_split(
            ranges.lowest,
            ranges.highest,
            ranges.sizes,
            scenario.spare_watts,
            seen.cap_watts,
            seen.drawn_watts,
        )

    return play(scenario, choose)


def oracle(scenario: CurveScenario) -> CurveRun:
    """LinearGreedy, told the coming round's work at every step, in seconds at the even split.

    It is not told of noise or of the wait, and it looks no further ahead: a yardstick, and not a bound.
    """
    ranges, names = scenario.ranges, scenario.names
    rung_watts, accrued = ranges.rung_watts, np.zeros(len(names))
    steps = int(scenario.spare_watts / scenario.step_watts + ROUNDING)

    def choose(seen: Observation, workload: CurveWorkload) -> Floats:
        if (scenario.even_watts == ranges.highest).all():
            return ranges.highest
        work = workload.work_in(scenario.round_seconds, rung_watts, scenario.even_watts).T
        if seen.seconds == 0:
            logs = np.log(work / work.min())
            rungs = Utilitarian().choose(Round(names, Ladders(logs, steps), accrued)).rungs
        else:
            rungs = LinearGreedy().choose(Round(names, Ladders(work, steps), accrued)).rungs
        assert rungs is not None, "ladders give rungs"
        accrued[:] += work[np.arange(len(names)), rungs]
        return ranges.watts_of(rungs)

    return play(scenario, choose)


def play(scenario: CurveScenario, choose: Policy) -> CurveRun:
    count, seconds, wait_seconds = len(scenario.curves), scenario.round_seconds, scenario.wait_seconds
    workload, random = CurveWorkload(scenario.curves), np.random.default_rng([scenario.seed, 1])
    reporter = Reporter(scenario.reporting or "prompt", count, scenario.seed)
    counted, everyone = (1.0 if scenario.reporting else np.nan), np.ones(count, dtype=np.bool_)
    lowest, highest = scenario.ranges.lowest, scenario.ranges.highest

    def observe(elapsed: float, tasks: Floats, cap_watts: Floats, drawn_watts: Floats) -> Observation:
        boosted = (cap_watts - lowest) / (highest - lowest)
        return Observation(
            elapsed,
            tasks * counted,
            boosted,
            everyone,
            None,
            None,
            cap_watts,
            drawn_watts,
            scenario.spare_watts,
        )

    seen = observe(0.0, np.zeros(count), lowest, np.full(count, np.nan))
    caps = np.zeros((scenario.rounds, count))
    for number in range(scenario.rounds):
        caps[number] = mean_caps = choose(seen, workload)
        noise = random.standard_normal((2, count)) / np.sqrt(max(seconds, 1))
        pace = np.maximum(1 + scenario.speed_noise * noise[0], 0.1)
        if wait_seconds and number:
            meanwhile, share = np.minimum(caps[number - 1], caps[number]), wait_seconds / seconds
            drawn_watts = share * workload.advance(wait_seconds, meanwhile, pace)
            drawn_watts += (1 - share) * workload.advance(seconds - wait_seconds, caps[number], pace)
            mean_caps = caps[number] + share * (meanwhile - caps[number])
        else:
            drawn_watts = workload.advance(seconds, caps[number], pace)
        drawn_watts *= 1 + scenario.draw_noise * noise[1]
        seen = observe(seconds, reporter.report(workload.tasks, seconds), mean_caps, drawn_watts)
    return CurveRun(caps, workload.work_seconds / (scenario.rounds * seconds))


def _play_plan(scenario: CurveScenario, settings: Settings, apps: Sequence[App], tuning: Tuning) -> CurveRun:
    check_apps(settings, apps)
    host = SimulatedHost(settings, apps, scenario.budget_watts, tuning)
    last: Decision | None = None

    def choose(seen: Observation, _workload: CurveWorkload) -> Floats:
        nonlocal last
        last = host.step(seen)
        return last.cap_watts

    return replace(play(scenario, choose), last_decision=last)
