"""Plays a scenario through the daemon's own plan: the hosts' reports go in, and caps come out."""

from collections import defaultdict
from dataclasses import replace

from boostd.allocation import Settings
from boostd.allocation.curves.tuning import TUNING, CurveTuning
from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.lab.curves.loop import CurveRun, RoundReadings, play
from boostd.lab.curves.room_reports import RoomReports
from boostd.lab.curves.scenario import CurveScenario
from boostd.planning.facts import Facts, HostWatts, Plan
from boostd.planning.plan import make_plan
from boostd.planning.round_decider import RoundDecider


class PlannedCaps:
    """A policy. With `informed`, each job's true curves are its profile."""

    def __init__(self, scenario: CurveScenario, decider: RoundDecider, *, informed: bool = False) -> None:
        room = scenario.room
        self._scenario, self._decider, self._reports = scenario, decider, RoomReports(room)
        self._profiles = room.profiles() if informed else {}
        self._numbers = {(device.host, device.name): number for number, device in enumerate(room.devices)}
        bases_watts = defaultdict[str, float](float)
        for device in room.devices:
            bases_watts[device.host] += device.base_watts
        self._hosts = {host: HostWatts(watts, watts) for host, watts in bases_watts.items()}
        self.last_plan: Plan | None = None

    def facts(self, seen: RoundReadings) -> Facts:
        room = self._scenario.room
        return Facts(
            self._reports.after(seen),
            self._scenario.budget_watts,
            self._hosts,
            self._profiles,
            tree=room.tree,
            limit_watts=[limit.watts for limit in room.limits],
        )

    def caps(self, facts: Facts) -> Floats:
        plan = self.last_plan = make_plan(facts, self._decider)
        for fault in plan.faults:
            if (
                fault.kind == "rule"
            ):  # the daemon would let another rule stand in, which a comparison must not
                raise InputError(fault.message.rpartition(" Until then")[0] or fault.message)
        cap_watts = self._scenario.room.base_watts.copy()
        for grant in plan.grants:
            for device, watts in grant.items():
                cap_watts[self._numbers[device]] = watts
        return cap_watts


def simulate(
    scenario: CurveScenario,
    settings: Settings | None = None,
    *,
    informed: bool = False,
    tuning: CurveTuning = TUNING,
) -> CurveRun:
    """The scenario's watts and round length replace those of `settings`."""
    return _play_plan(scenario, RoundDecider(scenario.settings(settings), tuning=tuning), informed=informed)


def two_levels(scenario: CurveScenario) -> CurveRun:
    """The paper's setting, for one package each: as many boosts to the highest cap as the budget buys."""
    settings = replace(scenario.settings(), budget_watts=None, boosts=len(scenario.room.devices))
    return _play_plan(scenario, RoundDecider(settings), informed=False)


def _play_plan(scenario: CurveScenario, decider: RoundDecider, *, informed: bool) -> CurveRun:
    planned = PlannedCaps(scenario, decider, informed=informed)
    run = play(scenario, lambda seen, _workload: planned.caps(planned.facts(seen)))
    return replace(run, last_plan=planned.last_plan)
