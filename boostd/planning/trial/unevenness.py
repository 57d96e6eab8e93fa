"""How much of a gain a mean of logarithms hides.

An application that runs at speeds 1 and 3 in alternate blocks does the work of speed 2, but the mean of the
logs says 1.73. Counts cannot tell such a swing from a change in the size of tasks, so this takes it from the
allocator's estimates. It only ever widens the interval: the gain itself rests on counts alone.
"""

import numpy as np

from boostd.allocation.records import Decision
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats


class Unevenness(PerApp):
    # Estimated speeds, added up over the rounds of the block under way.
    block_speed: Floats = column()
    block_rounds: Floats = column()
    # And over blocks, in a row for the rule and one for the baseline.
    speed: Floats = column(rows=2)
    blocks: Floats = column(rows=2)

    def add_round(self, decision: Decision) -> None:
        self.block_speed = self.block_speed + _estimated_speed(decision)
        self.block_rounds = self.block_rounds + 1

    def end_block(self, ending: Bools, measured: Bools, on_baseline: Bools) -> Floats:
        """What this block adds to: blocks * (the log of the mean speed - the mean of the log speeds)."""
        speed = np.where(measured, self.block_speed / np.maximum(self.block_rounds, 1), 1)
        row, before = measured & np.array([~on_baseline, on_baseline]), self._log_of_mean_times_blocks()
        self.speed, self.blocks = self.speed + row * speed, self.blocks + row
        self.block_speed, self.block_rounds = self.block_speed * ~ending, self.block_rounds * ~ending
        return self._log_of_mean_times_blocks() - before - np.log(speed)

    def _log_of_mean_times_blocks(self) -> Floats:
        mean = np.divide(self.speed, self.blocks, out=np.ones_like(self.speed), where=self.blocks > 0)
        return np.asarray((self.blocks * np.log(mean)).sum(axis=0))


def _estimated_speed(decision: Decision) -> Floats:
    if decision.curve is None or decision.ladder_watts is None:
        return np.where(decision.boosted, decision.speedup, 1.0)
    rungs = np.maximum((decision.ladder_watts <= decision.cap_watts[:, None] + 1e-6).sum(axis=1) - 1, 0)
    return np.asarray(decision.curve[np.arange(len(rungs)), rungs])
