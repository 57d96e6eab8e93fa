"""How an application's speed comes from those of its stakes.

It is the product of its curves' speeds. A curve's lies between the mean of its stakes' and the slowest, since
the rest may have to wait for one that falls behind. The rules need a sum over stakes, so each stake is valued
as if it alone moved.
"""

import numpy as np

from boostd.allocation.curves.layout import Layout
from boostd.allocation.state.columns import Singles
from boostd.arrays import Bools, Floats


class Blend:
    """Of one round. Arrays are by stake."""

    def __init__(self, layout: Layout, busy_watts: Floats, keeps_pace: float) -> None:
        """An application's work lies where its parts of the devices' `busy_watts` are."""
        self._by_curve, self._by_app, self._keeps_pace = (
            layout.stakes_by_curve,
            layout.curves_by_app,
            keeps_pace,
        )
        self.is_plain = layout.stakes_by_app.one_each
        self.shares: Floats = np.ones(len(layout.stake_parts))
        """Of its curve's work."""
        if not self._by_curve.one_each:
            watts = layout.parts * layout.uses_by_device.spread(busy_watts)
            self.shares = self._by_curve.shares(layout.uses_by_stake.sum(watts))

    def mean(self, values: Floats) -> Floats:
        """For each curve."""
        return values if self._by_curve.one_each else self._by_curve.sum(self.shares * values)

    def pace_setting(self, values: Floats, can_hold_up: Bools | bool = True) -> Floats:
        """For each curve, the one speed or place that stands for all its stakes'."""
        if self._by_curve.one_each:
            return values
        mean = self.mean(values)
        slowest = np.minimum(self._by_curve.min(np.where(can_hold_up, values, np.inf)), mean)
        return mean + self._keeps_pace * (slowest - mean)

    def of_apps(self, speeds: Floats) -> tuple[Floats, Singles]:
        """Each application's speed; and for each stake, the factor in that from the other kinds of device."""
        logs = np.log(self.pace_setting(speeds))
        total = self._by_app.sum(logs)
        return np.exp(total), self._by_curve.spread(
            np.exp(self._by_app.spread(total) - logs, dtype=np.float32)
        )

    def alone(self, own: Singles, behind: Singles) -> Singles:
        """A stake's share of `own`, less what the rest lose by waiting when it is so far `behind`."""
        shares = self.shares.astype(np.float32)
        return np.asarray(shares * own - (self._keeps_pace * (1 - shares)) * np.maximum(behind, 0))
