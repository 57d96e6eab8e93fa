"""The two-rung estimator as a whole: counts in, the gain from a boost out."""

from collections.abc import Sequence

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.records import App
from boostd.allocation.state.columns import PerApp
from boostd.allocation.two_rungs.estimator import Estimate, Estimator
from boostd.allocation.two_rungs.exploration import Exploration
from boostd.allocation.two_rungs.profile_follower import ProfileFollower
from boostd.allocation.two_rungs.repeats import Repeats
from boostd.allocation.two_rungs.tuning import TUNING, Tuning
from boostd.arrays import Floats


class SpeedupModel:
    def __init__(self, round_seconds: float, tuning: Tuning = TUNING, racks: int = 1) -> None:
        """With several `racks`, the applications are that many equal runs, each estimated apart."""
        self._round_seconds = round_seconds
        self._estimator = Estimator(round_seconds, tuning, racks)
        self._repeats = Repeats(round_seconds, tuning, racks)
        self._profiles, self._exploration = ProfileFollower(round_seconds, tuning), Exploration(tuning)
        own: dict[str, PerApp] = {"profile": self._profiles.records, "exploration": self._exploration}
        self.parts = {**self._estimator.parts, **own}
        """State that every application has, under its stored names."""
        self.groups = {"repeats": self._repeats.app_state}
        """State that only some applications have."""

    @property
    def task_seconds(self) -> Floats:
        """How long a profile says that the task under way takes, or else zero."""
        return self._profiles.records.task_seconds

    def set_apps(self, apps: Sequence[App]) -> None:
        """Call once `parts` follow `apps`."""
        self._repeats.set_apps(apps)
        self._profiles.set_apps(apps)

    def learn(self, progress: RoundProgress) -> Estimate:
        estimate = self._repeats.advise(self._estimator.learn(progress), progress)
        return self._profiles.advise(estimate, progress)

    def gains(self, estimate: Estimate, progress: RoundProgress, even_share: float) -> Floats:
        """What a boost would add, as a fraction of the value at base. Call once a round."""
        rounds = progress.round_seconds / self._round_seconds
        return self._exploration.gains(estimate, progress, rounds, even_share)
