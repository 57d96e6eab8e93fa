"""Each application's pace in a block, against what its earlier blocks led us to expect.

The expectation, the scale and who takes part are all settled before the block's policy has had any effect.
So a poor expectation only adds noise: it cannot favour either policy.
"""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats

# A block may hold no work, which has no logarithm. So paces are raised by an offset: this share of the
# expected pace, and this many of the count's smallest rises in a block.
_OFFSET_SHARE, _OFFSET_RISES = 0.05, 3
_REMEMBERED_BLOCKS = 16
_MOST_SKIPPED_SHARE = 3 / 8
# Bounds the noise that a count which hardly ever rises can add.
_LEAST_RESPONSE = 0.1
# A garbled count must not overflow.
_MOST_TASKS = 1e18


@dataclass(frozen=True, eq=False)
class BlockPaces:
    """All are zero where `measured` is False."""

    measured: Bools
    surprise: Floats
    """The log of the pace over the expected pace."""
    response: Floats
    """How much `surprise` would rise with the log of the speed. About 1, and 0 in a block with no work."""


class Paces(PerApp):
    LOST_ON_LEAVING = ("last", "tasks", "seconds", "taking_part")

    # The block under way.
    taking_part: Bools = column(dtype=np.bool_)
    last: Floats = column(np.nan)
    unread_seconds: Floats = column()
    tasks: Floats = column()
    seconds: Floats = column()
    skipped_rounds: Floats = column()
    offset: Floats = column()

    # How its count moves.
    smallest_rise: Floats = column(np.inf)
    rises: Floats = column()
    readings: Floats = column()

    # Its earlier blocks, in log pace.
    blocks: Floats = column()
    level: Floats = column()
    deviation: Floats = column()
    """Of the last block from `level`."""
    lagged_products: Floats = column()
    lagged_squares: Floats = column()
    usual_response: Floats = column(1.0)

    def begin_block(self, working: Bools, usual_rounds: float, round_seconds: float) -> None:
        self.taking_part = working & (self.blocks > 0)
        self.offset = self._offset(np.exp(self._expected()), usual_rounds * round_seconds)
        # A late count shows the last block's work for a round, and then until it next rises.
        usual_gap_rounds = np.ceil(self.readings / np.maximum(self.rises, 1) - 0.2)
        skipped_rounds = np.minimum(1 + usual_gap_rounds, _MOST_SKIPPED_SHARE * usual_rounds)
        self.skipped_rounds = self.taking_part * skipped_rounds
        self.last = np.where(self.taking_part, np.nan, self.last)

    def read(self, counts: Floats, seconds: float, rounds_done: int, idle: Bools) -> None:
        """`counts` is NaN where there is no fresh one. The next fresh count then covers the spell."""
        counts = np.where(rounds_done >= self.skipped_rounds, counts, np.nan)
        fresh = np.isfinite(counts)
        if seconds == 0:  # after a restart, nobody knows for how long the counts ran, or under which caps
            self.last = np.full_like(self.last, np.nan)
        compared = fresh & (counts >= self.last)
        rise = np.minimum(np.where(compared, counts, 0) - np.where(compared, self.last, 0), _MOST_TASKS)
        span_seconds = self.unread_seconds + seconds
        self.tasks, self.seconds = self.tasks + rise, self.seconds + compared * span_seconds
        self.last, self.unread_seconds = np.where(fresh, counts, self.last), span_seconds * ~fresh
        rose = rise > 0
        self.smallest_rise = np.where(rose, np.minimum(self.smallest_rise, rise), self.smallest_rise)
        self.rises, self.readings = self.rises + rose, self.readings + (rose | (compared & ~idle))

    def end_block(self, ending: Bools, usual_seconds: float) -> BlockPaces:
        """The block ends early for an application that leaves."""
        measured = ending & self.taking_part & (self.seconds > 0)
        seen = measured | (ending & (self.tasks > 0))
        pace = self.tasks / np.where(seen, self.seconds, 1)
        offset = np.where(measured, self.offset, self._offset(pace, usual_seconds))
        raised = np.where(seen, pace + offset, 1)
        log_pace, response, scale = np.log(raised), pace / raised, measured / self.usual_response
        paces = BlockPaces(measured, scale * (log_pace - self._expected()), scale * response)
        self._remember(seen, log_pace, response)
        self.tasks, self.seconds = self.tasks * ~ending, self.seconds * ~ending
        return paces

    def _expected(self) -> Floats:
        """The last block says much where phases are long, and little where they are short."""
        persistence = np.divide(
            self.lagged_products,
            self.lagged_squares,
            out=np.ones_like(self.level),
            where=self.lagged_squares > 0,
        )
        return np.asarray(self.level + persistence.clip(0, 1) * self.deviation)

    def _offset(self, pace: Floats, usual_seconds: float) -> Floats:
        rise = np.where(np.isfinite(self.smallest_rise), self.smallest_rise, 1)
        return np.asarray(_OFFSET_SHARE * pace + _OFFSET_RISES * rise / usual_seconds)

    def _remember(self, seen: Bools, log_pace: Floats, response: Floats) -> None:
        self.blocks = self.blocks + seen
        step = seen / self.blocks.clip(1, _REMEMBERED_BLOCKS)
        kept, lagged = 1 - seen / (4 * _REMEMBERED_BLOCKS), seen * self.deviation
        self.lagged_products = kept * self.lagged_products + lagged * (log_pace - self.level)
        self.lagged_squares = kept * self.lagged_squares + lagged**2
        self.level = self.level + step * (log_pace - self.level)
        self.deviation = np.where(seen, log_pace - self.level, self.deviation)
        self.usual_response = np.maximum(
            self.usual_response + step * (response - self.usual_response), _LEAST_RESPONSE
        )
