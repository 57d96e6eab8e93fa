"""The learner as a whole: caps, draws and counts in; the coming round's speed at every cap out.

Needs are learnt for each device, and speed for each curve. A stake's forecast is its curve, made flat above
the highest need in its group.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.grid import Grid, Places
from boostd.allocation.curves.ladders import Rungs
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.need import NeedModel
from boostd.allocation.curves.priors import profile_curves
from boostd.allocation.curves.speed import SpeedModel
from boostd.allocation.curves.tuning import CELLS, CurveTuning
from boostd.allocation.devices import Missing
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats, Ints

_POINTS = np.arange(CELLS + 1, dtype=np.float32)[:, None]
_RUNNING_SUM = np.tri(CELLS + 1, CELLS, -1, dtype=np.float32)
# In log speed over one cell. More power never slows an application, and no cell doubles its speed.
_LEAST_RISE, _MOST_RISE = 1e-3, 0.7
# A standard error of about 0.3 in the elasticity, which is where counts begin to outweigh the prior.
_PRECISION_TO_KNOW = 10.0
# In rounds' variances: those on both sides of the move, and more for a pace that may change meanwhile.
_NOISE_OF_A_MOVE = 6
# A device whose need is this many cells or less under its cap is held back.
_HELD_WITHIN_CELLS = 0.25
# The squared moves of the cap, in logs, that would make a curve known if its counts varied by 10%.
_MOVES_TO_KNOW = 0.2


@dataclass(frozen=True, eq=False)
class Forecast:
    """For the coming round. Tables are on the grid, in logs, and have a column for each stake."""

    speed: Singles
    """Against the even split."""
    deviation: Singles
    """Of `speed`. It has the sign of the move from the even split, so that it can be interpolated."""
    lesson: Singles
    """How much doubt about the speed a move to each cap would settle, as a deviation."""
    shares: Floats
    """Each stake's part of its curve's work."""
    keeps_pace: Floats
    """For each stake, how far the rest of its curve's work would wait for it, from 0 to 1."""
    past: Places
    """Each stake's place in the round just ended."""
    used_cells: Floats
    """For each group, the lesser of its cap and its highest need in that round."""
    need_watts: Floats
    """For each device, the most that it is likely to have a use for."""
    even_pace: Floats
    """For each application, its tasks a second at the even split, or NaN before any were counted."""
    missing: Ints
    """For each curve."""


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


