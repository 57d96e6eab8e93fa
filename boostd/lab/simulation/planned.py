"""Puts a simulation's rounds through the daemon's own plan, as the reports of one host."""

import math
from collections.abc import Sequence

import numpy as np

from boostd.allocation import App, Decision, Observation, Settings
from boostd.allocation.curves.tuning import TUNING, CurveTuning
from boostd.planning.facts import Facts, HostWatts
from boostd.planning.plan import make_plan
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider


class SimulatedHost:
    """Each application has one package."""

    def __init__(
        self, settings: Settings, apps: Sequence[App], budget_watts: float, tuning: CurveTuning = TUNING
    ):
        self._decider, self._apps = RoundDecider(settings, tuning=tuning), apps
        self._profiles = {app.name: app.profile for app in apps if app.profile}
        self._budget_watts, self._bases_watts = budget_watts, len(apps) * settings.base_watts
        self._seconds, self._totals = 0.0, np.zeros((3, len(apps)))

    def step(self, seen: Observation) -> Decision:
        self._seconds += seen.seconds
        for totals, rates in zip(self._totals, (seen.boosted, seen.cap_watts, seen.drawn_watts), strict=True):
            totals += seen.seconds * np.nan_to_num(0 if rates is None else rates)
        apps = tuple(
            AppReport(
                name=app.name,
                zones=(app.name,),
                tasks=tasks,
                run_tasks=tasks,
                has_counter=not math.isnan(tasks),
                busy=None if seen.busy is None else True,
                profile=app.name,
                boosted_seconds=totals[0],
                cap_joules=totals[1],
                drawn_joules=totals[2],
            )
            for app, tasks, totals in zip(
                self._apps, seen.tasks.tolist(), self._totals.T.tolist(), strict=True
            )
        )
        report = HostReport(host="", session="", clock_seconds=self._seconds, apps=apps, zones=())
        hosts = {"": HostWatts(self._bases_watts, self._bases_watts)}
        return make_plan(Facts([report], self._budget_watts, hosts, self._profiles), self._decider).decision
