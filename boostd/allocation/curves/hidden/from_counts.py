"""What the counts say that watts above the need are worth.

    log pace = curve at the need + elasticity * reach(log(cap / need))

`reach` levels off, since the further a cap is above the draw, the fewer bursts it clips.
"""

import numpy as np

from boostd.allocation.curves.tuning import (
    CURVE_ERROR,
    HIDDEN_DEVIATION,
    HIDDEN_REACH,
    HIDDEN_SHRINK,
    LEAST_HIDDEN_LOSS,
    LEAST_TAUGHT,
    MEMORY_SECONDS,
    MOST_HIDDEN_ELASTICITY,
    ROUNDS_TO_TEST,
    SURPRISE,
)
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats


class CountTests(PerApp):
    """For each curve. It regresses what the curve leaves unexplained in a change of pace on the move."""

    precision: Floats = column()
    weighted_sum: Floats = column()
    untested_rounds: Floats = column()
    """In a row, in one phase, with no raise of the cap."""
    last_round: Floats = column(np.nan, rows=4)

    def learn(self, now: Floats, variance: Floats, is_steady: Bools, seconds: float) -> None:
        """`now` has the logs of the pace, of the need and of the cap, and the curve at that need."""
        (_, log_need, log_cap, _), (_, last_need, last_cap, _) = now, self.last_round
        log_need = np.fmax(log_need, last_need)
        moved = reach(log_cap - log_need) - reach(last_cap - log_need)
        pace_change, _, cap_change, explained = now - self.last_round
        rest, variance = pace_change - explained, 2 * variance + (CURVE_ERROR * explained) ** 2
        # What no elasticity could explain is a new phase that the draw did not show.
        is_likely = np.abs(rest) < MOST_HIDDEN_ELASTICITY * np.abs(moved) + np.sqrt(SURPRISE * variance)
        counts, kept = is_steady & is_likely, np.exp(-seconds / MEMORY_SECONDS)
        self.precision = self.precision * kept + np.where(counts, moved * moved / variance, 0)
        self.weighted_sum = self.weighted_sum * kept + np.where(counts, moved * rest / variance, 0)
        self.untested_rounds = (self.untested_rounds + 1) * (is_steady & ~(cap_change > 0))
        self.last_round = np.where(is_steady, now, np.nan)

    def estimate(self) -> tuple[Floats, Floats]:
        """The elasticity just above the need, and the share of the doubt about it that is left.

        Most loads have none, so a part of its deviation is taken off.
        """
        variance = self._variance
        elasticity = np.maximum(self.weighted_sum * variance - HIDDEN_SHRINK * np.sqrt(variance), 0)
        return elasticity, variance / HIDDEN_DEVIATION**2

    def is_due(self, log_fair_cap: Floats, variance: Floats) -> Bools:
        """Whether a loss could hide in the present cut, and a round at the fair share would show it."""
        _, log_need, log_cap, _ = self.last_round
        depth = np.maximum(reach(log_fair_cap - log_need) - reach(log_cap - log_need), 0)
        doubt = depth**2 * self._variance
        is_worth_it = (doubt > LEAST_HIDDEN_LOSS**2) & (doubt > LEAST_TAUGHT * variance)
        return np.asarray(is_worth_it & (self.untested_rounds >= ROUNDS_TO_TEST))

    @property
    def _variance(self) -> Floats:
        return np.asarray(1 / (self.precision + HIDDEN_DEVIATION**-2))


def reach(log_ratio: Floats) -> Floats:
    return np.asarray(-HIDDEN_REACH * np.expm1(-np.maximum(log_ratio, 0) / HIDDEN_REACH))
