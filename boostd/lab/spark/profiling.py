"""A profile from two runs of one application, one at each level."""

import math
from collections.abc import Callable

import numpy as np

from boostd.arrays import Floats
from boostd.errors import InputError
from boostd.formats import Profile
from boostd.lab.spark.eventlog import EventLog

_MAX_STRETCHES = 200
# Tasks finish in waves, so a shorter stretch would show a speed-up that is only jitter.
_MIN_STRETCH_MS = 250
_SLOWER_THAN_NOISE = 1.05


def make_profile(app: str, base: EventLog, boost: EventLog, warn: Callable[[str], None]) -> Profile:
    """Time runs from the first task's launch to the last task's end. Tasks are counted in the base run."""
    for warning in dict.fromkeys(base.warnings + boost.warnings):
        warn(warning)
    for log in (base, boost):
        if not log.tasks:
            raise InputError(f"{log.source}: no task has succeeded in this log. Use the log of a whole run.")
    tasks, boost_work = _align(base, boost, warn)
    marks = np.append(np.arange(0, tasks, math.ceil(tasks / _MAX_STRETCHES)), tasks)
    base_ms = _elapsed_ms(base)[marks]
    boost_ms = np.interp(marks, np.append(0, np.cumsum(boost_work)), _elapsed_ms(boost)).round()
    if boost_ms[-1] > base_ms[-1] * _SLOWER_THAN_NOISE:
        warn(
            f"the boosted run took {boost_ms[-1] / 1000:g} s and the base run only {base_ms[-1] / 1000:g} s. "
            "Check that the base run's log comes first."
        )
    kept = _far_enough_apart(base_ms, boost_ms)
    return Profile(
        app,
        np.diff(marks[kept]).astype(np.float64),
        np.maximum(np.diff(base_ms[kept]), 1) / 1000,
        np.maximum(np.diff(boost_ms[kept]), 1) / 1000,
    )


def _elapsed_ms(log: EventLog) -> Floats:
    """The time at which 0, 1, 2 and so on tasks were done."""
    return np.append(0, log.finish_ms - log.start_ms).astype(np.float64)


def _align(base: EventLog, boost: EventLog, warn: Callable[[str], None]) -> tuple[int, Floats]:
    """How many base tasks the profile covers, and how many of them each boosted task stands for."""
    if base.tasks == boost.tasks:
        return base.tasks, np.ones(boost.tasks)
    differ = f"the task counts differ: {base.tasks} in the base run and {boost.tasks} in the boosted run."
    shorter = min(base, boost, key=lambda log: log.tasks)
    if not shorter.is_finished:
        warn(f"{differ} The shorter log is unfinished, so the profile covers the first {shorter.tasks} only.")
        return shorter.tasks, np.ones(boost.tasks)
    base_stages, base_counts = np.unique(base.stage_ids, return_counts=True)
    stages, stage_of_task, counts = np.unique(boost.stage_ids, return_inverse=True, return_counts=True)
    if np.array_equal(base_stages, stages):
        warn(f"{differ} They are aligned stage by stage.")
        return base.tasks, (base_counts / counts)[stage_of_task]
    warn(f"{differ} So do their stages, so they are aligned by the share of tasks done.")
    return base.tasks, np.full(boost.tasks, base.tasks / boost.tasks)


def _far_enough_apart(base_ms: Floats, boost_ms: Floats) -> list[int]:
    """The marks that end a stretch which is long enough at both levels, with the first and the last."""
    kept = [0]
    for mark in range(1, len(base_ms) - 1):
        gaps = [gap for ms in (base_ms, boost_ms) for gap in (ms[mark] - ms[kept[-1]], ms[-1] - ms[mark])]
        if min(gaps) >= _MIN_STRETCH_MS:
            kept.append(mark)
    return [*kept, len(base_ms) - 1]
