"""From raw counters to progress: baselines, gaps in the readings, and who is idle."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from boostd.allocation.records import Observation
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats

# A garbled count must not overflow the estimator's squares.
_MOST_TASKS = 1e18
# Past this count, rounding would lose the place in a run altogether.
_MOST_RUN_TASKS = 1e13


@dataclass(frozen=True, eq=False)
class RoundProgress:
    """What the counters say of the time since each was last read."""

    round_seconds: float
    level: Floats
    """The share of the round for which the boost was in force."""
    fresh: Bools
    """Where there is a reading."""
    measured: Bools
    """Where there are two readings to compare. The next three are zero elsewhere."""
    tasks: Floats
    seconds: Floats
    boosted_seconds: Floats
    idle: Bools
    was_idle: Bools
    run_tasks: Floats
    """Whole tasks since the run began, which is the place in a profile. NaN where that is not known."""

    @property
    def new_baseline(self) -> Bools:
        """Where the reading cannot be compared with the one before."""
        return self.fresh & ~self.measured


class IdleTuning(Protocol):
    """Idle means silent for `idle_gaps` of the usual gaps. Those look back `long_memory` rises."""

    @property
    def idle_gaps(self) -> float: ...
    @property
    def least_gap_rounds(self) -> float: ...
    @property
    def long_memory(self) -> float: ...


class Counters(PerApp):
    LOST_ON_LEAVING = ("last",)  # what an application does while it is away is not observed progress

    last: Floats = column(np.nan)
    unread_seconds: Floats = column()
    unread_boosted_seconds: Floats = column()
    gap_seconds: Floats = column()
    """Since the count last rose."""
    quiet_seconds: Floats = column()
    """Since the last sign of life: a rise, or a task seen running."""
    last_gap_seconds: Floats = column()
    usual_gap_seconds: Floats = column(np.nan)
    """The longest recent gap."""
    idle: Bools = column(dtype=np.bool_)

    def __init__(self, tuning: IdleTuning) -> None:
        super().__init__()
        self.tuning = tuning

    def read(self, observation: Observation, round_seconds: float, task_seconds: Floats) -> RoundProgress:
        """`task_seconds` is how long a profile says that the task under way takes, or else zero."""
        seconds, tasks = observation.seconds, observation.tasks
        level = np.fmin(np.fmax(observation.boosted, 0.0), 1.0)
        if seconds == 0:
            self.last = np.full_like(self.last, np.nan)
        fresh = np.isfinite(tasks)
        measured = fresh & (tasks >= self.last)
        done = np.minimum(np.where(measured, tasks, 0) - np.where(measured, self.last, 0), _MOST_TASKS)
        span, boosted_span = self.unread_seconds + seconds, self.unread_boosted_seconds + level * seconds
        self.last = np.where(fresh, tasks, self.last)
        self.unread_seconds, self.unread_boosted_seconds = span * ~fresh, boosted_span * ~fresh

        was_idle = self.idle
        if seconds > 0:
            self._judge_idleness(done > 0, observation, max(seconds, round_seconds), task_seconds)
        run_tasks = tasks if observation.run_tasks is None else observation.run_tasks
        return RoundProgress(
            seconds,
            level,
            fresh,
            measured,
            done,
            span * measured,
            boosted_span * measured,
            self.idle,
            was_idle,
            np.floor(np.where(fresh & (np.abs(run_tasks) < _MOST_RUN_TASKS), run_tasks, np.nan)),
        )

    def _judge_idleness(
        self, rose: Bools, observation: Observation, round_seconds: float, task_seconds: Floats
    ) -> None:
        tuning, gap = self.tuning, self.gap_seconds + observation.seconds
        least_seconds = np.maximum(task_seconds, tuning.least_gap_rounds * round_seconds)
        usual = np.fmax(self.usual_gap_seconds, least_seconds)
        # One very long gap was probably a pause. Two in a row are long tasks.
        believed = np.minimum(gap, tuning.idle_gaps * np.maximum(usual, self.last_gap_seconds))
        learned = np.fmax(self.usual_gap_seconds * (1 - 1 / tuning.long_memory), believed)
        self.usual_gap_seconds = np.where(rose, learned, self.usual_gap_seconds)
        self.last_gap_seconds = np.where(rose, gap, self.last_gap_seconds)
        self.gap_seconds = gap * ~rose

        alive, limit_seconds = rose, tuning.idle_gaps * usual
        if observation.busy is not None:
            alive = rose | (observation.busy > 0)
            # A source that sees no task running has to say so twice: Spark runs none between two stages.
            limit_seconds = np.where(observation.busy == 0, round_seconds, limit_seconds)
        self.quiet_seconds = (self.quiet_seconds + observation.seconds) * ~alive
        self.idle = ~alive & (self.idle | (self.quiet_seconds > limit_seconds))
