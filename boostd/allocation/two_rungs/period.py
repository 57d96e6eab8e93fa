"""After how many tasks an application's timing repeats."""

import numpy as np

from boostd.allocation.two_rungs.tuning import LAPS_COMPARED, PERIOD_PEAKS, PERIOD_STEPS, TINY
from boostd.arrays import Floats


def likeliest_period(places: Floats, clock: Floats, least_variance: float) -> tuple[float, float]:
    """The likeliest period, given running totals of tasks and work, and its log likelihood over none.

    Laps are taken to differ by `least_variance` at least, in the log of a step's work.
    """
    # Tasks are taken in equal steps, so that the series is the same whichever rounds were boosted.
    steps = int(min(places[-1] - places[0] - 1, PERIOD_STEPS))
    if steps < LAPS_COMPARED:
        return 0, 0
    edges, step_tasks = np.linspace(places[0] + 1 / 2, places[-1] - 1 / 2, steps + 1, retstep=True)
    series = np.log(np.diff(np.interp(edges, places, clock)) + TINY)
    variance = series.var() + least_variance
    spectrum = np.fft.rfft(series - series.mean(), 2 * PERIOD_STEPS)
    matches = np.fft.irfft(np.abs(spectrum) ** 2)[:steps] / variance  # by lag, the sum of the products

    # A peak, placed between steps by a parabola, may span any whole number of laps.
    lags = np.flatnonzero((matches[1:-1] > matches[:-2]) & (matches[1:-1] >= matches[2:])) + 1
    peaks = lags[np.argsort(-matches[lags] / np.sqrt(steps - lags))[:PERIOD_PEAKS]]
    before, at, after = matches[peaks - 1], matches[peaks], matches[peaks + 1]
    multiples = np.arange(1, LAPS_COMPARED + 1)
    periods = np.outer(peaks + (before - after) / (2 * (before - 2 * at + after)), 1 / multiples)
    periods = periods[(periods > 2) & (2 * periods <= steps)]
    if not len(periods):
        return 0, 0

    def correlations(periods: Floats) -> Floats:
        spans = np.outer(periods, multiples)
        products = np.interp(spans, np.arange(steps), matches, right=0).sum(axis=1)
        each: Floats = products / np.maximum(steps - spans, 0).sum(axis=1)
        return each

    # The likelihood of equally correlated laps prefers a period to its multiples, which have fewer laps.
    laps, correlation = steps / periods, np.clip(correlations(periods), 0, series.var() / variance)
    independent_steps = steps / max(2 * matches[: np.argmax(matches <= 0)].sum() / steps - 1, 1)
    log_determinant = (laps - 1) * np.log1p(-correlation) + np.log1p((laps - 1) * correlation)
    evidence = -independent_steps / 2 * log_determinant / laps
    # An error in the period grows with every lap, so it is refined against all of them.
    nearby = periods[evidence.argmax()] + np.linspace(-1, 1, 2 * LAPS_COMPARED + 1)
    return float(nearby[correlations(nearby).argmax()] * step_tasks), float(evidence.max())
