"""Many simulated racks that each run a trial, beside the truth: separate runs of the rule and the baseline.

For speed the racks are one workload, one allocator and one measurement. Each has its own applications, noise,
budget and draws of policy. They share the allocator's priors, and the lengths of their blocks.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boostd.allocation import Allocator, App, Observation, Settings
from boostd.arrays import Bools, Floats, Ints
from boostd.choice import Choice, Round, Rule
from boostd.formats import Curves
from boostd.lab.curves import CurveWorkload
from boostd.lab.simulation.count_reporting import Reporter, Reporting
from boostd.planning.trial.blocks import block_rounds, is_baseline
from boostd.planning.trial.comparison import Gains
from boostd.planning.trial.measurement import BlockMeasurement

RACK_APPS = 4
ROUND_SECONDS = 5.0
# In watts, the ladder's steps and the rung of the even split. With two rungs, a rack has one boost.
_STEPS, _EVEN_RUNG = 10, 4
# Deviations of speed: an application's own in each round, and a slow one that its whole rack shares.
_OWN_NOISE, _RACK_NOISE, _RACK_NOISE_KEPT = 0.02, 0.05, 0.98


@dataclass(frozen=True, eq=False)
class Look:
    """What the statuses say as a block ends."""

    rounds: int
    overall: Gains
    by_app: Gains


@dataclass(frozen=True)
class Racks:
    curves: Sequence[Curves]
    """`RACK_APPS` for each rack, which all list the same lowest and highest caps."""
    two_rungs: bool
    reporting: Reporting
    rounds: int
    seed: int = 0

    @property
    def count(self) -> int:
        return len(self.curves) // RACK_APPS

    def looks(self, share: Floats | float) -> Iterator[Look]:
        """`share` is for all the racks, or for each."""
        measurement = BlockMeasurement(ROUND_SECONDS, self.count)
        for rounds, _ in self._play(share, measurement):
            yield Look(rounds, measurement.overall.gains(), measurement.by_app.gains())

    def true_gains(self) -> tuple[Floats, Floats]:
        """Work under the rule alone, over that under the baseline. A row per look: by rack, and by app."""
        rule, baseline = (np.array([work for _, work in self._play(share)]) for share in (0, 1))
        by_app = rule / baseline
        return np.exp(np.log(by_app).reshape(len(by_app), -1, RACK_APPS).mean(axis=2)), by_app

    @cached_property
    def _workload(self) -> CurveWorkload:
        return CurveWorkload(self.curves)

    def _play(
        self, share: Floats | float, measurement: BlockMeasurement | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """After each block: the rounds so far, and the work really done."""
        settings, policy = self._settings(), _RackPolicy(self.count, self.two_rungs)
        allocator = _RackAllocator(settings, [App(str(n)) for n in range(len(self.curves))], policy)
        workload, paces = deepcopy(self._workload), self._paces()
        reporter = Reporter(self.reporting, len(self.curves), self.seed)
        zeros = np.zeros(len(self.curves))
        seen, rounds = Observation(0, zeros, zeros, zeros == 0, zeros + 1), 0
        shares = list(enumerate(np.broadcast_to(share, self.count), start=self.seed * self.count))
        needs_estimates = measurement is not None or np.any(share < 1)
        if measurement:
            measurement.set_apps(allocator.apps)
            measurement.read(seen, 0)
        for block in range(self.rounds):
            policy.on_baseline = np.array([is_baseline(seed, block, own) for seed, own in shares])
            for done in range(block_rounds(self.seed, block)):
                if needs_estimates:
                    decision = allocator.step(seen)
                    caps = decision.cap_watts
                else:
                    caps = settings.base_watts + settings.step_watts * policy.baseline_rungs()
                drawn_watts = workload.advance(ROUND_SECONDS, caps, next(paces))
                tasks = reporter.report(workload.tasks, ROUND_SECONDS)
                boosted = np.where(caps > settings.base_watts, 1.0, 0.0)
                seen = Observation(
                    ROUND_SECONDS, tasks, boosted, zeros == 0, zeros + 1, None, caps, drawn_watts
                )
                if measurement:
                    if done == 0:
                        measurement.begin_block(policy.on_baseline, decision)
                    measurement.follow(decision)
                    measurement.read(seen, done + 1)
                rounds += 1
            if measurement:
                measurement.end_block(policy.on_baseline)
            yield rounds, workload.work_seconds
            if rounds >= self.rounds:
                return

    def _settings(self) -> Settings:
        base_watts, boost_watts = map(float, self.curves[0].watts[[0, -1]])
        step_watts = (boost_watts - base_watts) / (1 if self.two_rungs else _STEPS)
        return Settings(
            boosts=self.count,
            round_seconds=ROUND_SECONDS,
            budget_watts=None
            if self.two_rungs
            else len(self.curves) * (base_watts + _EVEN_RUNG * step_watts),
            base_watts=base_watts,
            boost_watts=boost_watts,
            step_watts=step_watts,
        )

    def _paces(self) -> Iterator[Floats]:
        random = np.random.default_rng([self.seed, 1])
        shared = random.normal(0, _RACK_NOISE, self.count)
        while True:
            news = random.normal(0, _RACK_NOISE * np.sqrt(1 - _RACK_NOISE_KEPT**2), self.count)
            shared = _RACK_NOISE_KEPT * shared + news
            yield np.exp(shared.repeat(RACK_APPS) + random.normal(0, _OWN_NOISE, len(self.curves)))


class _RackPolicy:
    """LinearGreedy within each rack, or the baseline where a rack's block calls for it."""

    def __init__(self, racks: int, two_rungs: bool) -> None:
        self.on_baseline: Bools = np.zeros(racks, dtype=np.bool_)
        self._two_rungs, self._turn = two_rungs, np.zeros(racks, dtype=np.int64)

    def baseline_rungs(self) -> Ints:
        if not self._two_rungs:
            return np.full(len(self._turn) * RACK_APPS, _EVEN_RUNG)
        self._turn = (self._turn + self.on_baseline) % RACK_APPS
        return np.asarray(self._turn[:, None] == np.arange(RACK_APPS), dtype=np.int64).ravel()

    def choose(self, this_round: Round) -> Choice:
        options = this_round.options
        gains = (options - options[:, :1]) / np.maximum(this_round.accrued, 1e-9)[:, None]
        best = _best_rungs(gains, 1 if self._two_rungs else _EVEN_RUNG * RACK_APPS)
        rungs = np.where(self.on_baseline.repeat(RACK_APPS), self.baseline_rungs(), best)
        return Choice.of_rungs(options, rungs)

    def save(self) -> dict[str, Any]:
        return {"turn": self._turn.tolist()}

    def load(self, state: Mapping[str, Any]) -> None:
        self._turn = np.array(state["turn"])