class CurveModel:
    def __init__(self, tuning: CurveTuning, round_seconds: float) -> None:
        self._tuning, self._round_seconds = tuning, round_seconds
        self._need, self._speed = NeedModel(tuning), SpeedModel(tuning, round_seconds)
        self._grids, self._basis, speed = DeviceGrids(), Basis(), self._speed
        self.device_parts: dict[str, PerApp] = {
            "held_draw": self._need.held_draw,
            "needs": self._need.needs,
            "grid": self._grids,
        }
        self.curve_parts: dict[str, PerApp] = {
            "lateness": speed.lateness,
            "jumps": speed.jumps,
            "spans": speed.spans,
            "curve": speed.filters,
            "curve_basis": self._basis,
        }
        self.kind_parts: dict[str, PerApp] = {"curve": speed.shared}

    def set_layout(self, layout: Layout) -> None:
        """Call once the parts follow `layout`. A new range or profile starts a curve afresh."""
        self._layout = layout
        # A limit on one application does not stretch its grid, or its curve would not line up with the rest.
        lowest = np.minimum(layout.lowest_watts, layout.base_watts)
        top = np.maximum(np.maximum(layout.highest_watts, layout.boost_watts), lowest + 1)
        self.grid = Grid(lowest, (top - lowest) / CELLS)
        watts = np.array([self.grid.lowest_watts, self.grid.cell_watts])
        regridded: Bools = np.abs(watts - self._grids.watts).max(axis=0) > 0
        _restart(self.device_parts, regridded)
        self._grids.watts = watts

        self._curve_grid = Grid(*map(layout.mean_by_curve, watts))
        owners = zip(layout.curves_by_app.owners.tolist(), layout.of_first_kind.tolist(), strict=True)
        profiles = [layout.apps[app].profile if is_first else None for app, is_first in owners]
        self._profile_curves = profile_curves(profiles, self._curve_grid)
        profile_sum = np.nan_to_num(self._profile_curves).sum(axis=0).astype(np.float64).round(3)
        changed = layout.mean_by_curve(regridded.astype(np.float64)) > 0
        _restart(self.curve_parts, changed | (profile_sum != self._basis.profile_sum))
        self._basis.profile_sum = profile_sum
        self._speed.shared.set_kinds(layout.curves_by_kind.counts)

    def set_kind_shares(self, kind_shares: Floats) -> None:
        """Call after `set_layout`, and whenever they change."""
        by_app = self._layout.curves_by_app
        self._speed.set_curves(self._curve_grid, self._profile_curves, by_app, kind_shares)

    def learn(
        self,
        progress: RoundProgress,
        readings: tuple[Floats, Floats],
        rungs: Rungs,
        even_cells: Floats,
        newcomers: Bools,
    ) -> Forecast:
        """Take in one round. `readings` are the devices' caps and draws; a draw is above zero, or else NaN.

        `even_cells` has each group's even split, and `newcomers` the applications that were not in the round.
        """
        layout, speed, (cap_watts, drawn_watts) = self._layout, self._speed, readings
        groups, by_group, by_curve = layout.devices_by_group, layout.stakes_by_group, layout.stakes_by_curve
        used_watts, phase_change = self._need.learn(self.grid, progress.round_seconds, cap_watts, drawn_watts)
        used_cells = rungs.group_cells(used_watts)
        cap_cells, short_cells = self._group_caps(rungs, cap_watts, used_watts)
        shares = self._shares(used_watts if by_curve.one_each else np.fmin(drawn_watts, cap_watts))
        keeps_pace = self._tuning.keeps_pace * (1 - shares)

        is_held = by_group.spread(used_cells > cap_cells - _HELD_WITHIN_CELLS)
        used = Places(self._by_curve(by_group.spread(used_cells - short_cells), shares, is_held))
        progress = _for_each_curve(progress, layout)
        phase_change = by_curve.sum(shares * by_group.spread(groups.mean(phase_change, used_watts)))
        ended, new_phase = speed.learn(progress, used, phase_change)
        self._need.doubt(layout.mean_by_device(new_phase))
        if newcomers.any():
            self._need.forget(
                layout.mean_by_device(layout.curves_by_app.spread(newcomers.astype(np.float64)))
            )
        self._note_moves(by_curve.sum(shares * by_group.spread(cap_cells)), ended)

        device_useful = self._need.useful(self._round_seconds, np.isfinite(drawn_watts))
        useful = by_group.spread(groups.max(device_useful))
        rises = np.clip(speed.log_speed[1:] - speed.log_speed[:-1], _LEAST_RISE, _MOST_RISE)
        log_speed = _RUNNING_SUM @ (by_curve.spread(rises) * useful)
        even, measured = (
            Places(by_group.spread(even_cells)),
            self._curve_grid.cells(self._basis.measured_watts),
        )
        log_speed -= even.read(log_speed)
        anchors = Places(by_curve.sum(shares * even.cells)), Places(measured)
        from_even, from_measured = map(self._doubt_in_cells, speed.variances_from(*anchors), anchors)
        doubt = _deviation(from_measured * useful, Places(by_curve.spread(measured))) ** 2
        noise = np.where(progress.fresh & ~progress.idle, speed.filters.round_variance, np.inf)
        noise = _NOISE_OF_A_MOVE * by_curve.spread(noise) / shares**2
        past = Places(by_group.spread(cap_cells - short_cells))
        needed_cells = (device_useful > self._tuning.need_chance).sum(axis=0)
        return Forecast(
            speed=log_speed,
            deviation=_deviation(from_even * useful, even),
            lesson=doubt / np.sqrt(doubt + noise.astype(np.float32)),
            shares=shares,
            keeps_pace=keeps_pace,
            past=past,
            used_cells=used_cells,
            need_watts=np.maximum(self.grid.watts(needed_cells), used_watts),
            even_pace=self._even_pace(used, by_curve.sum(shares * past.read(log_speed))),
            missing=self._missing(),
        )

    def _group_caps(self, rungs: Rungs, cap_watts: Floats, used_watts: Floats) -> tuple[Floats, Floats]:
        """Each group's place, and the mean that its devices fell short of that while they wanted more."""
        groups, cells = self._layout.devices_by_group, rungs.device_cells(cap_watts)
        highest = groups.max(cells)
        is_held = cap_watts - used_watts < _HELD_WITHIN_CELLS * self.grid.cell_watts
        return highest, groups.mean(is_held * (groups.spread(highest) - cells))

    def _shares(self, busy_watts: Floats) -> Floats:
        """An application's work lies where its parts draw power."""
        layout = self._layout
        if layout.stakes_by_curve.one_each:
            return np.ones(len(layout.stake_parts))
        watts = layout.parts * layout.uses_by_device.spread(busy_watts)
        return layout.stakes_by_curve.shares(layout.uses_by_stake.sum(watts))

    def _by_curve(self, cells: Floats, shares: Floats, is_held: Bools) -> Floats:
        """One place for all of a curve's stakes: between their mean and the lowest that holds it back."""
        by_curve = self._layout.stakes_by_curve
        mean = by_curve.sum(shares * cells)
        slowest = np.minimum(by_curve.min(np.where(is_held, cells, np.inf)), mean)
        return mean + self._tuning.keeps_pace * (slowest - mean)

    def _note_moves(self, cap_cells: Floats, ended: Bools) -> None:
        basis, filters, cap_watts = self._basis, self._speed.filters, self._curve_grid.watts(cap_cells)
        moved = (2 * (cap_watts - basis.measured_watts) / (cap_watts + basis.measured_watts)) ** 2
        moved *= ended & (filters.spans > 1)
        basis.precision = basis.precision + np.minimum(
            moved / (2 * filters.round_variance), _PRECISION_TO_KNOW / 2
        )
        basis.moves = basis.moves + moved
        basis.measured_watts = np.where(ended, cap_watts, basis.measured_watts)

    def _missing(self) -> Ints:
        basis = self._basis
        missing = np.where(basis.moves < _MOVES_TO_KNOW, Missing.MOVES, Missing.CLEAR_COUNTS)
        missing[self._speed.filters.spans < 2] = Missing.COUNTED_WORK
        missing[basis.precision >= _PRECISION_TO_KNOW] = Missing.NOTHING
        return missing

    def _doubt_in_cells(self, variance: Singles, anchor: Places) -> Singles:
        """For each stake, what each cell adds to the deviation of its speed against that at the anchor."""
        signed = np.copysign(np.sqrt(variance), _POINTS - anchor.cells.astype(np.float32))
        return self._layout.stakes_by_curve.spread(signed[1:] - signed[:-1])

    def _even_pace(self, used: Places, past_log_speed: Floats) -> Floats:
        speed, by_app = self._speed, self._layout.curves_by_app
        log_pace = by_app.mean(speed.log_pace + used.read(speed.log_speed)) - by_app.sum(past_log_speed)
        return np.where(by_app.min(speed.filters.spans) > 0, np.exp(np.minimum(log_pace, 100)), np.nan)


def _deviation(in_cells: Singles, anchor: Places) -> Singles:
    deviation = _RUNNING_SUM @ in_cells
    deviation -= anchor.read(deviation)
    return deviation


def _for_each_curve(progress: RoundProgress, layout: Layout) -> RoundProgress:
    arrays = {field.name: getattr(progress, field.name) for field in fields(progress)}
    del arrays["round_seconds"]
    return replace(progress, **{name: layout.curves_by_app.spread(one) for name, one in arrays.items()})


def _restart(parts: dict[str, PerApp], where: Bools) -> None:
    if where.any():
        for part in parts.values():
            for name, fresh in part.fresh(len(where)).items():
                np.copyto(getattr(part, name), fresh, where=where)
