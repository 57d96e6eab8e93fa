"""What a wall meter shows beyond the devices' draw, though it may be late or a mean over some time.

A reading must be compared with the draw over the same span, or every move of the caps would look like a
change in the other load. Meters do not say what that span is. So a guess is kept for each delay and each
length of mean, and those are believed under which the other load has seldom had to change.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from boostd.arrays import Floats

_DELAY_EDGES_SECONDS = (0, 0.1, 0.25, 0.5, 1, 2, 3.5, 5, 7.5, *range(10, 71, 5))
_MOST_LAG_SECONDS = 90
_MEAN_SECONDS, _LEAST_DELAY_SECONDS, _MOST_DELAY_SECONDS = np.array(
    [
        (mean, *delays)
        for mean in (0, 5, 10, 20, 30, 45, 60)
        for delays in pairwise(_DELAY_EDGES_SECONDS)
        if mean + delays[1] <= _MOST_LAG_SECONDS
    ]
).T
_LAG_SECONDS = _MEAN_SECONDS + _MOST_DELAY_SECONDS

# Doubt is minus the log of a guess's likelihood, beside the best guess's. A ceiling lets it come back.
_MOST_DOUBT = 12.0
_DOUBT_OF_A_RULED_OUT_GUESS = 6.0
# A step of the other load adds doubt by its log, since steps come in all sizes. A little is in proportion,
# or a wrong guess could go on adding to one large step for nothing. Both are in units of the noise.
_DOUBT_OF_A_STEP, _DOUBT_OF_A_CHANGE = 1.5, 0.2


def _zeros() -> Floats:
    return np.zeros(len(_LAG_SECONDS))


class DrawHistory:
    """The devices' draw in each round, for as long as a meter can lag."""

    def __init__(self) -> None:
        self._ages_seconds, self._watts = np.zeros(1), np.zeros(0)

    def add(self, seconds: float, watts: float) -> None:
        ages_seconds = np.append(0, self._ages_seconds + seconds)
        rounds = np.count_nonzero(ages_seconds[:-1] <= _MOST_LAG_SECONDS + seconds)
        self._ages_seconds, self._watts = ages_seconds[: rounds + 1], np.append(watts, self._watts)[:rounds]

    @property
    def last_watts(self) -> float:
        return float(self._watts[0])

    @property
    def least_watts(self) -> float:
        return float(self._watts.min())

    def age_seconds(self, rounds_ago: int) -> float:
        return float(self._ages_seconds[rounds_ago])

    def shown(self, rounds_ago: int) -> tuple[Floats, Floats]:
        """Under each guess, the least and the most that the devices added to a reading of that time."""
        ages = self._ages_seconds
        round_seconds = ages[1]
        # The oldest draw stands for all before it, and the newest for what follows.
        joules = np.append(0, (self._watts * np.diff(ages)).cumsum())
        far = 2 * (_MOST_LAG_SECONDS + round_seconds)
        joules = np.concatenate([[-far * self._watts[0]], joules, [joules[-1] + far * self._watts[-1]]])
        ages = np.concatenate([[-far], ages, [ages[-1] + far]]) - ages[rounds_ago]
        # Only a round's mean is known, so what a shorter mean saw may be in the rounds on either side.
        width = np.maximum(_MEAN_SECONDS, round_seconds)
        first, last = _LEAST_DELAY_SECONDS - 1.5 * (width - _MEAN_SECONDS), _MOST_DELAY_SECONDS
        ends = first + (last - first) * np.linspace(0, 1, 4)[:, None]
        watts = (np.interp(ends + width, ages, joules) - np.interp(ends, ages, joules)) / width
        return watts.min(axis=0), watts.max(axis=0)


@dataclass(frozen=True, eq=False)
class Guesses:
    """Each array has a number for each guess."""

    doubts: Floats = field(default_factory=_zeros)
    others_watts: Floats = field(default_factory=_zeros)
    """The other load, by the last reading."""
    levels_watts: Floats | None = None
    """The same, moved only as far as noise cannot explain."""
    steps: Floats = field(default_factory=_zeros)
    """The level's latest step so far, in units of the noise. A mean spreads a step over its length."""
    steps_begun_seconds: Floats = field(default_factory=_zeros)

    @classmethod
    def load(cls, saved_doubts: Any) -> Self:
        with suppress(TypeError, ValueError, OverflowError):
            doubts = np.array(saved_doubts, dtype=np.float64)
            if doubts.shape == _LAG_SECONDS.shape and doubts.min() == 0:
                return cls(np.minimum(doubts, _MOST_DOUBT))
        return cls()

    def after(
        self, at_seconds: float, meter_watts: float, shown: tuple[Floats, Floats], noise_watts: float
    ) -> "Guesses":
        least, most = meter_watts - shown[1], meter_watts - shown[0]
        if self.levels_watts is None:
            return Guesses(self.doubts, most, most)
        levels_watts = np.clip(self.levels_watts, least - noise_watts, most + noise_watts)
        changes, doubts = (levels_watts - self.levels_watts) / noise_watts, self.doubts
        goes_on = (at_seconds - self.steps_begun_seconds <= _MEAN_SECONDS) & (changes * self.steps >= 0)
        before = self.steps * goes_on
        # While the draw is steady the guesses differ only by noise.
        if shown[1].max() - shown[0].min() > noise_watts or abs(changes).min() > 1:
            doubts = doubts + _DOUBT_OF_A_STEP * np.log1p(abs(changes) / (1 + abs(before)))
            doubts += _DOUBT_OF_A_CHANGE * abs(changes)
        return Guesses(
            np.minimum(doubts - doubts.min(), _MOST_DOUBT),
            np.clip(levels_watts, least, most),
            levels_watts,
            before + changes,
            np.where(before == 0, at_seconds, self.steps_begun_seconds),
        )

    def other_watts(self, confidence: float) -> float:
        """The other load is at most this, by that share of the belief."""
        order = self.others_watts.argsort()
        belief = np.exp(-self.doubts[order]).cumsum()
        return float(self.others_watts[order[belief.searchsorted(confidence * belief[-1])]])

    @property
    def longest_lag_seconds(self) -> float:
        return float(_LAG_SECONDS[self.doubts < _DOUBT_OF_A_RULED_OUT_GUESS].max())
