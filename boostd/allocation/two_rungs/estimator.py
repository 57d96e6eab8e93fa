"""Each application's speed-up, from its task counts alone. docs/research/estimator.md explains the design.

The filter turns counts into evidence, the phases remember it, and the population says how far to believe it.
"""

from dataclasses import dataclass, replace

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.two_rungs.count_lag import CountLag
from boostd.allocation.two_rungs.kalman import KalmanFilter
from boostd.allocation.two_rungs.phases import Phases
from boostd.allocation.two_rungs.population import pool
from boostd.allocation.two_rungs.streaks import Streaks
from boostd.allocation.two_rungs.tuning import TUNING, Tuning
from boostd.arrays import Floats, Ints

DEVIATIONS_OF_80_PERCENT = 1.2816


@dataclass(frozen=True, eq=False)
class Estimate:
    """For the coming round."""

    speedup: Floats
    low: Floats
    high: Floats
    credited: Floats
    """The speed-up to keep accounts by. It is the same for all until they are shown to differ."""
    optimistic_speedup: Floats
    """The one to decide by. It is higher while a profile that rules boosts out is untried."""
    roughness: Floats
    """The relative variance of the pace from one round to the next."""
    base_tasks: Floats
    """Expected in a round at base."""
    foreseen: Floats
    """From 0 to 1: how much of this comes from a profile or from earlier laps."""
    level: Floats
    """The level that the latest count reflects, which for a late source is that of the round before."""
    lump_share: Floats

    def towards(self, apps: Ints | slice, trust: Floats, **advice: Floats) -> "Estimate":
        """With these applications' fields moved towards the advice: all the way at a trust of 1."""
        moved = {name: getattr(self, name).copy() for name in advice}
        for name, field in moved.items():
            field[apps] += trust * (advice[name] - field[apps])
        return replace(self, **moved)


class Estimator:
    def __init__(self, round_seconds: float, tuning: Tuning = TUNING, racks: int = 1) -> None:
        self._round_seconds, self._tuning, self._racks = round_seconds, tuning, racks
        self._kalman, self._phases = KalmanFilter(tuning), Phases(tuning)
        self._lag, self._streaks = CountLag(tuning), Streaks(tuning)
        self.parts = {
            "kalman": self._kalman,
            "phases": self._phases,
            "lag": self._lag,
            "streaks": self._streaks,
        }

    def learn(self, progress: RoundProgress) -> Estimate:
        """Take in one round."""
        tuning, kalman, phases = self._tuning, self._kalman, self._phases
        kalman.started = kalman.started & ~(progress.idle | progress.new_baseline)
        kalman.retention = np.zeros_like(kalman.retention)
        level = self._follow(progress) if progress.round_seconds > 0 else progress.level

        overall, near = phases.overall(), phases.near(self._log_pace())
        population = pool(overall, kalman, tuning, self._racks)
        recalled, variance = phases.recall(near, population.own_mean, population.own_variance)
        kalman.revert(recalled, variance)
        lately = tuning.latest_weight * (kalman.log_speedup - recalled)
        decided = population.mean + population.credence * (recalled + lately - population.mean)

        # Decisions shrink an estimate towards the mean. The status shows it under a far vaguer prior:
        # uniform from no speed-up to twice the usual one, in logs.
        vague = 3 / tuning.first_mean**2
        alone = 1 / (overall.precision + vague)
        shown, variance = phases.recall(near, (overall.weighted + population.mean * vague) * alone, alone)
        shown, margin = shown + lately, DEVIATIONS_OF_80_PERCENT * np.sqrt(variance + lately**2)
        speedup, low, high, credited = np.exp(np.maximum([shown, shown - margin, shown + margin, decided], 0))
        rough, unforeseen, lumps = population.roughness, np.zeros_like(shown), self._lag.lump_share
        return Estimate(speedup, low, high, credited, credited, rough, kalman.pace, unforeseen, level, lumps)

    def _follow(self, progress: RoundProgress) -> Floats:
        """Returns the level that the counts reflect."""
        tuning, kalman, streaks, lag = self._tuning, self._kalman, self._streaks, self._lag
        unit, rounds = self._round_seconds, progress.round_seconds / self._round_seconds
        counted = progress.measured & ~(progress.idle | progress.was_idle)
        per_round = progress.tasks * unit / np.where(counted, progress.seconds, np.nan)
        level, realigned = lag.align(per_round, progress.level)
        kalman.roughness_rounds = kalman.roughness_rounds * ~realigned

        before = self._log_pace()
        streaks.extend(rounds, level, before)
        kalman.advance(rounds, rounds * level)
        evidence = kalman.correct(progress.tasks, lag.informative(progress.tasks, counted))
        after = self._log_pace()
        missed = streaks.second_look(kalman, before, after)
        kalman.reconsider(missed)

        # New boosts push out old evidence, unless timing is so rough that all of it is needed.
        displaced = rounds * level * ~progress.idle / (1 + kalman.roughness / tuning.smooth)
        contradicted = missed.precision * (before - after) ** 2 / tuning.surprise_to_halve
        self._phases.fade(np.exp(-displaced / tuning.long_memory) / (1 + contradicted) * ~realigned)
        uncompared = (streaks.rounds / tuning.uncompared_rounds) ** 2
        weight = 1 / ((1 + uncompared) * (1 + tuning.lump_discount * lag.lump_share))
        self._phases.add(streaks.log_pace, evidence, weight)
        self._phases.add(after, missed)

        if (starting := counted & ~kalman.started).any():
            kalman.start(starting, progress.tasks, progress.seconds / unit, progress.boosted_seconds / unit)
            streaks.log_pace[starting] = streaks.first_log_pace[starting] = self._log_pace()[starting]
        return level

    def _log_pace(self) -> Floats:
        """By the second, so that what is remembered outlasts a change in the length of a round."""
        return np.log((self._kalman.pace + self._tuning.slow_pace) / self._round_seconds)
