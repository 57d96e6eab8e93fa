"""A budget in watts: each group of devices has a ladder of caps, and the limits buy steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from boostd.allocation.accrued_utility import AccruedUtility
from boostd.allocation.counts.counters import Counters, RoundProgress
from boostd.allocation.curves.causes import Pressures, causes
from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.floor import Floor
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.leftovers import with_leftovers
from boostd.allocation.curves.model import CurveModel, Forecast
from boostd.allocation.curves.moves import Moves
from boostd.allocation.curves.tuning import ROUNDING, CurveTuning
from boostd.allocation.curves.valuation import Valuation
from boostd.allocation.devices import Cause, Device, DeviceDecision, Missing
from boostd.allocation.records import App, Decision, Observation, Settings
from boostd.allocation.state.app_state import DEPARTED_KEPT, AppState
from boostd.allocation.state.columns import PerApp
from boostd.arrays import Bools, Floats
from boostd.choice import Choice, Round

_DEVIATIONS_OF_80_PERCENT = 1.2816
# Enough for an idle application to get the watts that nobody else can use.
_IDLE_GAIN = 1e-3
_LEAST_WATTS, _MOST_WATTS = 0.1, 1e6
# What the release with one kind of device kept that kind's state under.
_FIRST_KIND = "rack-0"


class AnyWatts:
    def __init__(self, settings: Settings, accounts: AccruedUtility, tuning: CurveTuning) -> None:
        self._settings, self._accounts, self._tuning = settings, accounts, tuning
        self._counts, self._floor, self._moves = Counters(tuning), Floor(), Moves()
        self._model = model = CurveModel(tuning, settings.round_seconds)
        self.parts: dict[str, PerApp] = {"counts": self._counts, "floor": self._floor}
        self.groups = {
            "devices": AppState({**model.device_parts, "moves": self._moves}, DEPARTED_KEPT),
            "curves": AppState(model.curve_parts, DEPARTED_KEPT),
            "shared": AppState(model.kind_parts, DEPARTED_KEPT),
        }
        self.set_apps((), ())

    def set_apps(self, apps: Sequence[App], devices: Sequence[Device]) -> None:
        """Call once `parts` follow `apps`."""
        self._layout = layout = Layout(self._settings, apps, devices)
        self._names, owners = tuple(app.name for app in apps), layout.curves_by_app.owners
        self._has_profiles = any(app.profile is not None for app in apps)
        self.groups["devices"].set_apps(layout.device_names, layout.owner_name)
        self.groups["curves"].set_apps(
            layout.curve_keys(), lambda curve: apps[owners[curve]].name if layout.of_first_kind[curve] else ""
        )
        self.groups["shared"].set_apps(layout.kinds, lambda kind: "" if kind else _FIRST_KIND)
        self._model.set_layout(layout)
        self._constraints = Constraints(self._settings, layout, self._model.grid)

    def decide(
        self, observation: Observation, choose: Callable[[Round], Choice], *, baseline: bool
    ) -> Decision:
        settings, layout, accounts, constraints = (
            self._settings,
            self._layout,
            self._accounts,
            self._constraints,
        )
        for group in self.groups.values():
            group.settle()
        if constraints.follow(observation):
            self._model.set_kind_shares(constraints.shares.kind_shares)
        shares, rungs, by_app = constraints.shares, constraints.rungs, layout.stakes_by_app

        cap_watts, drawn_watts = readings = self._readings(observation)
        progress = self._progress(observation, cap_watts)
        newcomers = (self._floor.rounds == 0) & (accounts.seconds == 0) & ~progress.idle
        forecast = self._model.learn(progress, readings, rungs, constraints.even_cells, newcomers)
        valuation = Valuation(layout, rungs, forecast, constraints.fair_cells, self._tuning)
        known = layout.curves_by_app.max(forecast.missing == Missing.NOTHING)
        self._record(progress, valuation, known)
        self._moves.learn(cap_watts)

        eligible = np.array(observation.eligible, dtype=np.bool_)
        unit, accrued = self._utility(forecast)
        work, relief = valuation.values(self._moves), valuation.relief(self._floor, shares.weights)
        values: Floats = np.add(work, relief, dtype=np.float64)
        unmeasured = layout.stakes_by_group.spread(layout.devices_by_group.min(np.isnan(drawn_watts)))
        unneeded = (by_app.spread(progress.idle) & unmeasured) | (
            by_app.spread(~eligible) & layout.stakes_by_group.spread(rungs.open_tops > 0)
        )
        values[:, unneeded] = forecast.shares[unneeded] * (1 + _IDLE_GAIN * valuation.curve[:, unneeded])
        values *= by_app.spread(unit)

        unseen = observation.seconds > 0 and not (progress.fresh.any() or np.isfinite(drawn_watts).any())
        plenty = bool((shares.even_watts == shares.highest_watts).all())
        steps, chosen = rungs.steps, None
        if not plenty:
            steps = rungs.usable_steps(forecast.need_watts * self._tuning.need_margin, forecast.used_cells)
        offer = rungs.offer(values, steps)
        how: Pressures | Cause = Cause.EVEN_SPLIT
        if plenty and not baseline and settings.rule != "even":
            chosen_watts, chosen, how = shares.even_watts, rungs.open_tops, Cause.HIGHEST
        elif baseline or settings.rule == "even" or (unseen and not (shares.is_tilted or self._has_profiles)):
            chosen_watts = shares.even_watts
        elif settings.rule == "demand":
            chosen_watts, how = shares.demand_watts(cap_watts, drawn_watts), Cause.DEMAND
        else:
            chosen = choose(Round(self._names, offer, accrued, shares.weights)).rungs
            assert chosen is not None, "ladders give rungs"
            own, stakes = layout.stakes_by_group.spread(chosen), np.arange(values.shape[1])
            below, above = np.maximum(own - 1, 0), np.minimum(own + 1, len(values) - 1)
            gains = (values[above, stakes] - values[own, stakes]) * by_app.spread(shares.weights / accrued)
            chosen_watts = with_leftovers(
                layout, shares, rungs, chosen, steps, layout.stakes_by_group.sum(gains)
            )
            last_relief = relief[own, stakes] - relief[below, stakes]
            on_floor = ~unneeded & (last_relief > np.maximum(work[own, stakes] - work[below, stakes], 0) / 2)
            how = Pressures(on_floor, forecast.need_watts, offer.binding_limits(chosen), settings.step_watts)
        self._moves.choose(chosen_watts)

        main, groups = layout.main_stakes, layout.devices_by_group
        main_groups = layout.stakes_by_group.owners[main]

        def shown(table: Floats) -> Floats:
            return table if by_app.one_each else table.take(main, axis=-1)

        curve, factor = valuation.curve, np.exp(_DEVIATIONS_OF_80_PERCENT * np.abs(valuation.deviation))
        speeds = np.array([curve / factor, curve, curve * factor], dtype=np.float64)
        low, middle, high = shown(speeds)
        values = shown(values)
        standing, standing_low = self._floor.standings()
        stake_causes, cause_limits = causes(layout, shares, chosen_watts, how)
        return Decision(
            names=self._names,
            boosted=layout.uses_by_app.max(layout.uses_by_device.spread(chosen_watts > layout.lowest_watts)),
            eligible=eligible,
            idle=progress.idle,
            accrued=accrued,
            base_value=values[0],
            boost_value=values[-1],
            priority=np.full(len(accrued), np.nan),
            speedup=middle[-1] / middle[0],
            speedup_low=np.maximum(low[-1] / high[0], 1),
            speedup_high=high[-1] / low[0],
            realised_speedup=accounts.realised_speedup,
            boost_share=accounts.boost_share,
            cap_watts=groups.max(chosen_watts)[main_groups],
            known=known,
            ladder_watts=rungs.shown_watts,
            values=values.T,
            curve=middle.T,
            curve_low=low.T,
            curve_high=high.T,
            even_watts=groups.max(shares.even_watts)[main_groups],
            steps=int(rungs.units[0]),
            weights=shares.weights,
            standing=standing,
            standing_low=standing_low,
            devices=DeviceDecision(
                cap_watts=chosen_watts,
                lowest_watts=layout.lowest_watts,
                minimum_cut=shares.is_cut,
                even_watts=shares.even_watts,
                fair_watts=shares.fair_watts,
                groups=groups.owners,
                stake_apps=by_app.owners,
                stake_groups=layout.stakes_by_group.owners,
                causes=stake_causes,
                cause_limits=cause_limits,
                missing=layout.stakes_by_curve.spread(forecast.missing),
                main_stakes=main,
                limit_names=shares.tree.names,
                offer=offer,
                rungs=chosen,
                rung_watts=rungs.watts.T,
                tops=rungs.tops,
                speeds=speeds.mT,
            ),
        )

    def _record(self, progress: RoundProgress, valuation: Valuation, known: Bools) -> None:
        settings, seconds = self._settings, progress.round_seconds
        fade, rounds = settings.fade(seconds), np.where(progress.idle, 0, seconds / settings.round_seconds)
        self._accounts.record_speed(progress, valuation.past_speed, fade, known)
        speeds = valuation.past_over_fair, valuation.cautious_over_fair
        self._floor.record(rounds, speeds, 1 - self._layout.max_slowdown, fade, self._tuning)

    def _readings(self, observation: Observation) -> tuple[Floats, Floats]:
        """The caps and the draws. A cap that is missing was as decided, and an impossible draw is NaN."""
        decided = self._moves.chosen_watts
        cap_watts = self._by_device(observation.cap_watts, observation.device_cap_watts)
        cap_watts = np.where(np.isnan(cap_watts), decided, cap_watts)
        drawn_watts = self._by_device(observation.drawn_watts, observation.device_drawn_watts)
        return (
            np.where(np.isnan(cap_watts), self._layout.lowest_watts, cap_watts),
            drawn_watts if observation.seconds > 0 else drawn_watts * np.nan,
        )

    def _by_device(self, by_app: Floats | None, by_listed_device: Floats | None) -> Floats:
        layout = self._layout
        watts = np.full(len(layout.device_names), np.nan)
        if by_app is not None:
            watts[layout.uses_by_device.owners] = layout.uses_by_app.spread(np.asarray(by_app))
        if by_listed_device is not None:
            watts[: layout.listed_count] = by_listed_device
        return np.where((watts >= _LEAST_WATTS) & (watts <= _MOST_WATTS), watts, np.nan)

    def _progress(self, observation: Observation, cap_watts: Floats) -> RoundProgress:
        layout = self._layout
        height = (cap_watts - layout.lowest_watts) / np.maximum(
            layout.highest_watts - layout.lowest_watts, ROUNDING
        )
        height = layout.curves_by_app.mean(layout.mean_by_curve(height))
        # Silence from a counter that is missing or stale is no sign of idleness.
        busy = np.nan if observation.busy is None else observation.busy
        observation = replace(
            observation, boosted=height, busy=np.where(np.isnan(observation.tasks), 1.0, busy)
        )
        return self._counts.read(observation, self._settings.round_seconds, np.zeros(len(height)))

    def _utility(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """What a round at the even split is worth, and what has accrued. With no counts, in seconds."""
        round_seconds = self._settings.round_seconds
        work = self._accounts.estimated_work(round_seconds)
        if self._settings.utility == "work":
            return np.full(len(work), round_seconds, dtype=np.float64), work
        tasks = self._accounts.accrued("tasks")
        counted = (tasks > 0) & (forecast.even_pace > 0) & np.isfinite(self._counts.last)
        return round_seconds * np.where(counted, forecast.even_pace, 1), np.where(counted, tasks, work)
