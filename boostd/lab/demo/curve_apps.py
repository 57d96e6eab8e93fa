"""The applications of the demo at any wattage: each follows its curves, and so do its devices' draws."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from boostd.arrays import Floats
from boostd.daemon.config.keys import Config
from boostd.formats import Curves, write_curves
from boostd.lab.curves import (
    CurveRun,
    CurveScenario,
    CurveWorkload,
    SimulatedRoom,
    demand,
    even,
    generate,
    one_each,
)
from boostd.lab.demo.live_apps import LiveApps
from boostd.lab.demo.rooms import BUDGET_HEIGHT
from boostd.lab.demo.setup import DemoSetup, device_folders
from boostd.power.simulated_draw import Draw, set_draw

# The simulated firmware's own limit. The daemon warns of caps above it.
_HIGHEST_WATTS = 165
_STEERED_HEIGHTS = np.linspace(0, 1, 21)[:, None]
_LEAST_CHANGE_WATTS = 0.1


@dataclass(frozen=True, eq=False)
class CurveOutcome:
    """What the jobs really did, beside what the yardsticks do in the same time."""

    scenario: CurveScenario
    run: CurveRun
    """Its one row of caps holds their means."""
    even: CurveRun
    demand: CurveRun


class CurveApps(LiveApps):
    def __init__(self, room: SimulatedRoom | Sequence[Curves], folder: Path, round_seconds: float) -> None:
        room = self._room = room if isinstance(room, SimulatedRoom) else one_each(room)
        super().__init__([job.name for job in room.jobs], folder, round_seconds)
        self._workload = CurveWorkload(room)
        self._cap_joules = np.zeros(len(room.devices))
        self._steered_caps = room.base_watts + _STEERED_HEIGHTS * (room.boost_watts - room.base_watts)
        self._steered_draws = np.full(self._steered_caps.shape, np.inf)
        self._steered_for = b""

    def save_profiles(self, path: Path) -> None:
        with path.open("w") as file:
            own_curves = self._room.profiles().values()
            write_curves(file, [replace(own, speed=own.speed * self.pace) for own in own_curves])

    def outcome(self, budget_watts: float) -> CurveOutcome:
        seconds, (rounds, round_seconds) = max(self._seconds, 1e-9), self._rounds_played()
        scenario = CurveScenario(self._room, budget_watts, rounds=rounds, round_seconds=round_seconds)
        run = CurveRun(
            self._cap_joules[None] / seconds, self._workload.work_seconds / seconds, scenario.sizes
        )
        return CurveOutcome(scenario, run, even(scenario), demand(scenario))

    def attach(self, configs: Sequence[Config]) -> None:
        """Between them, the configs name each job's devices in the order of its workers."""
        super().attach(configs)
        workers = {job.name: iter(job.workers) for job in self._room.jobs}
        named = [next(workers[app.name]).device for one in configs for app in one.apps for _ in app.zones]
        places = [named.index(device) for device in range(len(self._room.devices))]
        folders = [folder for config in configs for folder in device_folders(config)]
        self._caps, self._folders = [self._caps[at] for at in places], [folders[at] for at in places]
        self._steer_draws(self._room.base_watts)

    def _advance(self, seconds: float, cap_watts: Floats) -> Floats:
        self._workload.advance(seconds, cap_watts)
        self._cap_joules += seconds * cap_watts
        self._steer_draws(cap_watts)
        return self._workload.tasks

    def _steer_draws(self, cap_watts: Floats) -> None:
        """Each device gets its draw at every cap, so that it follows a move at once and not a tick later."""
        if (state := cap_watts.tobytes() + self._workload.stretches.tobytes()) == self._steered_for:
            return
        self._steered_for, kinds = state, np.array([device.kind for device in self._room.devices])
        draws = np.zeros(self._steered_caps.shape)
        for is_own in np.unique(kinds)[:, None] == kinds:
            tried_watts = np.where(is_own, self._steered_caps, cap_watts)
            draws[:, is_own] = self._workload.draws_at(tried_watts)[:, is_own]
        for device in np.flatnonzero((np.abs(draws - self._steered_draws) > _LEAST_CHANGE_WATTS).any(axis=0)):
            self._steered_draws[:, device] = draws[:, device]
            pairs = np.column_stack([self._steered_caps[:, device], draws[:, device]])
            set_draw(self._folders[device], Draw(curve=pairs.tolist()))


def sharing_watts(setup: DemoSetup, room: SimulatedRoom | None = None) -> tuple[DemoSetup, CurveApps]:
    """Without a room, twelve applications have a package each, and a budget halfway up their range."""
    racks = (generate("phased", seed=seed) for seed in itertools.count())
    played = room or one_each(next(rack for rack in racks if rack[0].watts[-1] <= _HIGHEST_WATTS))
    base_watts, boost_watts = played.devices[0].base_watts, played.devices[0].boost_watts
    setup = replace(setup, base_watts=base_watts, boost_watts=boost_watts, room=room)
    apps = CurveApps(played, setup.folder, setup.round_seconds)
    return replace(setup, budget_watts=played.budget_watts(BUDGET_HEIGHT if room else 0.5)), apps
