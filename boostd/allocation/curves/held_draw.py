"""What each device draws while its cap holds it back.

    log(draw / cap) = level + tilt * log(cap / lowest cap)

A gap under the cap proves nothing, so this is learnt from moves: if the draw followed, the lower cap held.
"""

import numpy as np

from boostd.allocation.curves.tuning import CurveTuning
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Floats

# Held-back packages have been measured at 83 to 100% of their caps.
_USUAL_LEVEL, _LEVEL_DEVIATION = np.log(0.94), 0.05
# A draw follows a move if it changes by this much of it, in logs.
_LEAST_FOLLOWING, _MOST_FOLLOWING = 0.3, 1.2
_LARGEST_LESSON = 0.13
_READINGS_REMEMBERED = 20


class HeldDraw(PerApp):
    sums: Floats = column(rows=6)
    """Over readings known to be held, of 1, x, x^2, y, x y and y^2: x is the height, y the prior's error."""
    level: Floats = column()
    tilt: Floats = column()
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
        noise = np.minimum(rose**2, 6 * self.noise_variance) + 1e-6 - self.noise_variance
        self.noise_variance = self.noise_variance + (compared & (moved == 0)) * noise / _READINGS_REMEMBERED
        surprise = unexplained / (self.noise_variance + tuning.draw_deviation**2)

        along, size = rose * moved, moved**2
        followed = (along > _LEAST_FOLLOWING * size) & (along < _MOST_FOLLOWING * size)
        # A round in which the phase changed has a draw that belongs to neither phase.
        followed &= (rose**2 > 6 * self.noise_variance) & (self.last_surprise < 6)
        x, y = np.where(moved > 0, [self.last_height, self.last_log_draw], [height, log_draw])
        x, y = np.where(followed, [x, y - x - _USUAL_LEVEL], 0)
        # Noise can look like following, and would then teach a draw that is far too low.
        miss = (y - self.level - self.tilt * x) / (_LARGEST_LESSON * (1 + np.abs(x)))
        weight = followed * np.exp(-(miss**4))
        terms = np.array([followed, x, x * x, y, x * y, y * y])
        self.sums = self.sums + weight * (terms - self.sums / _READINGS_REMEMBERED)
        self.last_height, self.last_log_draw, self.last_surprise = height, log_draw, surprise
        return np.asarray(surprise)

    def height_of(self, log_draw: Floats, tuning: CurveTuning) -> tuple[Floats, Floats]:
        """The height of the cap under which each would draw this much if held back, and its variance."""
        count, x, xx, y, xy, yy = self.sums
        least = tuning.draw_deviation**2 + self.noise_variance
        count_and_prior, xx_and_prior = (
            count + least / _LEVEL_DEVIATION**2,
            xx + least / tuning.tilt_deviation**2,
        )
        determinant = count_and_prior * xx_and_prior - x * x
        level, tilt = (xx_and_prior * y - x * xy) / determinant, (count_and_prior * xy - x * y) / determinant
        self.level, self.tilt = level, tilt
        slope = np.maximum(1 + tilt, _LEAST_FOLLOWING)
        height = (log_draw - _USUAL_LEVEL - level) / slope
        scatter = np.maximum(yy - level * y - tilt * xy, 0) / (count + 1)
        reach = (xx_and_prior - 2 * height * x + height**2 * count_and_prior) / determinant
        return height, (least * (1 + reach) + scatter) / slope**2
