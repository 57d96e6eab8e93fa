"""Finds the jobs that repeat, and corrects their estimates by what boosts did at the same place before."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.records import App
from boostd.allocation.state.app_state import AppState
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.allocation.two_rungs import tuning as limits
from boostd.allocation.two_rungs.estimator import DEVIATIONS_OF_80_PERCENT, Estimate
from boostd.allocation.two_rungs.lap import fit_lap
from boostd.allocation.two_rungs.period import likeliest_period
from boostd.allocation.two_rungs.tuning import HISTORY_ROUNDS, LAP_MARKS, TINY, TUNING, Tuning
from boostd.arrays import Bools, Floats, Ints

Halves = NDArray[np.float16]


class History(PerApp):
    """The latest rounds of work, in rings. Pauses are left out, and runs are laid end to end."""

    tasks: Singles = column(rows=HISTORY_ROUNDS, dtype=np.float32)
    seconds: Halves = column(rows=HISTORY_ROUNDS, dtype=np.float16)
    level: Halves = column(rows=HISTORY_ROUNDS, dtype=np.float16)
    written: Ints = column(dtype=np.int64)
    run_tasks: Floats = column(np.nan)
    longest_run: Floats = column()
    place: Floats = column()
    """Tasks done over all runs."""

    def record(self, progress: RoundProgress, level: Floats) -> Bools:
        """Take in one round, and say for whom it was written."""
        last, now = self.run_tasks, progress.run_tasks
        # A run that got over halfway, beside the longest, is the same job, whose last tasks went unseen.
        same_job = (self.longest_run <= 2 * last) & (last <= self.longest_run)
        self.longest_run = np.where((now < last) & ~same_job, last, self.longest_run)
        done = np.maximum(now - last + (now < last) * self.longest_run, 0)
        self.run_tasks = np.where(np.isnan(now), last, now)

        wrote: Bools = (done > 0) | (~progress.idle & (done == 0) & (progress.round_seconds > 0))
        cell = (self.written[wrote] % HISTORY_ROUNDS, np.flatnonzero(wrote))
        self.tasks[cell], self.level[cell] = done[wrote], level[wrote]
        self.seconds[cell] = min(progress.round_seconds, float(np.finfo(np.float16).max))
        self.written, self.place = self.written + wrote, self.place + np.where(wrote, done, 0)
        return wrote

    def totals(self, app: int, round_seconds: float) -> tuple[Floats, Floats, Floats]:
        """After each round: the place, with half of the task under way, and the rounds at each level."""
        rows = np.arange(max(self.written[app] - HISTORY_ROUNDS, 0), self.written[app]) % HISTORY_ROUNDS
        rounds, level = self.seconds[rows, app] / np.float64(round_seconds), self.level[rows, app]
        tasks, base, boosted = np.cumsum(
            [self.tasks[rows, app], rounds - rounds * level, rounds * level], axis=1
        )
        return tasks - tasks[-1] + self.place[app] + 1 / 2, base, boosted


class Forecasts(PerApp):
    """Each application's `Lap`, and whether it or the filter has better predicted the latest counts."""

    period: Floats = column()
    """Tasks in a lap, or zero where no lap is known."""
    mark_seconds: Floats = column(1.0)
    tasks: Singles = column(rows=LAP_MARKS + 1, dtype=np.float32)
    log_speedup: Halves = column(rows=LAP_MARKS + 1, dtype=np.float16)
    deviation: Halves = column(1.0, rows=LAP_MARKS + 1, dtype=np.float16)
    misses: Floats = column()
    rival_misses: Floats = column()
    rival_pace: Floats = column()
    rival_speedup: Floats = column(1.0)

    def marks(self, places: Floats) -> Floats:
        """Where each application is in its lap, with the fraction."""
        tasks, apps = (places + 1 / 2) % np.maximum(self.period, 1), np.arange(len(places))
        row = np.minimum((self.tasks[1:] <= tasks.astype(np.float32)).sum(axis=0), LAP_MARKS - 1)
        low, high = self.tasks[row, apps], self.tasks[row + 1, apps]
        marks: Floats = row + np.clip((tasks - low) / (high - low + TINY), 0, 1)
        return marks

    def expected_tasks(self, places: Floats, seconds: float, level: Floats) -> Floats:
        marks = self.marks(places)
        work_seconds = seconds * (1 + level * np.expm1(_at(self.log_speedup, marks)))
        laps, reached = np.divmod(marks + work_seconds / self.mark_seconds, LAP_MARKS)
        tasks: Floats = laps * self.period + _at(self.tasks, reached) - _at(self.tasks, marks)
        return tasks


