"""Each group's ladder. A rung puts its devices equally far up their own ranges, each to its nearest step."""

from functools import cached_property

import numpy as np

from boostd.allocation.curves.grid import Grid, Places
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.segments import Segments
from boostd.allocation.curves.shares import Shares
from boostd.allocation.curves.tuning import CELLS, MAX_STEPS, ROUNDING
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats, Ints
from boostd.choice import GroupLadders, Limits, Stakes


class Rungs:
    """Tables have a row per rung, and repeat a group's top rung past it."""

    def __init__(self, layout: Layout, grid: Grid, shares: Shares, step_watts: float) -> None:
        self._layout, self._grid, self._shares, self.step_watts = layout, grid, shares, step_watts
        groups, tree = layout.devices_by_group, shares.tree
        pairs, rows = np.unique(groups.owners * len(tree.names) + tree.innermost, return_inverse=True)
        self._devices_by_cost_row = Segments(rows, len(pairs))
        self._cost_groups, self._cost_limits = np.divmod(pairs, len(tree.names))
        self._spans_limits = len(pairs) > groups.owner_count
        self._ahead_watts = self._find_ahead()

        start, lowest, highest = (
            layout.base_watts + self._ahead_watts,
            layout.lowest_watts,
            layout.highest_watts,
        )
        bottom = groups.min((lowest - start) / shares.range_watts)
        length = groups.max((highest - start) / shares.range_watts) - bottom
        stride = np.maximum(step_watts / groups.max(shares.range_watts), length / MAX_STEPS)
        self.tops: Ints = np.ceil(length / stride - ROUNDING).astype(np.int64)
        """The last step is shorter where a range is not a whole number of steps."""
        rungs = np.arange(self.tops.max(initial=0) + 1)[:, None]
        watts = start + groups.spread(bottom + rungs * stride) * shares.range_watts
        most_steps = np.ceil((highest - lowest) / step_watts - ROUNDING)
        steps = np.clip(np.rint((watts - lowest) / step_watts), 0, most_steps)
        steps = np.where(rungs < groups.spread(self.tops), steps, most_steps)
        self._device_watts = np.minimum(lowest + steps * step_watts, highest)
        self.watts: Floats = groups.max(self._device_watts)
        self.cells = self.group_cells(self._device_watts)
        self.steps: Ints = steps.astype(np.int64) * (shares.highest_watts > shares.lowest_watts)
        """For each device, how many steps up each rung takes it, if it can use them all."""
        self.open_tops: Ints = self.tops * (groups.max(self.steps[-1]) > 0)
        all_steps = tree.totals(self.steps[-1].astype(np.float64))
        is_ample = tree.totals(shares.highest_watts) <= shares.ceilings
        units = np.where(is_ample, all_steps, shares.spare_watts / step_watts + ROUNDING)
        self.units: Ints = np.minimum(units, all_steps).astype(np.int64)
        """For each limit, the steps that it has room for."""
        apps, stakes = layout.stakes_by_app, layout.stakes_by_group
        self._stakes = Stakes(apps.owners, stakes.owners, apps.owner_count, stakes.owner_count)

    def _find_ahead(self) -> Floats:
        """Where a group spans limits, the even split may take some of its devices further than others.

        Its ladder keeps them so, or the tightest limit would hold the whole group under its even split.
        """
        layout, shares, groups = self._layout, self._shares, self._layout.devices_by_group
        if not self._spans_limits:
            return np.zeros(len(layout.base_watts))
        height = np.where(shares.may_rise, (shares.even_watts - layout.base_watts) / shares.range_watts, 1e9)
        return np.asarray((height - groups.spread(groups.min(height))) * shares.range_watts * shares.may_rise)

    @cached_property
    def shown_watts(self) -> Floats:
        """A row for each application: the ladder of its main group, and NaN past the top."""
        on_ladder = np.arange(len(self.watts))[:, None] <= self.tops
        main_groups = self._layout.stakes_by_group.owners[self._layout.main_stakes]
        shown = np.where(on_ladder, self.watts, np.nan).take(main_groups, axis=1).T
        shown.flags.writeable = False
        return shown

    def device_cells(self, watts: Floats) -> Floats:
        """Where a device is on its group's ladder."""
        return self._grid.cells(watts - self._ahead_watts)

    def group_cells(self, watts: Floats) -> Floats:
        return self._layout.devices_by_group.max(self.device_cells(watts))

    def at_rungs(self, table: Singles) -> Singles:
        """For each stake, from a row per grid point to a row per rung. Never write to the result."""
        if self._places is None:
            return table
        return self._places.read(table) if isinstance(self._places, Places) else self._places @ table

    @cached_property
    def _places(self) -> Places | Singles | None:
        """Where all have one ladder, as is usual, a matrix interpolates several times faster.

        None where the rungs are the grid's own points, as with the default levels.
        """
        if not self.cells.size or np.ptp(self.cells, axis=1).max() > ROUNDING:
            return Places(self._layout.stakes_by_group.spread(self.cells))
        points = np.eye(CELLS + 1, dtype=np.float32)
        matrix = Places(self.cells[:, 0]).read_common(points).T
        return None if np.array_equal(matrix, points) else matrix

    def usable_steps(self, need_watts: Floats, used_cells: Floats) -> Ints:
        """`steps`, less those that a device has no use for. `used_cells` is where each group now runs.

        A device may draw little only because it waits for the others of its group. So on a rung that lets
        them run faster, its need is taken to rise in proportion. One that needs no step at all is just idle.
        """
        groups, lowest = self._layout.devices_by_group, self._layout.lowest_watts
        if groups.one_each:
            return self.steps
        now_watts = self._grid.watts(groups.spread(np.maximum(used_cells, 0))) + self._ahead_watts
        leads = self.device_cells(need_watts) >= groups.spread(used_cells) - ROUNDING
        faster = np.where(need_watts > lowest, np.maximum(self._device_watts / now_watts, 1), 1)
        needed = np.maximum(np.ceil((need_watts * faster - lowest) / self.step_watts - ROUNDING), 0)
        return np.where(leads, self.steps, np.minimum(self.steps, needed.astype(np.int64)))

    def offer(self, values: Floats, steps: Ints) -> GroupLadders:
        return GroupLadders(
            values.T,
            self._devices_by_cost_row.sum(steps).T,
            Limits(self.units, self._shares.tree.parents),
            stakes=self._stakes,
            tops=self.open_tops,
            cost_limits=self._cost_limits,
            cost_groups=self._cost_groups if self._spans_limits else None,
        )

    def caps(self, rungs: Ints, steps: Ints) -> Floats:
        """Each device's cap, with each group on the given rung or else on its top one."""
        own = self._layout.devices_by_group.spread(np.minimum(rungs, self.open_tops))
        watts = self._shares.lowest_watts + steps[own, np.arange(len(own))] * self.step_watts
        return np.asarray(np.minimum(watts, self._shares.highest_watts))
