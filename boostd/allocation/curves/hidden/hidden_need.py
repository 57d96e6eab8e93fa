"""Puts hidden need into the forecast and the accounts, and says when a raise should look for it."""

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.grid import CELL_STARTS, POINTS, Grid
from boostd.allocation.curves.held_draw import HeldDraw
from boostd.allocation.curves.hidden.from_counts import CountTests, reach
from boostd.allocation.curves.hidden.from_draws import DrawTests
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.readings import Readings
from boostd.allocation.curves.speed import SpeedModel
from boostd.allocation.curves.tuning import (
    CLEAR_SURPRISE,
    HIDDEN_MARGIN,
    LEAST_HIDDEN_CHANCE,
    LEAST_TEST_CELLS,
    MAYBE_HELD,
    RETRY_HASTE,
    RETRY_RAISE,
    ROUNDS_TO_RETRY,
    SHARED_MAYBE_HELD,
    STEADY_BELOW,
    TEST_WORTH,
)
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats, Ints


class HiddenNeed:
    """Each round, call the two that learn before the others."""

    def __init__(self, held_draw: HeldDraw, speed: SpeedModel) -> None:
        self._held_draw, self._speed = held_draw, speed
        self.draws, self.counts = DrawTests(), CountTests()

    def set_layout(self, layout: Layout, device_grid: Grid, curve_grid: Grid) -> None:
        self._layout, self._device_grid, self._curve_grid = layout, device_grid, curve_grid
        self._is_shared = layout.uses_by_device.counts > 1

    def learn_draws(self, readings: Readings, seconds: float) -> None:
        layout, held, draws, (cap_watts, drawn_watts) = self._layout, self._held_draw, self.draws, readings
        now = np.array([*np.log(readings), held.under_line])
        draws.learn(now, held.last_surprise < CLEAR_SURPRISE, seconds)
        least_use = np.where(self._is_shared, SHARED_MAYBE_HELD, MAYBE_HELD) * np.exp(held.gap)
        most_watts = np.nan_to_num(drawn_watts / least_use)
        chances = draws.chances(layout.device_kinds, self._is_shared)
        waited_rounds = draws.untested_rounds * (1 + RETRY_HASTE * chances * ~self._is_shared)
        is_due = (waited_rounds >= ROUNDS_TO_RETRY) & (most_watts > cap_watts)
        self.retry_watts: Floats = is_due * RETRY_RAISE * cap_watts
        """For each device, the raise that is due, or else zero."""
        cells = self._device_grid.cells(np.array([most_watts, self.retry_watts, cap_watts]))
        by_group = layout.devices_by_group.max(np.array([chances, *cells]))
        self._chances, self._most_cells, self._retry_cells, self._cap_cells = layout.stakes_by_group.spread(
            by_group
        )

    def learn_counts(
        self, progress: RoundProgress, cells: Floats, log_speed: Singles, phase_change: Floats
    ) -> None:
        """For each curve: the `cells` of its need, its cap and its fair share, and its speed at that need."""
        filters = self._speed.filters
        self._log_need, log_cap, log_fair_cap = np.log(self._curve_grid.watts(np.maximum(cells, 0)))
        is_of_this_round = (progress.tasks > 0) & (progress.seconds < 1.5 * progress.round_seconds)
        log_pace = np.log(np.where(is_of_this_round, progress.tasks, np.nan) / progress.seconds.clip(1e-9))
        now = np.array([log_pace, self._log_need, log_cap, log_speed + filters.other_kinds])
        self.counts.learn(now, filters.round_variance, phase_change < STEADY_BELOW, progress.round_seconds)
        self._is_due = self.counts.is_due(log_fair_cap, filters.round_variance)

    def tests(self, useful: Singles, fair_cells: Floats) -> tuple[Ints, Floats]:
        """The stakes under their fair share that are due a raise, and what each place is worth as a test."""
        is_due = self._layout.stakes_by_curve.spread(self._is_due)
        wanted_cells = np.where(is_due, fair_cells, np.minimum(self._retry_cells, fair_cells))
        rise_cells = wanted_cells - self._cap_cells
        some = np.flatnonzero((rise_cells > LEAST_TEST_CELLS) & (wanted_cells > 0))
        share = np.clip((POINTS - self._cap_cells[some]) / rise_cells[some], 0, 1)
        # One that is expected to use the raise has nothing hidden.
        unexpected = (np.diff(share, axis=0) * useful[:, some]).sum(axis=0) < 0.5
        return some, TEST_WORTH * unexpected * share**2

    def add_use(self, rises: Singles, fair_cells: Floats, *tables: Singles) -> None:
        """Raise the chances in these tables that each stake has a use for each cell's watts.

        What is only suspected keeps a stake from a cut, and earns it no watts. Its own counts outweigh that.
        """
        by_curve, grid = self._layout.stakes_by_curve, self._curve_grid
        elasticity, doubt_left = map(by_curve.spread, self.counts.estimate())
        chances = self._chances * doubt_left
        is_retried = self._retry_cells > self._cap_cells
        some = np.flatnonzero((chances > LEAST_HIDDEN_CHANCE) | (elasticity > 0) | is_retried)
        if not len(some):
            return
        curves = by_curve.owners[some]
        ratios = np.array([grid.lowest_watts[curves], grid.cell_watts[curves]]) / np.exp(
            self._log_need[curves]
        )
        lowest, cell = ratios.astype(np.float32)
        more = np.diff(reach(np.log(lowest + POINTS * cell)), axis=0) / rises.take(some, axis=1)
        more *= (HIDDEN_MARGIN * elasticity[some]).astype(np.float32)
        more += _below(np.minimum(self._most_cells, fair_cells)[some]) * chances[some].astype(np.float32)
        # Only the raise that is due counts as useful. If the watts under it did, they would never be freed.
        retried = some[own := np.flatnonzero(is_retried[some])]
        more[:, own] += _below(self._retry_cells[retried]) - _below(self._cap_cells[retried])
        unexplained = np.maximum(1 - more, 0)
        for table in tables:
            table[:, some] = 1 - unexplained * (1 - table.take(some, axis=1))


def _below(cells: Floats) -> Singles:
    return np.asarray(np.clip(cells.astype(np.float32) - CELL_STARTS, 0, 1))
