"""The applications of the demo with two rungs: each plays a profile, boosted or at base."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boostd.arrays import Floats
from boostd.daemon.config.keys import Config
from boostd.formats import Profile, write_profiles
from boostd.lab.demo.live_apps import LiveApps
from boostd.lab.simulation import Scenario, Workload, round_robin


@dataclass(frozen=True, eq=False)
class DemoOutcome:
    """Speed-ups are true ones: base seconds of work done, over the seconds played."""

    names: Sequence[str]
    boost_shares: Floats
    speedups: Floats
    round_robin_speedups: Floats


class SimulatedApps(LiveApps):
    def __init__(self, profiles: Sequence[Profile], folder: Path, round_seconds: float) -> None:
        super().__init__([profile.app for profile in profiles], folder, round_seconds)
        self._profiles = profiles
        self._workload = Workload(profiles)
        self._boosted_seconds = np.zeros(len(profiles))

    def save_profiles(self, path: Path) -> None:
        with path.open("w") as file:
            write_profiles(
                file,
                (
                    Profile(p.app, p.tasks, p.base_seconds / self.pace, p.boost_seconds / self.pace)
                    for p in self._profiles
                ),
            )

    def outcome(self, boosts: int) -> DemoOutcome:
        seconds = max(self._seconds, 1e-9)
        turns = round_robin(Scenario(self._profiles, *self._rounds_played(), boosts))
        return DemoOutcome(
            self.names, self._boosted_seconds / seconds, self._workload.work_seconds / seconds, turns.speedups
        )

    def attach(self, configs: Sequence[Config]) -> None:
        super().attach(configs)
        self._boost_watts = configs[0].power.boost_watts

    def _advance(self, seconds: float, cap_watts: Floats) -> Floats:
        boosted = cap_watts >= self._boost_watts
        self._workload.advance(seconds, boosted)
        self._boosted_seconds += seconds * boosted
        return self._workload.tasks
