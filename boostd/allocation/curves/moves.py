"""What it costs to move a cap."""

import numpy as np

from boostd.allocation.curves.tuning import MOST_WAIT_SHARE, RAISES_REMEMBERED, ROUNDING
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Floats


class Moves(PerApp):
    """For each device. A raise comes after a wait, so it buys less in its first round."""

    LOST_ON_LEAVING = ("chosen_watts", "raise_watts")

    chosen_watts: Floats = column(np.nan)
    raise_watts: Floats = column()
    wait_share: Floats = column()

    def learn(self, cap_watts: Floats) -> None:
        raised = self.raise_watts > ROUNDING
        missed = np.where(raised, self.chosen_watts - cap_watts, 0) / np.maximum(self.raise_watts, ROUNDING)
        missed = np.minimum(np.maximum(missed, 0), MOST_WAIT_SHARE)
        self.wait_share = self.wait_share + raised * (missed - self.wait_share) / RAISES_REMEMBERED

    def choose(self, cap_watts: Floats) -> None:
        self.raise_watts, self.chosen_watts = np.fmax(cap_watts - self.chosen_watts, 0), cap_watts.copy()