class _RackAllocator(Allocator):
    def __init__(self, settings: Settings, apps: Sequence[App], policy: _RackPolicy) -> None:
        self._policy = policy
        super().__init__(settings, apps)

    def _new_rule(self) -> Rule:
        return self._policy


def _best_rungs(gains: Floats, steps: int) -> Ints:
    """Every rack's exact knapsack, at once."""
    top = gains.shape[1] - 1
    by_app = np.ascontiguousarray(gains.reshape(-1, RACK_APPS, top + 1).transpose(1, 2, 0))
    racks, spent = np.arange(by_app.shape[2]), np.arange(top + 1)[:, None]
    # best[app, top + n]: the most that n steps give the applications before this one.
    best = np.full((RACK_APPS, top + steps + 1, len(racks)), -np.inf)
    best[0, top] = 0
    for before, after, own in zip(best, best[1:, top:], by_app, strict=False):
        for rung in range(top + 1):
            np.maximum(after, before[top - rung : len(before) - rung] + own[rung], out=after)
    rungs, left = np.zeros((len(racks), RACK_APPS), dtype=np.int64), np.full(len(racks), top + steps)
    for app in reversed(range(RACK_APPS)):
        rungs[:, app] = (best[app][left - spent, racks] + by_app[app]).argmax(axis=0)
        left = left - rungs[:, app]
    return rungs.ravel()
