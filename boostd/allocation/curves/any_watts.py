"""A budget in watts: each group of devices has a ladder of caps, and the limits buy steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from boostd.allocation.accrued_utility import AccruedUtility
from boostd.allocation.counts.counters import Counters, RoundProgress
from boostd.allocation.curves.choosing import RoundOptions
from boostd.allocation.curves.constraints import Constraints
from boostd.allocation.curves.floor import Floor
from boostd.allocation.curves.forecast import Forecast
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.model import CurveModel
from boostd.allocation.curves.moves import Moves
from boostd.allocation.curves.published import published
from boostd.allocation.curves.readings import Readings, readings_of
from boostd.allocation.curves.tuning import IDLE_GAIN, ROUNDING, CurveTuning
from boostd.allocation.curves.valuation import Valuation
from boostd.allocation.devices import ListedDevice, Missing
from boostd.allocation.records import App, Decision, Observation, Settings
from boostd.allocation.state.app_state import DEPARTED_KEPT, AppState
from boostd.allocation.state.columns import PerApp
from boostd.arrays import Bools, Floats
from boostd.choice import Choice, Round

# What the release with one kind of device kept that kind's state under.
_FIRST_KIND = "rack-0"


class AnyWatts:
    def __init__(self, settings: Settings, accounts: AccruedUtility, tuning: CurveTuning) -> None:
        self._settings, self._accounts, self._tuning = settings, accounts, tuning
        self._counts, self._floor, self._moves = Counters(tuning), Floor(tuning), Moves()
        self._model = model = CurveModel(tuning, settings.round_seconds)
        self.parts: dict[str, PerApp] = {"counts": self._counts, "floor": self._floor.standings}
        self.groups = {
            "devices": AppState({**model.device_parts, "moves": self._moves}, DEPARTED_KEPT),
            "curves": AppState({**model.curve_parts, "exposure": self._floor.exposures}, DEPARTED_KEPT),
            "shared": AppState(model.kind_parts, DEPARTED_KEPT),
        }
        self.set_apps((), ())

    def set_apps(self, apps: Sequence[App], devices: Sequence[ListedDevice]) -> None:
        """Call once `parts` follow `apps`."""
        self._layout = layout = Layout(self._settings, apps, devices)
        owners = layout.curves_by_app.owners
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
        readings = readings_of(observation, layout, self._moves.chosen_watts)
        progress = self._progress(observation, readings.cap_watts)
        newcomers = ~self._floor.standings.is_known & (accounts.seconds == 0)
        forecast = self._model.learn(progress, readings, constraints, newcomers)
        valuation = Valuation(constraints, forecast, self._floor.standings.rounds, self._tuning)
        fade = settings.fade(observation.seconds)
        known = layout.curves_by_app.max(forecast.missing == Missing.NOTHING)
        accounts.record_speed(progress, valuation.past_speed, fade, known)
        # A starved job counts seldom, and so looks idle. Where there is a draw, the floor goes by that.
        is_off = progress.idle & layout.uses_by_app.min(
            layout.uses_by_device.spread(np.isnan(readings.drawn_watts))
        )
        rounds = np.where(is_off, 0, observation.seconds / settings.round_seconds)
        self._floor.record(constraints, forecast, readings, rounds, fade)
        self._moves.learn(readings.cap_watts)

        eligible = np.array(observation.eligible, dtype=np.bool_)
        options = self._options(forecast, valuation, self._uninterested(progress, readings, eligible))
        is_blind = observation.seconds > 0 and not (
            progress.fresh.any() or np.isfinite(readings.drawn_watts).any()
        )
        are_alike = not (constraints.shares.is_tilted or layout.has_profiles)
        if baseline or settings.rule == "even" or (is_blind and are_alike and not options.is_plenty):
            chosen = options.evenly()
        else:
            chosen = options.by_demand(readings) if settings.rule == "demand" else options.by_rule(choose)
        self._moves.choose(chosen.cap_watts)
        standing, standing_low = self._floor.standings.ratios()
        return Decision(
            **published(options, valuation, chosen),
            eligible=eligible,
            idle=progress.idle,
            known=known,
            realised_speedup=accounts.realised_speedup,
            boost_share=accounts.boost_share,
            standing=standing,
            standing_low=standing_low,
        )

    def _uninterested(self, progress: RoundProgress, readings: Readings, eligible: Bools) -> Bools:
        """The stakes that are idle with no draw to say otherwise, or that rise only for their neighbours."""
        layout = self._layout
        by_app, by_group = layout.stakes_by_app, layout.stakes_by_group
        unmeasured = by_group.spread(layout.devices_by_group.min(np.isnan(readings.drawn_watts)))
        is_open = by_group.spread(self._constraints.rungs.open_tops > 0)
        return (by_app.spread(progress.idle) & unmeasured) | (by_app.spread(~eligible) & is_open)

    def _options(self, forecast: Forecast, valuation: Valuation, uninterested: Bools) -> RoundOptions:
        work = valuation.values(self._moves)
        relief = self._floor.relief(self._constraints, forecast, valuation)
        if len(stakes := np.flatnonzero(uninterested)):
            work[:, stakes] = forecast.blend.shares[stakes] * (1 + IDLE_GAIN * valuation.curve[:, stakes])
            relief[:, stakes] = 0
        return RoundOptions(
            self._constraints, forecast, work, relief, *self._utility(forecast), self._tuning.need_margin
        )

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