def _at(table: Singles | Halves, marks: Floats) -> Floats:
    row, apps = np.minimum(marks.astype(np.int64), LAP_MARKS - 1), np.arange(len(marks))
    between: Floats = (row + 1 - marks) * table[row, apps] + (marks - row) * table[row + 1, apps]
    return between


class Repeats:
    def __init__(self, round_seconds: float, tuning: Tuning = TUNING, racks: int = 1) -> None:
        self._round_seconds, self._tuning, self._racks = round_seconds, tuning, racks
        self._history, self._forecasts = History(), Forecasts()
        parts = {"history": self._history, "forecasts": self._forecasts}
        self.app_state = AppState(parts, limits.LAP_APPS_DEPARTED, strict=True)

    def set_apps(self, apps: Sequence[App]) -> None:
        few = len(apps) <= limits.LAP_APPS * self._racks
        self.app_state.set_apps(tuple(app.name for app in apps) if few else ())

    def advise(self, estimate: Estimate, progress: RoundProgress) -> Estimate:
        """Take in one round."""
        self.app_state.settle()
        history, forecasts, count = self._history, self._forecasts, len(self.app_state.names)
        if not count:
            return estimate
        before, wrote = history.place, history.record(progress, estimate.level)
        if (tested := wrote & (forecasts.period > 0)).any():
            seconds, level, done = progress.round_seconds, estimate.level, history.place - before
            rival = (
                forecasts.rival_pace
                * seconds
                / self._round_seconds
                * (1 + level * (forecasts.rival_speedup - 1))
            )
            guesses = (forecasts.expected_tasks(before, seconds, level), rival)
            for misses, guess in zip((forecasts.misses, forecasts.rival_misses), guesses, strict=True):
                misses += tested * (
                    ((guess - done) / (guess + done + 1)) ** 2 - misses / self._tuning.lap_memory
                )
        forecasts.rival_pace, forecasts.rival_speedup = estimate.base_tasks.copy(), estimate.credited.copy()
        turn = history.written + np.arange(count) % (count // self._racks)  # no round bears the cost of all
        for app in np.flatnonzero(wrote & (turn % limits.STUDY_ROUNDS == 0)):
            self._study(int(app), estimate)
        if not forecasts.period.any():
            return estimate

        trust = (forecasts.period > 0) / (
            1 + ((forecasts.misses + TINY) / (forecasts.rival_misses + TINY)) ** 4
        )
        marks = forecasts.marks(history.place)
        speedup = np.exp(_at(forecasts.log_speedup, marks))
        margin = np.exp(DEVIATIONS_OF_80_PERCENT * _at(forecasts.deviation, marks))
        shown = {"speedup": speedup, "low": np.maximum(speedup / margin, 1), "high": speedup * margin}
        decided = {"credited": speedup, "optimistic_speedup": speedup, "foreseen": np.ones(count)}
        return estimate.towards(slice(None), trust, **shown, **decided)

    def _study(self, app: int, estimate: Estimate) -> None:
        tuning, forecasts, guess = self._tuning.of(app), self._forecasts, float(estimate.credited[app])
        forecasts.period[app] = 0
        if estimate.lump_share[app] * tuning.lump_discount > 1:
            return  # laps learnt from lumpy counts do worse than taking turns
        places, base, boosted = self._history.totals(app, self._round_seconds)
        period, evidence = likeliest_period(places, base + guess * boosted, tuning.lap_variance)
        if evidence > tuning.lap_evidence and (lap := fit_lap(places, base, boosted, period, guess, tuning)):
            forecasts.period[app], forecasts.mark_seconds[app] = period, lap.mark_rounds * self._round_seconds
            forecasts.tasks[:, app], forecasts.log_speedup[:, app] = lap.tasks, lap.log_speedup
            forecasts.deviation[:, app] = lap.deviation
