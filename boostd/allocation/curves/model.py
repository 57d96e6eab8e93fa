"""The learner as a whole: caps, draws and counts in; the coming round's speed at every cap out.

Needs are learnt for each device, and speed for each curve. A stake's forecast is its curve, made flat above
the highest need in its group.
"""

from dataclasses import fields, replace

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.blend import Blend
from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.forecast import Forecast, Hindsight, column_products
from boostd.allocation.curves.grid import POINTS, Grid, Places
from boostd.allocation.curves.hidden.hidden_need import HiddenNeed
from boostd.allocation.curves.ladders import Rungs
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.need import NeedModel
from boostd.allocation.curves.priors import profile_curves
from boostd.allocation.curves.readings import Readings
from boostd.allocation.curves.speed import SpeedModel
from boostd.allocation.curves.terms import LOG_WIDTHS
from boostd.allocation.curves.tuning import (
    CELLS,
    FIRST_ARRIVALS,
    HELD_WITHIN_CELLS,
    LEAST_RISE,
    LONG_MOVES_REMEMBERED,
    MOST_RISE,
    MOVES_TO_KNOW,
    NOISE_OF_A_MOVE,
    PRECISION_TO_KNOW,
    ROUNDING,
    SAME_RANGE,
    CurveTuning,
)
from boostd.allocation.devices import Missing
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats, Ints

_ENDS = np.array([[1, 0], [1, CELLS]])
"""Of a grid, from its lowest point and its cell."""
_RUNNING_SUM = np.tri(CELLS + 1, CELLS, -1, dtype=np.float32)


class DeviceGrids(PerApp):
    watts: Floats = column(np.nan, rows=2)
    """What was learnt on another grid no longer applies."""


class Basis(PerApp):
    """What a curve rests on."""

    profile_sum: Floats = column()
    """What was learnt against another profile no longer applies."""
    measured_watts: Floats = column()
    """The cap when the latest span ended."""
    precision: Floats = column()
    """Of the elasticity, from spans that ended at another cap than the one before."""
    moves: Floats = column()
    """The sum of the squares of those moves."""
    foiled_share: Floats = column()
    """Of recent long moves. One whose effect is taken for a new phase teaches nothing, however often."""


