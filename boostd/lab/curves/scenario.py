"""What is played at any wattage, and under which conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from boostd.allocation import Settings
from boostd.allocation.checks import check_settings
from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.formats import Curves
from boostd.lab.curves.room import SimulatedRoom, one_each
from boostd.lab.simulation.count_reporting import Reporting
from boostd.lab.simulation.loop import check_length

_MOST_STRETCHES_PLAYED = 500_000
# As measured on servers, over one second.
_USUAL_SPEED_NOISE, _USUAL_DRAW_NOISE = 0.05, 0.01
_USUAL_WAIT_SECONDS = {"package": 1.0, "gpu": 2.0}
_MOST_WAIT_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class CurveScenario:
    played: SimulatedRoom | Sequence[Curves]
    """Plain curves get one package each."""
    budget_watts: float
    step_watts: float = Settings.step_watts
    rounds: int = 600
    round_seconds: float = 1.0
    reporting: Reporting | None = "prompt"
    """None gives the allocator no counts."""
    wait_seconds: float = 0.0
    """A cap falls at once, and rises only after this long."""
    speed_noise: float = 0.0
    draw_noise: float = 0.0
    """Relative deviations over one second, of the work done and of the reading of the draw."""
    seed: int = 0

    def __post_init__(self) -> None:
        room = self.room
        check_length(self.rounds, self.round_seconds, max(len(room.jobs), len(room.devices)))
        if not 0 <= self.wait_seconds < self.round_seconds:
            raise InputError(
                f"cannot wait {self.wait_seconds:g} s in rounds of {self.round_seconds:g} s. "
                "Give a wait of 0 or more that is shorter than a round."
            )
        if (room.base_watts >= room.boost_watts).any():
            raise InputError(f"the curves list only one cap, {room.base_watts.max():g} W. Give at least two.")
        check_settings(self.settings())
        if (least_watts := room.base_watts.sum()) > self.budget_watts + 1e-6:
            raise InputError(
                f"a budget of {self.budget_watts:,g} W cannot hold every device at its lowest cap. The least "
                f"possible is {least_watts:,g} W. Raise the budget."
            )
        for own in (job.counted_curves for job in room.jobs):
            mean_seconds = (own.tasks / own.speed.max(axis=1)).mean()
            if self.rounds * self.round_seconds > _MOST_STRETCHES_PLAYED * mean_seconds:
                raise InputError(
                    f'app "{own.app}" could go through more than {_MOST_STRETCHES_PLAYED:,} stretches. '
                    "Give its stretches more tasks, or simulate less time."
                )

    def with_noise_and_wait(self, wait_seconds: float | None = None) -> Self:
        """As on real machines. The wait is by default the daemon's, but leaves most of a short round."""
        if wait_seconds is None:
            longest = max(_USUAL_WAIT_SECONDS[device.kind] for device in self.room.devices)
            wait_seconds = min(longest, _MOST_WAIT_SHARE * self.round_seconds)
        return replace(
            self, wait_seconds=wait_seconds, speed_noise=_USUAL_SPEED_NOISE, draw_noise=_USUAL_DRAW_NOISE
        )

    @cached_property
    def room(self) -> SimulatedRoom:
        return self.played if isinstance(self.played, SimulatedRoom) else one_each(self.played)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(job.name for job in self.room.jobs)

    def settings(self, others: Settings | None = None) -> Settings:
        """Base and boost are those of the first device. Each device reports its own as well."""
        return replace(
            others or Settings(),
            round_seconds=self.round_seconds,
            budget_watts=self.budget_watts,
            base_watts=float(self.room.base_watts[0]),
            boost_watts=float(self.room.boost_watts[0]),
            step_watts=self.step_watts,
        )

    @cached_property
    def even_watts(self) -> Floats:
        return self.room.level_split(self.budget_watts)

    @cached_property
    def sizes(self) -> Floats:
        """Each job's parts of its devices, with unlike devices in proportion to their even caps."""
        device_sizes = self.even_watts / self.even_watts.mean()
        return np.array([sum(w.part * device_sizes[w.device] for w in job.workers) for job in self.room.jobs])
