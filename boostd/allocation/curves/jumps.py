"""Jumps in pace: whether a span shows one, and how often an application has them."""

import numpy as np

from boostd.allocation.curves.spans import EndedSpans
from boostd.allocation.curves.tuning import JUMP_SPANS_REMEMBERED, CurveTuning
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Floats


class Jumps(PerApp):
    """Counts those that the draw did not announce. Uneven tasks make many, which are no change of phase."""

    count: Floats = column()
    seconds: Floats = column()

    def learn(self, spans: EndedSpans, surprise: Floats, variance: Floats, tuning: CurveTuning) -> Floats:
        """Returns the chance of a jump. `surprise` is the span's squared miss, in units of `variance`."""
        unannounced = np.maximum(1 - spans.phase_change, 0)
        stayed = np.exp(-spans.seconds * self._rate(tuning)) * unannounced
        narrowing = variance / (variance + tuning.pace_jump**2)
        odds_against = stayed * np.exp(-surprise * (1 - narrowing) / 2) / np.sqrt(narrowing)
        chance = (1 - stayed) / (1 - stayed + odds_against)
        weight = spans.ended * unannounced
        self.count = self.count + weight * (chance - self.count / JUMP_SPANS_REMEMBERED)
        self.seconds = self.seconds + weight * (spans.seconds - self.seconds / JUMP_SPANS_REMEMBERED)
        return np.asarray(chance)

    def drift(self, tuning: CurveTuning) -> Floats:
        """The variance that log pace gains in a second, from more jumps than phases explain."""
        return np.maximum(self._rate(tuning) - 1 / tuning.phase_seconds, 0) * tuning.pace_jump**2

    def _rate(self, tuning: CurveTuning) -> Floats:
        return (self.count + 1) / (self.seconds + tuning.phase_seconds)