class CurveModel:
    def __init__(self, tuning: CurveTuning, round_seconds: float) -> None:
        self._tuning, self._round_seconds = tuning, round_seconds
        self._need, self._speed = NeedModel(tuning), SpeedModel(tuning, round_seconds)
        self._grids, self._basis, speed = DeviceGrids(), Basis(), self._speed
        self._hidden = HiddenNeed(self._need.held_draw, speed)
        self.device_parts: dict[str, PerApp] = {
            "held_draw": self._need.held_draw,
            "needs": self._need.needs,
            "draw_tests": self._hidden.draws,
            "grid": self._grids,
        }
        self.curve_parts: dict[str, PerApp] = {
            "lateness": speed.lateness,
            "jumps": speed.jumps,
            "spans": speed.spans,
            "curve": speed.filters,
            "curve_basis": self._basis,
            "count_tests": self._hidden.counts,
        }
        self.kind_parts: dict[str, PerApp] = {"curve": speed.shared}

    def set_layout(self, layout: Layout) -> None:
        """Call once the parts follow `layout`. A new profile, or a very new range, starts a curve afresh."""
        self._layout = layout
        # A limit on one application does not stretch its grid, or its curve would not line up with the rest.
        lowest = np.minimum(layout.lowest_watts, layout.base_watts)
        top = np.maximum(np.maximum(layout.highest_watts, layout.boost_watts), lowest + 1)
        watts, old_ends = np.array([lowest, (top - lowest) / CELLS]), _ENDS @ self._grids.watts
        stretch = np.abs(np.log(_ENDS @ watts / old_ends)).max(axis=0)
        # A grid that still covers the range stays, and with it all that was learnt.
        covers = (old_ends[0] <= lowest + ROUNDING) & (old_ends[1] >= top - ROUNDING)
        stays = covers & (stretch <= np.log(SAME_RANGE))
        watts, stretch = np.where(stays, self._grids.watts, watts), stretch * ~stays
        self.grid = Grid(*watts)
        _restart(self.device_parts, stretch > 0)
        self._grids.watts = watts

        self._curve_grid = Grid(*map(layout.mean_by_curve, watts))
        self._hidden.set_layout(layout, self.grid, self._curve_grid)
        owners = zip(layout.curves_by_app.owners.tolist(), layout.of_first_kind.tolist(), strict=True)
        profiles = [layout.apps[app].profile if is_first else None for app, is_first in owners]
        self._profile_curves = profile_curves(profiles, self._curve_grid)
        profile_sum = np.nan_to_num(self._profile_curves).sum(axis=0).astype(np.float64).round(3)
        changed = layout.mean_by_curve(np.where(stretch > np.log(SAME_RANGE), 1.0, 0)) > 0
        _restart(self.curve_parts, changed | (profile_sum != self._basis.profile_sum))
        self._basis.profile_sum = profile_sum
        self._speed.shared.set_kinds(layout.curves_by_kind.counts)

    def set_kind_shares(self, kind_shares: Floats) -> None:
        """Call after `set_layout`, and whenever they change."""
        by_app = self._layout.curves_by_app
        self._speed.set_curves(self._curve_grid, self._profile_curves, by_app, kind_shares)

    def learn(
        self, progress: RoundProgress, readings: Readings, constraints: Constraints, newcomers: Bools
    ) -> Forecast:
        """Take in one round. `newcomers` are the applications that were not in it."""
        layout, speed, rungs, (cap_watts, drawn_watts) = (
            self._layout,
            self._speed,
            constraints.rungs,
            readings,
        )
        groups, by_group, measured = layout.devices_by_group, layout.stakes_by_group, np.isfinite(drawn_watts)
        used_watts, phase_change = self._need.learn(self.grid, progress.round_seconds, cap_watts, drawn_watts)
        used_cells, blend = (
            rungs.group_cells(used_watts),
            Blend(layout, np.fmin(*readings), self._tuning.keeps_pace),
        )
        cap_cells, short_cells = self._group_caps(rungs, cap_watts, used_watts)
        is_held = by_group.spread(used_cells > cap_cells - HELD_WITHIN_CELLS)
        used = Places(blend.pace_setting(by_group.spread(used_cells - short_cells), is_held))
        progress = _for_each_curve(progress, layout)
        phase_change = blend.mean(by_group.spread(groups.mean(phase_change, used_watts)))
        # The watts in use can seem to move only because the draw is read in a new way.
        speed.doubt_pace(layout.mean_by_curve(self._need.held_draw.gap_change**2))
        ended, new_phase = speed.learn(progress, used, phase_change)
        self._need.doubt(layout.mean_by_device(new_phase))
        if newcomers.any():
            self._need.forget(
                layout.mean_by_device(layout.curves_by_app.spread(newcomers.astype(np.float64)))
            )
        self._note_moves(blend.mean(by_group.spread(cap_cells)), ended, new_phase)

        last_measured = Places(self._curve_grid.cells(self._basis.measured_watts))
        anchors = Places(blend.mean(constraints.even_places.cells)), last_measured
        from_even, from_measured = map(_deviations_by_cell, speed.variances_from(*anchors), anchors)
        from_even += LOG_WIDTHS * (self._tuning.noise_doubt * speed.filters.unevenness**2).astype(np.float32)
        rises = np.clip(np.diff(speed.log_speed, axis=0), LEAST_RISE, MOST_RISE)
        by_curve, device_useful = layout.stakes_by_curve, self._need.useful(self._round_seconds, measured)
        was_useful, useful = by_group.spread(
            groups.max(np.array([self._need.was_useful(measured), device_useful]))
        )
        past = Hindsight(rises, from_even, new_phase, was_useful, cap_cells - short_cells)
        rises, fair_cells = by_curve.spread(rises), constraints.fair_places.cells

        self._hidden.learn_draws(readings, progress.round_seconds)
        cells = blend.mean(by_group.spread(np.array([used_cells, cap_cells, constraints.fair_cells])))
        self._hidden.learn_counts(progress, cells, used.read(speed.log_speed), phase_change)
        tested, test_worth = self._hidden.tests(useful, fair_cells)
        self._hidden.add_use(rises, fair_cells, was_useful, useful)
        doubt = _summed(by_curve.spread(from_measured) * useful, Places(by_curve.spread(last_measured.cells)))
        np.square(doubt, out=doubt)
        noise = np.where(progress.fresh & ~progress.idle, speed.filters.round_variance, np.inf)
        noise = NOISE_OF_A_MOVE * by_curve.spread(noise) / blend.shares**2
        past_log_speed = column_products(rises, past.cells_gained(constraints.even_cells, by_group))
        taught = by_curve.spread((1 - self._basis.foiled_share) ** self._tuning.foiling).astype(np.float32)
        needed_cells = (device_useful > self._tuning.need_chance).sum(axis=0)
        need_watts = self.grid.watts(needed_cells) * (needed_cells > 0)
        lesson = doubt + noise.astype(np.float32)
        np.divide(doubt, np.sqrt(lesson, out=lesson), out=lesson)
        lesson *= taught
        lesson[:, tested] += test_worth
        return Forecast(
            speed=_summed(rises * useful, constraints.even_places),
            deviation=_summed(by_curve.spread(from_even) * useful, constraints.even_places),
            lesson=lesson,
            blend=blend,
            churn=self._churn(),
            hindsight=past,
            past_speed=np.exp(past_log_speed),
            used_cells=used_cells,
            need_watts=np.max([need_watts, used_watts, self._hidden.retry_watts], axis=0),
            even_pace=self._even_pace(used, blend.mean(past_log_speed)),
            missing=self._missing(),
        )

    def _churn(self) -> Floats:
        """What other devices have seen counts too."""
        later = np.maximum(self._need.needs.arrivals - FIRST_ARRIVALS, 0)
        churn = np.minimum(later + later.sum() / max(len(later), 1), 1)
        return np.asarray(self._layout.stakes_by_group.spread(self._layout.devices_by_group.max(churn)))

    def _group_caps(self, rungs: Rungs, cap_watts: Floats, used_watts: Floats) -> tuple[Floats, Floats]:
        """Each group's place, and the mean that its devices fell short of that while they wanted more."""
        groups, cells = self._layout.devices_by_group, rungs.device_cells(cap_watts)
        highest = groups.max(cells)
        is_held = cap_watts - used_watts < HELD_WITHIN_CELLS * self.grid.cell_watts
        return highest, groups.mean(is_held * (groups.spread(highest) - cells))

    def _note_moves(self, cap_cells: Floats, ended: Bools, new_phase: Floats) -> None:
        basis, filters, cap_watts = self._basis, self._speed.filters, self._curve_grid.watts(cap_cells)
        moved = (2 * (cap_watts - basis.measured_watts) / (cap_watts + basis.measured_watts)) ** 2
        moved *= ended & (filters.spans > 1)
        basis.precision = basis.precision + np.minimum(
            moved / (2 * filters.round_variance), PRECISION_TO_KNOW / 2
        )
        basis.moves = basis.moves + moved
        weight = np.minimum(moved / MOVES_TO_KNOW, 1) / LONG_MOVES_REMEMBERED
        basis.foiled_share = basis.foiled_share + weight * (np.sqrt(new_phase) - basis.foiled_share)
        basis.measured_watts = np.where(ended, cap_watts, basis.measured_watts)

    def _missing(self) -> Ints:
        basis = self._basis
        missing = np.where(basis.moves < MOVES_TO_KNOW, Missing.MOVES, Missing.CLEAR_COUNTS)
        missing[self._speed.filters.spans < 2] = Missing.COUNTED_WORK
        missing[basis.precision >= PRECISION_TO_KNOW] = Missing.NOTHING
        return missing

    def _even_pace(self, used: Places, past_log_speed: Floats) -> Floats:
        speed, by_app = self._speed, self._layout.curves_by_app
        log_pace = by_app.mean(speed.log_pace + used.read(speed.log_speed)) - by_app.sum(past_log_speed)
        return np.where(by_app.min(speed.filters.spans) > 0, np.exp(np.minimum(log_pace, 100)), np.nan)


def _deviations_by_cell(variance: Singles, anchor: Places) -> Singles:
    """What each cell adds to the deviation of log speed against that at the anchor. Uses up `variance`."""
    np.sqrt(variance, out=variance)
    variance *= 1 - 2 * (anchor.cells.astype(np.float32) > POINTS).astype(np.int8)  # quicker than copysign
    return variance[1:] - variance[:-1]


def _summed(by_cell: Singles, anchor: Places) -> Singles:
    """From the anchor to each point of the grid."""
    table = _RUNNING_SUM @ by_cell
    table -= anchor.read(table)
    return table


def _for_each_curve(progress: RoundProgress, layout: Layout) -> RoundProgress:
    arrays = {field.name: getattr(progress, field.name) for field in fields(progress)}
    del arrays["round_seconds"]
    return replace(progress, **{name: layout.curves_by_app.spread(one) for name, one in arrays.items()})


def _restart(parts: dict[str, PerApp], where: Bools) -> None:
    if where.any():
        for part in parts.values():
            for name, fresh in part.fresh(len(where)).items():
                np.copyto(getattr(part, name), fresh, where=where)
