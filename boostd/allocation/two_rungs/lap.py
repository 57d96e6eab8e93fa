"""The speed-up along one lap of a job that repeats, from the laps so far.

A stretch of tasks is the same work in every lap. If it seems less work in the laps that boosted more of it,
its speed-up is higher than was thought. The slope of that regression is the correction.
"""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.two_rungs.tuning import HISTORY_ROUNDS, LAP_MARKS, TINY, Tuning
from boostd.arrays import Floats


@dataclass(frozen=True, eq=False)
class Lap:
    """A row at each of its marks, which are equal amounts of work apart. Time is in rounds."""

    mark_rounds: float
    tasks: Floats
    log_speedup: Floats
    """Of a round that begins at the mark."""
    deviation: Floats


def fit_lap(
    places: Floats, base: Floats, boosted: Floats, period: float, guess: float, tuning: Tuning
) -> Lap | None:
    """The arrays are running totals by round: of tasks, and of time at each level. `guess` is a speed-up."""
    laps, within = np.divmod(places, period)
    numbers = np.arange(max(laps[0], laps[-1] - HISTORY_ROUNDS), laps[-1] + 1)[:, None]
    tasks = np.linspace(0, period, min(round(period), 4 * LAP_MARKS) + 1)
    steps = np.diff(np.interp(numbers * period + tasks, places, base + guess * boosted, np.nan, np.nan))
    clock = _totals(np.nansum(steps, axis=0) / np.maximum(np.isfinite(steps).sum(axis=0), 1) + TINY)
    # Stretches are whole tasks, and about a round of work each.
    even = np.linspace(0, clock[-1], min(int(clock[-1]) + 2, LAP_MARKS))
    kept = np.unique(np.searchsorted(clock, even))
    edges, clock, log_speedup = tasks[kept], clock[kept], np.full(len(kept) - 1, np.log(guess))
    ends = numbers * period + edges
    seen = (ends[:, :-1] >= places[0]) & (ends[:, 1:] <= places[-1])
    count, spread, work = np.maximum(seen.sum(axis=0), 1), tuning.lap_speedup_variance, np.diff(clock)

    def spent(total: Floats, expected: Floats) -> Floats:
        """By lap and stretch. A round's time is divided among stretches as the lap so far expects."""
        clock = _totals(expected)
        reached = laps * clock[-1] + np.interp(within, edges, clock)
        times: Floats = np.diff(np.interp(numbers * clock[-1] + clock, reached, total))
        return times

    for _ in range(2):  # of Gauss and Newton's steps
        boosted_work = spent(boosted, work / np.exp(log_speedup)) * np.exp(log_speedup)
        by_lap = spent(base, work) + boosted_work + TINY
        work = (by_lap * seen).sum(axis=0) / count + TINY
        x, y = ((v - (v * seen).sum(axis=0) / count) * seen for v in (boosted_work / by_lap, np.log(by_lap)))
        xx, xy, yy = ((a * b).sum(axis=0) for a, b in ((x, x), (x, y), (y, y)))
        ridge = xx + tuning.lap_variance / spread
        noise = (yy - xy**2 / ridge).sum() / max((count - 1 - xx / ridge).sum(), 1)
        # Whole counts can err alike in every lap, so more laps do not mend that.
        variance = tuning.lap_doubt * noise / (xx + TINY) + tuning.lap_rounding / np.diff(edges) ** 2
        measured, known = log_speedup - xy / (xx + TINY), spread / (spread + variance) * (xx > TINY)
        mean = (known @ measured + np.log(guess)) / (known.sum() + 1)
        log_speedup = np.clip(mean + known * (measured - mean), 0, -np.log(TINY))

    clock, boosted_clock = _totals(work), _totals(work / np.exp(log_speedup))
    marks = np.linspace(0, clock[-1], LAP_MARKS + 1)
    more_laps, end = np.divmod(np.interp(marks, clock, boosted_clock) + 1, boosted_clock[-1])
    speedup = more_laps * clock[-1] + np.interp(end, boosted_clock, clock) - marks
    deviation = np.sqrt(spread * np.interp(marks, clock[:-1], 1 - known))
    # With an even pace, what repeats is only the rhythm of the boosts or of rounding.
    if np.log(np.diff(edges) / work).var() < tuning.lap_variance:
        return None
    return Lap(float(marks[1]), np.interp(marks, clock, edges), np.log(np.maximum(speedup, 1)), deviation)


def _totals(steps: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(steps)])
