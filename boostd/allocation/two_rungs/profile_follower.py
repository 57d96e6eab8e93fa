"""Profiles as priors: each is followed for as long as it predicts what the counts then show."""

from collections.abc import Sequence

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.records import App
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.allocation.two_rungs.estimator import Estimate
from boostd.allocation.two_rungs.profile_position import ProfilePositions
from boostd.allocation.two_rungs.tuning import TINY, TUNING, Tuning
from boostd.arrays import Floats
from boostd.formats.profile import Profile

# A count is whole, and a place is not: allow for rounding at the edge of a task.
_TASK_EDGE = 1e-3


class ProfileAccuracy(PerApp):
    """How each profile has fared. Rows are the two levels, and work is in the profile's base seconds."""

    fingerprint: Floats = column()
    place: Floats = column(np.nan)
    task_seconds: Floats = column()
    """How long the task under way should take at base. Zero with no profile."""
    rounds: Singles = column(rows=2, dtype=np.float32)
    predicted: Singles = column(rows=2, dtype=np.float32)
    observed: Singles = column(rows=2, dtype=np.float32)
    squared_misses: Singles = column(rows=2, dtype=np.float32)


class ProfileFollower:
    def __init__(self, round_seconds: float, tuning: Tuning = TUNING) -> None:
        self.records = ProfileAccuracy()
        self._round_seconds, self._tuning = round_seconds, tuning
        self._apps = np.zeros(0, dtype=np.int64)
        self._positions = ProfilePositions(())

    def set_apps(self, apps: Sequence[App]) -> None:
        """Call once `records` follows `apps`. An application with a new profile starts a new record."""
        self._apps = np.flatnonzero([isinstance(app.profile, Profile) for app in apps])
        self._positions = ProfilePositions([app.profile for app in apps if isinstance(app.profile, Profile)])
        fingerprints = np.array([_fingerprint(app) for app in apps], dtype=np.float64)
        changed = fingerprints != self.records.fingerprint
        for name, fresh in ProfileAccuracy.fresh(len(apps)).items():
            np.copyto(getattr(self.records, name), fresh, where=changed)
        self.records.fingerprint = fingerprints

    def advise(self, estimate: Estimate, progress: RoundProgress) -> Estimate:
        """Take in one round, and move the estimate towards the profiles by as much as they have earned."""
        if not len(self._apps):
            return estimate
        apps, positions, seconds = self._apps, self._positions, self._round_seconds
        place = self._follow(progress, progress.run_tasks[apps])
        error, boosted_rounds = self._error(), self.records.rounds[1, apps]
        trust = ~np.isnan(place) / (1 + (error / self._own(self._tuning.profile_error)) ** 4)
        place = np.nan_to_num(place)
        speedup = np.maximum((positions.after_boost(place, seconds) - place) / seconds, TINY)

        margin = np.exp(error + np.sqrt(self._own(self._tuning.first_variance)) / (1 + boosted_rounds))
        advised = estimate.towards(
            apps,
            trust,
            speedup=speedup,
            low=speedup / margin,
            high=speedup * margin,
            credited=speedup,
            optimistic_speedup=speedup,
            foreseen=np.ones(len(apps)),
            base_tasks=positions.tasks_at(place + seconds) - positions.tasks_at(place),
        )
        untried = apps[boosted_rounds < 1 / 2]  # until it is tried, a profile cannot rule a boost out
        advised.optimistic_speedup[untried] = np.maximum(advised.credited, estimate.credited)[untried]
        return advised

    def _follow(self, progress: RoundProgress, tasks: Floats) -> Floats:
        """Reckon each place from the time that has passed, then hold it to what the count allows."""
        apps, positions, records = self._apps, self._positions, self.records
        level, seconds = progress.level[apps], progress.round_seconds * ~progress.idle[apps]
        before = np.where(progress.new_baseline[apps], np.nan, records.place[apps])
        reckoned = positions.after_boost(before, level * seconds) + (1 - level) * seconds

        earliest = positions.place_of(np.maximum(tasks - _TASK_EDGE, 0))
        latest = positions.place_of(tasks + 1 + _TASK_EDGE)
        same_run = latest >= before
        place = np.fmin(np.fmax(reckoned, earliest), latest)
        place = np.where(same_run | np.isnan(tasks), place, earliest)
        records.place[apps] = place
        records.task_seconds[apps] = np.where(np.isnan(tasks), records.task_seconds[apps], latest - earliest)

        tested = same_run & (seconds > 0) & ~progress.was_idle[apps]
        predicted, observed = np.where(tested, np.maximum([reckoned - before, place - before], 0), 1.0)
        weights = np.array([1 - level, level]) * tested
        memory = [self._own(self._tuning.long_memory), self._own(self._tuning.short_memory)]
        kept = np.exp(-weights / memory)
        miss = 2 * (observed - predicted) / np.maximum(observed + predicted, TINY)
        for record, entry in (
            (records.rounds, 1),
            (records.predicted, predicted),
            (records.observed, observed),
            (records.squared_misses, miss**2),
        ):
            record[:, apps] = record[:, apps] * kept + weights * entry
        return place

    def _error(self) -> Floats:
        """How far out the profile's log speed-ups seem. Being slower at both levels is no error."""
        apps, records = self._apps, self.records
        doubt = self._round_seconds  # as if each level began with one round that went as predicted
        bias = np.log((records.observed[:, apps] + doubt) / (records.predicted[:, apps] + doubt))
        rounds = records.rounds[:, apps]
        at_base, boosted = np.maximum(records.squared_misses[:, apps] / (rounds + 1) - bias**2, 0)
        relative_bias = (bias[1] - bias[0]) * np.minimum(rounds[1], 1)
        # Misses at base do not show that the speed-ups are wrong, but they hint that this is another job.
        other_job = self._own(self._tuning.profile_base_weight) * at_base
        error: Floats = np.sqrt(relative_bias**2 + np.maximum(boosted - at_base, 0) + other_job)
        return error

    def _own(self, constant: float) -> Floats:
        return np.broadcast_to(constant, len(self.records.place))[self._apps]


def _fingerprint(app: App) -> float:
    if not isinstance(app.profile, Profile):
        return 0.0
    rows = app.profile.tasks + np.e * app.profile.base_seconds + np.pi * app.profile.boost_seconds
    return float((rows * np.arange(1, len(rows) + 1)).sum())
