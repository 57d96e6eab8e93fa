"""A place in a profile, converted between tasks, base seconds and boosted seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boostd.arrays import Floats
from boostd.formats.profile import Profile


@dataclass(frozen=True, eq=False)
class _Scale:
    """One measure of every profile, end to end, so that one search serves all the applications."""

    marks: Floats
    start: Floats
    lap: Floats

    @classmethod
    def of(cls, stretches: Sequence[Floats]) -> "_Scale":
        # The step of 1 before each profile keeps its start apart from the end of the one before.
        marks = np.cumsum(np.concatenate([[0.0], *(np.concatenate([[1.0], rows]) for rows in stretches)]))
        lengths = np.array([len(rows) for rows in stretches], dtype=np.int64)
        last = np.cumsum(lengths + 1)
        return cls(marks, marks[last - lengths], marks[last] - marks[last - lengths])

    def to(self, other: "_Scale", places: Floats) -> Floats:
        laps, within = np.divmod(places, self.lap)
        found: Floats = np.interp(self.start + within, self.marks, other.marks)
        return found - other.start + laps * other.lap


class ProfilePositions:
    """A place is the base seconds of work done since the start. A profile starts again at its end."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self._tasks = _Scale.of([profile.tasks for profile in profiles])
        self._base = _Scale.of([profile.base_seconds for profile in profiles])
        self._boost = _Scale.of([profile.boost_seconds for profile in profiles])

    def tasks_at(self, places: Floats) -> Floats:
        """Tasks completed, with the fraction of the one under way."""
        return self._base.to(self._tasks, places)

    def place_of(self, tasks: Floats) -> Floats:
        return self._tasks.to(self._base, tasks)

    def after_boost(self, places: Floats, seconds: Floats | float) -> Floats:
        """Where each application is after so many boosted seconds."""
        return self._boost.to(self._base, self._base.to(self._boost, places) + seconds)
