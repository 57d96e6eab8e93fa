"""What each device draws while its cap holds it back.

    log(draw / cap) = level + tilt * log(cap / lowest cap) + gap

A gap under the cap proves nothing, so this is learnt from moves: if the draw followed, the lower cap held.
A load in bursts, or a shared device with only some jobs held back, can follow far under the usual line.
"""

import numpy as np

from boostd.allocation.curves.tuning import (
    CLEAR_SURPRISE,
    GAP_FURTHER,
    GAP_KEPT,
    GAP_ROUNDS,
    LARGEST_LESSON,
    LEAST_FOLLOWING,
    LEAST_RESPONDING,
    MOST_FOLLOWING,
    MOST_GAP_LESSONS,
    MOST_HELD_USE,
    MOST_UNREST,
    NOISE_AT_QUANTILE,
    NOISE_QUANTILE,
    NOISE_STEP,
    READINGS_REMEMBERED,
    SURPRISE,
    UNREST_KEPT,
    UNREST_TO_HALVE,
    USE_DEVIATION,
    USUAL_USE,
    CurveTuning,
)
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats

_USUAL_LEVEL = np.log(USUAL_USE)


class HeldDraw(PerApp):
    sums: Floats = column(rows=6)
    """Over readings known to be held, of 1, x, x^2, y, x y and y^2: x is the height, y the prior's error."""
    level: Floats = column()
    tilt: Floats = column()
    gap: Floats = column()
    """How far under that line it was last seen to be held, in logs. It fades, so it is tested again."""
    gap_lessons: Floats = column()
    """How often that was seen. The more often, the slower it fades."""
    unrest: Floats = column()
    """Recent surprises. After them, a draw may seem to follow a move by chance."""
    noise_variance: Floats = column(1e-4)
    """Of the change in log draw between two rounds, when nothing else changed."""
    last_height: Floats = column(np.nan)
    last_log_draw: Floats = column(np.nan)
    last_surprise: Floats = column()

    def learn(self, height: Floats, log_draw: Floats, tuning: CurveTuning) -> Floats:
        """`height` and `log_draw` are the logs of the cap and of the draw, over the lowest cap.

        Returns the change in draw that the cap's move cannot explain, squared, in units of its noise.
        """
        compared = np.isfinite(log_draw - self.last_log_draw)
        moved, rose = np.where(compared, [height - self.last_height, log_draw - self.last_log_draw], 0)
        unexplained = np.where(rose * (rose - moved) > 0, np.minimum((rose - moved) ** 2, rose**2), 0)
        # A low quantile is followed, since a mean would take frequent changes of phase for noise.
        step = NOISE_STEP * (
            NOISE_QUANTILE
            - (np.minimum(rose**2, (rose - moved) ** 2) < NOISE_AT_QUANTILE * self.noise_variance)
        )
        self.noise_variance = np.maximum(self.noise_variance * np.exp(step * compared), 1e-6)
        surprise = unexplained / (self.noise_variance + tuning.draw_deviation**2)

        along, size = rose * moved, moved**2
        responded = (along > LEAST_RESPONDING * size) & (along < MOST_FOLLOWING * size)
        # A round in which the phase changed has a draw that belongs to neither phase.
        responded &= (rose**2 > SURPRISE * self.noise_variance) & (self.last_surprise < SURPRISE)
        x, y = np.where(moved > 0, [self.last_height, self.last_log_draw], [height, log_draw])
        x, y = np.where(responded, [x, y - x - _USUAL_LEVEL], 0)
        # Noise can look like following, and would then teach a line that is far too low.
        miss = y - self.level - self.tilt * x
        on_line = np.exp(-np.square(np.square(miss / (LARGEST_LESSON * (1 + np.abs(x))))))
        weight = responded * (along > LEAST_FOLLOWING * size) * on_line
        weight *= y < np.log(MOST_HELD_USE) - _USUAL_LEVEL
        terms = np.array([responded, x, x * x, y, x * y, y * y])
        self.sums = self.sums + weight * (terms - self.sums / READINGS_REMEMBERED)
        # The higher cap may have held too, where the draw falls ever further under the cap.
        further = np.clip(np.abs(rose) - (1 + self.tilt) * np.abs(moved), -GAP_FURTHER, 0)
        gap = (1 - on_line) * np.clip(miss + further, -tuning.most_gap, 0) * (miss < 0)
        self._learn_gap(gap, responded & (rose**2 > CLEAR_SURPRISE * self.noise_variance), surprise)
        self.last_height, self.last_log_draw, self.last_surprise = height, log_draw, surprise
        return np.asarray(surprise)

    def _learn_gap(self, shown: Floats, is_clear: Bools, surprise: Floats) -> None:
        weight, is_new_phase = is_clear / (1 + self.unrest / UNREST_TO_HALVE), surprise > CLEAR_SURPRISE
        kept = np.where(is_new_phase, GAP_KEPT, 1)
        confirmed = np.where(
            shown < -LARGEST_LESSON, self.gap_lessons + weight, self.gap_lessons * (1 - weight)
        )
        self.gap_lessons = np.minimum(confirmed * kept, MOST_GAP_LESSONS)
        kept *= 1 - np.exp(-np.maximum(self.gap_lessons - 1, 0)) / GAP_ROUNDS
        gap = (self.gap + weight * (shown - self.gap)) * kept
        self.gap_change, self.gap = gap - self.gap, gap
        self.unrest = np.maximum(np.minimum(surprise, MOST_UNREST), UNREST_KEPT * self.unrest)

    @property
    def under_line(self) -> Floats:
        """The latest draw, in logs, over that of a device that is held back with no gap."""
        return np.asarray(self.last_log_draw - _USUAL_LEVEL - self.level - (1 + self.tilt) * self.last_height)

    def height_of(self, log_draw: Floats, tuning: CurveTuning) -> tuple[Floats, Floats]:
        """The height of the cap under which each would draw this much if held back, and its variance."""
        count, x, xx, y, xy, yy = self.sums
        least = tuning.draw_deviation**2 + self.noise_variance
        count_and_prior, xx_and_prior = (
            count + least / USE_DEVIATION**2,
            xx + least / tuning.tilt_deviation**2,
        )
        determinant = count_and_prior * xx_and_prior - x * x
        level, tilt = (xx_and_prior * y - x * xy) / determinant, (count_and_prior * xy - x * y) / determinant
        self.level, self.tilt = level, tilt
        slope = np.maximum(1 + tilt, LEAST_FOLLOWING)
        height = (log_draw - _USUAL_LEVEL - level - self.gap) / slope
        scatter = np.maximum(yy - level * y - tilt * xy, 0) / (count + 1)
        reach = (xx_and_prior - 2 * height * x + height**2 * count_and_prior) / determinant
        return height, (least * (1 + reach) + scatter) / slope**2
