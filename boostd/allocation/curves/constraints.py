"""What a decision rests on and seldom changes: the tree of limits, the shares and the rungs."""

import numpy as np

from boostd.allocation.curves.grid import Grid, Places
from boostd.allocation.curves.ladders import Rungs
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.nested_limits import NestedLimits
from boostd.allocation.curves.shares import Shares
from boostd.allocation.curves.tuning import WORST_ELASTICITY
from boostd.allocation.records import Observation, Settings
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats


class Constraints:
    """For one layout. Each part is worked out again only when what it rests on has changed."""

    tree: NestedLimits
    shares: Shares
    rungs: Rungs
    even_cells: Floats
    fair_cells: Floats
    """These two are by group."""
    even_places: Places
    fair_places: Places
    """The same by stake."""
    worst_speeds: Singles
    """For each rung and stake, the least that its speed could be, over that at the fair share."""

    def __init__(self, settings: Settings, layout: Layout, grid: Grid) -> None:
        self._settings, self.layout, self._grid = settings, layout, grid
        self._tree_key: object = None
        self._shares_key: object = None

    def follow(self, observation: Observation) -> bool:
        """Take the round's limits, and who may rise. Returns whether the shares have changed."""
        inner = [limit for limit in observation.limits if limit.hosts is not None]
        if (key := [(limit.name, limit.hosts) for limit in inner]) != self._tree_key:
            self.tree, self._tree_key, self._shares_key = NestedLimits(inner, self.layout.hosts), key, None
        ceilings = np.array([self._budget_watts(observation), *(inner[at].watts for at in self.tree.order)])
        layout, eligible = self.layout, np.asarray(observation.eligible, dtype=np.bool_)
        may_rise = layout.uses_by_device.max(layout.uses_by_app.spread(eligible))  # for any on it that may
        at_base = np.zeros(len(may_rise), dtype=np.bool_)
        if observation.can_raise is not None:
            at_base[: layout.listed_count] = np.logical_not(observation.can_raise)
        if (shares_key := (ceilings.tobytes(), may_rise.tobytes(), at_base.tobytes())) == self._shares_key:
            return False
        self.shares, self._shares_key = Shares(layout, self.tree, ceilings, may_rise, at_base), shares_key
        self.rungs = Rungs(self.layout, self._grid, self.shares, self._settings.step_watts)
        self.even_cells = self.rungs.group_cells(self.shares.even_watts)
        self.fair_cells = self.rungs.group_cells(self.shares.fair_watts)
        self.even_places = Places(layout.stakes_by_group.spread(self.even_cells))
        self.fair_places = Places(layout.stakes_by_group.spread(self.fair_cells))
        fair_watts = layout.devices_by_group.max(self.shares.fair_watts)
        worst_speeds = np.minimum(self.rungs.watts / fair_watts, 1) ** WORST_ELASTICITY
        self.worst_speeds = layout.stakes_by_group.spread(worst_speeds.astype(np.float32))
        return True

    def _budget_watts(self, observation: Observation) -> float:
        least_watts = float(self.layout.lowest_watts.sum())
        given = [limit.watts for limit in observation.limits if limit.hosts is None]
        if observation.spare_watts is not None:
            given.append(least_watts + max(observation.spare_watts, 0))
        return min(given, default=self._settings.budget_watts or 0)
