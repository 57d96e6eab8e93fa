"""What each application's boosts have shown, remembered by the pace at which it was working.

A phase of a job tends to have a pace of its own, so the pace now says which past boosts are like the next.
"""

import numpy as np

from boostd.allocation.state.columns import Singles, column
from boostd.allocation.two_rungs.kalman import Evidence
from boostd.allocation.two_rungs.tuning import PHASES, TINY, Tuned
from boostd.arrays import Floats


class Phases(Tuned):
    log_pace: Singles = column(np.log(TINY), rows=PHASES, dtype=np.float32)
    log_speedup: Singles = column(rows=PHASES, dtype=np.float32)
    precision: Singles = column(rows=PHASES, dtype=np.float32)

    def fade(self, kept: Floats) -> None:
        faded = self.precision * kept.astype(np.float32)
        self.precision = faded * (faded > TINY)  # arithmetic on denormal numbers is very slow

    def add(self, log_pace: Floats, evidence: Evidence, weight: Floats | float = 1) -> None:
        """Into the nearest phase; or in place of the least known, if that loses less than merging would."""
        added, weighted = evidence.precision * weight, evidence.weighted * weight
        apps = np.flatnonzero(added > self.tuning.phase_variance)
        if not len(apps):
            return
        distances = np.abs((self.log_pace - log_pace) / self.tuning.phase_width)[:, apps]
        apart, precisions = distances.min(axis=0), self.precision[:, apps]
        is_new = (apart > 1) & (precisions.min(axis=0) < added[apps] * apart**2)

        cell = (np.where(is_new, precisions.argmin(axis=0), distances.argmin(axis=0)), apps)
        old = self.precision[cell] * ~is_new
        total = old + added[apps]
        self.log_pace[cell] = (old * self.log_pace[cell] + added[apps] * log_pace[apps]) / total
        self.log_speedup[cell] = (old * self.log_speedup[cell] + weighted[apps]) / total
        self.precision[cell] = total

    def overall(self) -> Evidence:
        """Of the application as a whole. However well a phase is known, it is only one of several."""
        return self._total(self.precision / (1 + self.precision * np.float32(self.tuning.phase_variance)))

    def near(self, log_pace: Floats) -> Evidence:
        distances = (self.log_pace - log_pace.astype(np.float32)) / np.float32(self.tuning.phase_width)
        return self._total(self.precision * np.exp(np.maximum(-(distances**2) / 2, np.float32(np.log(TINY)))))

    def recall(self, near: Evidence, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The log speed-up of a phase and its variance, given those of the application as a whole."""
        precision = near.precision + 1 / self.tuning.phase_variance
        borrowed = 1 - near.precision / precision
        return near.weighted / precision + borrowed * mean, 1 / precision + borrowed**2 * variance

    def _total(self, weights: Singles | Floats) -> Evidence:
        precision, weighted = weights.sum(axis=0), (weights * self.log_speedup).sum(axis=0)
        return Evidence(precision.astype(np.float64), weighted.astype(np.float64))
