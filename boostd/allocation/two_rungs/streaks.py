"""Boosted rounds in a row: which phase they belong to, and what their end reveals."""

import numpy as np

from boostd.allocation.state.columns import column
from boostd.allocation.two_rungs.kalman import Evidence, KalmanFilter
from boostd.allocation.two_rungs.tuning import Tuned
from boostd.arrays import Bools, Floats


class Streaks(Tuned):
    rounds: Floats = column()
    boosted: Bools = column(dtype=np.bool_)
    ended: Bools = column(dtype=np.bool_)
    first_log_pace: Floats = column()
    log_pace: Floats = column()
    """As the latest boosted round began, which is the phase that its evidence belongs to."""

    def extend(self, rounds: float, level: Floats, log_pace: Floats) -> None:
        was_boosted, self.boosted = self.boosted, level > 1 / 2
        self.ended = was_boosted & ~self.boosted
        self.rounds = (self.rounds + rounds) * level
        self.first_log_pace = np.where(was_boosted, self.first_log_pace, log_pace)
        self.log_pace = np.where(level > 0, log_pace, self.log_pace)

    def second_look(self, kalman: KalmanFilter, log_pace_before: Floats, log_pace: Floats) -> Evidence:
        """A "new phase" that lasts exactly as long as a boost shows that the speed-up was misjudged.

        Without this, the filter would put all that contradicts a wrong speed-up down to new phases.
        """
        tuning, excursion = self.tuning, log_pace_before - log_pace
        doubt = tuning.second_look_doubt * ((log_pace - self.first_log_pace) ** 2 + kalman.roughness)
        variance = tuning.least_variance + kalman.pp / kalman.pace**2 + doubt
        # A very large excursion is more likely a burst of tiny tasks.
        precision = self.ended * kalman.new_phase / (variance * (1 + (excursion**2) ** 2))
        return Evidence(precision, precision * (kalman.log_speedup + excursion))
