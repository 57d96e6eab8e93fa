"""Puts rounds with whole boosts through the daemon's own plan, as the reports of one host."""

from collections.abc import Sequence

import numpy as np

from boostd.allocation import App, Decision, Observation, Settings
from boostd.planning.facts import Facts, HostWatts
from boostd.planning.plan import make_plan
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider


class SimulatedHost:
    """Each application has one package."""

    def __init__(self, settings: Settings, apps: Sequence[App]) -> None:
        self._decider, self._apps = RoundDecider(settings), apps
        self._profiles = {app.name: app.profile for app in apps if app.profile}
        self._budget_watts = settings.mode.budget_watts(len(apps))
        self._bases_watts = len(apps) * settings.base_watts
        self._seconds, self._boosted_seconds = 0.0, np.zeros(len(apps))

    def step(self, seen: Observation) -> Decision:
        self._seconds += seen.seconds
        self._boosted_seconds += seen.seconds * seen.boosted
        apps = tuple(
            AppReport(
                name=app.name,
                zones=(app.name,),
                tasks=tasks,
                run_tasks=tasks,
                busy=None if seen.busy is None else True,
                profile=app.name,
                boosted_seconds=boosted_seconds,
            )
            for app, tasks, boosted_seconds in zip(
                self._apps, seen.tasks.tolist(), self._boosted_seconds.tolist(), strict=True
            )
        )
        report = HostReport(host="", session="", clock_seconds=self._seconds, apps=apps, zones=())
        hosts = {"": HostWatts(self._bases_watts, self._bases_watts)}
        return make_plan(Facts([report], self._budget_watts, hosts, self._profiles), self._decider).decision
