"""Notices a source whose counts come a round late, or in lumps.

Taken at face value, a late count credits each boost to the round after it, and a lump looks like a burst.
"""

import numpy as np

from boostd.allocation.state.columns import column
from boostd.allocation.two_rungs.tuning import Tuned
from boostd.arrays import Bools, Floats


class CountLag(Tuned):
    late: Bools = column(dtype=np.bool_)
    votes: Floats = column()
    """How much better the counts have followed the last round's change of level than this round's."""
    last_log_count: Floats = column(np.nan)
    last_level: Floats = column()
    last_switch: Floats = column()

    stood_still: Bools = column(dtype=np.bool_)
    in_lumps: Bools = column(dtype=np.bool_)
    """The latest rise was a lump, so a count that stands still says nothing."""
    lump_share: Floats = column()
    """Of the recent rises."""

    def align(self, tasks_per_round: Floats, level: Floats) -> tuple[Floats, Bools]:
        """The level that this count reflects, and where `late` has just changed. NaN is no count."""
        log_count, switch = np.log1p(tasks_per_round), level - self.last_level
        step, fits_late = np.tanh(log_count - self.last_log_count), self.last_switch - switch
        kept = np.exp(-np.abs(fits_late) / self.tuning.long_memory)
        self.votes = self.votes * kept + np.where(np.isnan(step), 0, step) * fits_late

        was_late, self.late = self.late, self.votes > self.tuning.late_votes * ~self.late
        aligned = np.where(self.late, self.last_level, level)
        self.last_log_count, self.last_level, self.last_switch = log_count, level, switch
        return aligned, self.late != was_late

    def informative(self, tasks: Floats, counted: Bools) -> Bools:
        """Which of the counts say how far the work has got."""
        tuning, rose = self.tuning, counted & (tasks > 0)
        self.in_lumps = np.where(rose, self.stood_still & (tasks >= tuning.lump_tasks), self.in_lumps)
        self.lump_share = self.lump_share + rose * (self.in_lumps - self.lump_share) / tuning.short_memory
        self.stood_still = counted & ~rose
        return rose | (counted & ~self.in_lumps)
