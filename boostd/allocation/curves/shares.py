"""What each device would get if nothing were learnt: the even split, the fair share, and following demand."""

import numpy as np

from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.nested_limits import NestedLimits
from boostd.arrays import Bools, Floats

_UNUSED_BELOW = 0.88
_TARGET_USE = 0.85
# Keeps a place in the range finite for a device that has none.
_LEAST_RANGE_WATTS = 1.0


class Shares:
    """For one set of ceilings. Arrays are by device, unless they say otherwise."""

    def __init__(
        self, layout: Layout, tree: NestedLimits, ceilings: Floats, may_rise: Bools, at_base: Bools
    ) -> None:
        self._layout, self.tree, self.ceilings, self.may_rise = layout, tree, ceilings, may_rise & ~at_base
        self.range_watts = np.maximum(layout.boost_watts - layout.base_watts, _LEAST_RANGE_WATTS)
        self._meet_minimums(at_base)
        self.highest_watts = np.where(self.may_rise & ~self.is_cut, layout.highest_watts, self.lowest_watts)
        self.even_watts = self._split(self.highest_watts)
        self._weigh()

    def demand_watts(self, cap_watts: Floats, drawn_watts: Floats) -> Floats:
        """Whoever left much of its cap unused asks for a little over its draw. The others share the rest."""
        asks = np.where(drawn_watts < _UNUSED_BELOW * cap_watts, drawn_watts / _TARGET_USE, np.inf)
        return self._split(np.clip(asks, self.lowest_watts, self.highest_watts))

    def _meet_minimums(self, at_base: Bools) -> None:
        """A limit comes before the minimums under it, which all shrink alike, to whole watts."""
        base, tree = np.minimum(self._layout.base_watts, self._layout.lowest_watts), self.tree
        asked = np.where(at_base, base, self._layout.lowest_watts)
        met = tree.fill(self.ceilings, base, asked, base, asked - base)
        self.is_cut = met < asked - 1e-6
        self.lowest_watts: Floats = np.where(self.is_cut, base + np.floor(met - base + 1e-6), met)
        self.spare_watts: Floats = np.maximum(self.ceilings - tree.totals(met), 0)
        """For each limit, above the lowest caps."""
        self.usable_watts = np.minimum(self.ceilings, tree.totals(self.lowest_watts) + self.spare_watts)
        """For each limit: its ceiling, less the odd watts of minimums that were cut."""

    def _split(self, highest_watts: Floats, tilt: Floats | float = 1.0) -> Floats:
        """Every device equally far up its range, with its watts then multiplied by `tilt`."""
        start, slope = tilt * self._layout.base_watts, tilt * self.range_watts
        return self.tree.fill(self.usable_watts, self.lowest_watts, highest_watts, start, slope)

    def _weigh(self) -> None:
        layout, uses = self._layout, self._layout.uses_by_device
        # Neither a minimum nor a tight rack may change a weight, so all are taken equally far up.
        above_base = (self.even_watts - layout.base_watts)[self.may_rise].sum()
        height = np.clip(above_base / max(self.range_watts[self.may_rise].sum(), 1), 0, 1)
        watts = layout.base_watts + height * self.range_watts
        usual_watts = np.median(watts[layout.device_kinds == 0]) if len(watts) else 1
        curve_sizes = layout.uses_by_curve.sum(layout.parts * uses.spread(watts / usual_watts))
        sizes = layout.curves_by_app.sum(curve_sizes)
        self.kind_shares = layout.curves_by_app.shares(curve_sizes)
        """For each curve, its part of its application's size."""
        self.weights: Floats = layout.given_weights * np.where(layout.weighs_by_size, sizes, 1)
        """By application."""
        # Under Nash welfare, applications with one curve get watts in proportion to their weights.
        tilts = self.weights / sizes
        self.is_tilted = len(tilts) > 0 and not np.allclose(tilts, tilts[0])
        self.fair_watts = self.even_watts
        if self.is_tilted:
            tilt = uses.mean(layout.uses_by_app.spread(tilts / np.median(tilts)), layout.parts)
            self.fair_watts = self._split(self.highest_watts, np.clip(tilt, 1e-3, 1e3))
