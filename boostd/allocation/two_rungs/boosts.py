"""The paper's setting: each application is at base or boosted, and a fixed number of boosts go round."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from boostd.allocation.accrued_utility import AccruedUtility
from boostd.allocation.counts.counters import Counters, RoundProgress
from boostd.allocation.devices import ListedDevice
from boostd.allocation.records import App, Decision, Observation, Settings
from boostd.allocation.state.columns import PerApp, column
from boostd.allocation.two_rungs.estimator import Estimate
from boostd.allocation.two_rungs.model import SpeedupModel
from boostd.allocation.two_rungs.tuning import TUNING
from boostd.arrays import Bools, Floats
from boostd.choice import Choice, Round, RoundRobin, Separable, make_rule
from boostd.formats import Curves, Profile

# Stands for a stretch that never ends, which a profile cannot have.
_ENDLESS_SECONDS = 1e6


class Trials(PerApp):
    """Whether a boost has been compared with its absence, which takes counted work and time at both caps."""

    rises: Floats = column()
    base_seconds: Floats = column()
    boosted_seconds: Floats = column()

    def record(self, progress: RoundProgress) -> None:
        """Time counts only between two rises: before the first, the application may not have begun."""
        begun = (self.rises > 0) & ~progress.idle
        self.boosted_seconds = self.boosted_seconds + begun * progress.boosted_seconds
        self.base_seconds = self.base_seconds + begun * (progress.seconds - progress.boosted_seconds)
        self.rises = self.rises + (progress.tasks > 0)

    def recall(self, accounts: AccruedUtility) -> None:
        """State saved with no record of trials has much the same in its accounts."""
        missing = (self.rises == 0) & (accounts.tasks > 0) & ~accounts.against_even
        self.rises = np.where(missing, 2, self.rises)
        self.boosted_seconds = np.where(missing, accounts.boosted_seconds, self.boosted_seconds)
        self.base_seconds = np.where(missing, accounts.seconds - accounts.boosted_seconds, self.base_seconds)

    def known(self, round_seconds: float) -> Bools:
        return (self.rises > 1) & (np.minimum(self.base_seconds, self.boosted_seconds) >= round_seconds / 2)


class TwoRungs:
    def __init__(self, settings: Settings, accounts: AccruedUtility) -> None:
        self._settings, self._accounts = settings, accounts
        self._counts, self._trials = Counters(TUNING), Trials()
        self._model, self._turns = SpeedupModel(settings.round_seconds), RoundRobin()
        self.parts: dict[str, PerApp] = {"counts": self._counts, **self._model.parts, "trials": self._trials}
        self.groups = self._model.groups
        self.set_apps(())

    def set_apps(self, apps: Sequence[App], _devices: Sequence[ListedDevice] = ()) -> None:
        """Call once `parts` follow `apps`."""
        self._names = tuple(app.name for app in apps)
        self._weights = np.array([app.weight for app in apps], dtype=np.float64)
        self._sizes = np.array([app.size for app in apps], dtype=np.int64)
        ranges = np.array([app.range_watts(self._settings) for app in apps], dtype=np.float64)
        self._base_watts, self._boost_watts = ranges.reshape(-1, 2).T
        self._trials.recall(self._accounts)
        self._model.set_apps([_with_two_rung_profile(app, self._settings) for app in apps])

    def decide(
        self, observation: Observation, choose: Callable[[Round], Choice], *, baseline: bool
    ) -> Decision:
        settings, accounts, trials = self._settings, self._accounts, self._trials
        progress = self._counts.read(observation, settings.round_seconds, self._model.task_seconds)
        estimate = self._model.learn(progress)
        trials.record(progress)
        known = trials.known(settings.round_seconds)
        accounts.record(progress, estimate.credited, settings.fade(observation.seconds), known)

        eligible = np.array(observation.eligible, dtype=np.bool_)
        accrued, boosts = accounts.accrued(settings.utility), self._boosts(observation.spare_watts)
        offer = self._offer(progress, estimate, boosts, eligible & ~progress.idle)
        choice = (self._turns.choose if baseline else choose)(
            Round(self._names, offer, accrued, self._weights)
        )
        assert choice.boosted is not None, "separable valuations give a boosted set"
        boosted = self._with_leftovers(choice.boosted, boosts, eligible & progress.idle)
        return Decision(
            names=self._names,
            boosted=boosted,
            eligible=eligible,
            idle=progress.idle,
            accrued=accrued,
            base_value=offer.base,
            boost_value=offer.boosted,
            priority=np.full(len(accrued), np.nan) if choice.priority is None else choice.priority,
            speedup=estimate.speedup,
            speedup_low=estimate.low,
            speedup_high=estimate.high,
            realised_speedup=accounts.realised_speedup,
            boost_share=accounts.boost_share,
            cap_watts=np.where(boosted, self._boost_watts, self._base_watts),
            known=known,
        )

    def _boosts(self, spare_watts: float | None) -> int:
        """Where boosts differ in watts, each counts as the largest."""
        if spare_watts is None:
            return self._settings.boosts
        watts_each = float((self._boost_watts - self._base_watts).max(initial=1e-9))
        return min(self._settings.boosts, int(max(spare_watts, 0) / watts_each + 1e-9))

    def _offer(self, progress: RoundProgress, estimate: Estimate, boosts: int, boostable: Bools) -> Separable:
        """What the coming round is worth to each application, at base and boosted."""
        settings = self._settings
        even_share = min(boosts / max(int(self._sizes[boostable].sum()), 1), 1.0)
        gains = self._model.gains(estimate, progress, even_share)
        gains *= self._accounts.gain_factor(settings.utility, even_share)
        value = estimate.base_tasks if settings.utility == "tasks" else settings.round_seconds
        base = np.where(progress.idle, 0.0, value)
        return Separable(base, base * (1 + gains), boosts, self._sizes, boostable)

    def _with_leftovers(self, boosted: Bools, boosts: int, waiting: Bools) -> Bools:
        """Hand the boosts that no working application can use to idle ones, the latest to work first."""
        spare = boosts - int(self._sizes[boosted].sum())
        if spare == 0 or not waiting.any():
            return boosted
        claim = 1 / (1 + self._counts.quiet_seconds)
        offer = Separable(np.zeros(len(claim)), claim, spare, self._sizes, waiting)
        extra = make_rule("utilitarian").choose(Round(self._names, offer, claim)).boosted
        assert extra is not None, "separable valuations give a boosted set"
        return boosted | extra


def _with_two_rung_profile(app: App, settings: Settings) -> App:
    """Curves, read at base and at boost, are a profile."""
    curves = app.profile
    if not isinstance(curves, Curves):
        return app
    base, boosted = np.array([np.interp(app.range_watts(settings), curves.watts, s) for s in curves.speed]).T
    tasks = np.where(np.isinf(curves.tasks), np.ceil(base * _ENDLESS_SECONDS), curves.tasks)
    return replace(app, profile=Profile(curves.app, tasks, tasks / base, tasks / boosted))
