"""Each application's speed-up, from its pace on the two sides of a switch."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.columns import PerApp, column
from boostd.allocation.counts import Progress
from boostd.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    speedup: Floats
    low: Floats
    high: Floats
    hoped: Floats
    """The speed-up to decide by."""
    base_rate: Floats
    """Tasks a second at base."""


class Estimator(PerApp):
    mean: Floats = column(0.8)
    variance: Floats = column(0.25)
    rate: Floats = column(np.nan)
    level: Floats = column()

    def learn(self, progress: Progress) -> None:
        seconds = np.where(progress.measured, progress.seconds, np.nan)
        rate, level = (progress.tasks + 0.5) / seconds, progress.boosted_seconds / seconds
        step = np.nan_to_num(level - self.level) * np.isfinite(self.rate) * ~progress.idle
        surprise = np.nan_to_num(np.log(rate / self.rate)) - step * self.mean
        self.variance = np.minimum(self.variance + 1e-4, 0.25)
        gain = self.variance * step / (step**2 * self.variance + 0.2)
        self.mean = np.clip(self.mean + gain * surprise, -1, 4)
        self.variance *= 1 - gain * step
        self.rate = np.where(progress.measured, rate, self.rate)
        self.level = np.where(progress.measured, level, self.level)

    def estimate(self) -> Estimate:
        spread = np.sqrt(self.variance)
        speedup, low, high, hoped = (np.exp(self.mean + z * spread) for z in (0, -1.28, 1.28, 0.7))
        return Estimate(speedup, low, high, hoped, np.nan_to_num(self.rate, nan=1) / speedup**self.level)
