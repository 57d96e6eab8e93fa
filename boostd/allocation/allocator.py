"""The allocator: the one decision-maker that the daemon, the simulator and the fleet's leader all call."""

from collections.abc import Sequence

from boostd.allocation.accrued_utility import AccruedUtility
from boostd.allocation.checks import check_apps, check_observation, check_settings, needs_matrix, rule_misfit
from boostd.allocation.curves.any_watts import AnyWatts
from boostd.allocation.curves.tuning import TUNING, CurveTuning
from boostd.allocation.devices import ListedDevice
from boostd.allocation.records import BASELINE_RULES, App, Decision, Observation, Settings
from boostd.allocation.state.app_state import DEPARTED_KEPT, AppState
from boostd.allocation.state.stored import Stored, decode, encode
from boostd.allocation.two_rungs.boosts import TwoRungs
from boostd.choice import Choice, MatrixTooLargeError, Round, Rule, make_rule


class Allocator:
    def __init__(
        self,
        settings: Settings,
        apps: Sequence[App] = (),
        tuning: CurveTuning = TUNING,
        devices: Sequence[ListedDevice] = (),
    ) -> None:
        """`tuning` is for research on the curves' model."""
        check_settings(settings)
        self.settings = settings
        self._rule = self._new_rule()
        self._accounts = AccruedUtility()
        self._mode = (
            TwoRungs(settings, self._accounts)
            if settings.budget_watts is None
            else AnyWatts(settings, self._accounts, tuning)
        )
        self._app_state = AppState({**self._mode.parts, "ledger": self._accounts}, DEPARTED_KEPT)
        self._apps: tuple[App, ...] = ()
        self._devices: tuple[ListedDevice, ...] = ()
        self.rule_misfit: str | None = None
        """Why the default rule stands in for the settings' own."""
        self.set_apps(apps, devices)

    @property
    def apps(self) -> tuple[App, ...]:
        return self._apps

    def set_apps(self, apps: Sequence[App], devices: Sequence[ListedDevice] = ()) -> None:
        """Change who takes part, and on what. Those that stay, or come back, keep their state."""
        check_apps(self.settings, apps, devices)
        self.take_apps(apps, devices)

    def take_apps(self, apps: Sequence[App], devices: Sequence[ListedDevice] = ()) -> None:
        """As `set_apps`, for applications that are running already, and so cannot be refused."""
        apps, devices = tuple(apps), tuple(devices)
        if (apps, devices) != (self._apps, self._devices):
            self._app_state.set_apps(tuple(app.key for app in apps))
            self._apps, self._devices, self.rule_misfit = apps, devices, rule_misfit(self.settings, apps)
            self._mode.set_apps(apps, devices)

    def step(self, observation: Observation, baseline: bool = False) -> Decision:
        """Account for the round that has ended, learn from it, and decide the next.

        With `baseline`, the decision is the even split or, with two rungs, taking turns.
        """
        check_observation(observation, len(self._apps), len(self._devices))
        self._app_state.settle()
        self._accounts.measure_against(even_split=self.settings.mode.has_ladders)
        if self._devices:
            self.rule_misfit = None  # on listed devices, only the round's own offer can tell
        return self._mode.decide(observation, self._choose, baseline=baseline)

    def _choose(self, this_round: Round) -> Choice:
        if not self.rule_misfit:
            try:
                return self._rule.choose(this_round)
            except MatrixTooLargeError:
                self.rule_misfit = needs_matrix(self.settings, len(self._apps))
        return make_rule(Settings.rule).choose(this_round)

    def save(self) -> bytes:
        groups = {name: app_state.save() for name, app_state in self._app_states().items()}
        return encode(Stored(groups, self._accounts.clock_seconds, self.settings.rule, self._rule.save()))

    def load(self, data: bytes) -> None:
        """Carry on from `save`. Damaged or newer data raises InputError and changes nothing.

        Between two rungs and any wattage, accrued utility carries over and the estimates start afresh.
        """
        stored = decode(data, self._app_states())
        rule = self._new_rule()
        if stored.rule == self.settings.rule:
            rule.load(stored.rule_state)
        self._rule, self._accounts.clock_seconds = rule, stored.clock_seconds
        for name, app_state in self._app_states().items():
            app_state.load(stored.groups[name])
        self._mode.set_apps(self._apps, self._devices)

    def _new_rule(self) -> Rule:
        """A baseline asks no rule, so any will do for it."""
        name = self.settings.rule
        return make_rule(Settings.rule if name in BASELINE_RULES else name, self.settings.seed)

    def _app_states(self) -> dict[str, AppState]:
        return {"all": self._app_state, **self._mode.groups}
