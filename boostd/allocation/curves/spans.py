"""Gathers rounds into spans that end with a rise in the count, and are long enough to give a pace."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.tuning import EVEN_ROUNDS_OF_NO_LUMP, LEAST_SPAN, SHARED_TERMS
from boostd.allocation.state.columns import PerApp, Singles, column
from boostd.arrays import Bools, Floats, Ints

FEATURES = SHARED_TERMS + 1
# Rounding at both ends of a span, each uniform.
_ROUNDING_VARIANCE = 2 / 12


@dataclass(frozen=True, eq=False)
class EndedSpans:
    """All but `ended` mean nothing where no span has ended."""

    ended: Bools
    log_pace: Floats
    """Less what moves on other kinds of device have added."""
    rounding_variance: Floats
    seconds: Floats
    features: Singles
    """Their means over the span."""
    phase_change: Floats


class Spans(PerApp):
    seconds: Floats = column()
    tasks: Floats = column()
    features: Singles = column(rows=FEATURES, dtype=np.float32)
    other_kinds: Floats = column()
    """What moves on its other kinds of device have added to log speed, summed over the span's seconds."""
    phase_change: Floats = column()
    """The highest chance, in any of its rounds, that the draw showed a new phase."""
    lump_tasks: Ints = column(dtype=np.int64)
    """What the count rises by multiples of, such as a batch."""
    in_lumps: Bools = column(dtype=np.bool_)
    even_rounds: Floats = column()
    """For which it has risen at one pace from the start, or NaN once it has not."""

    def extend(
        self,
        progress: RoundProgress,
        features: Singles,
        other_kinds: Floats,
        phase_change: Floats,
        timing_variance: Floats,
    ) -> EndedSpans:
        round_seconds = progress.round_seconds
        seconds, tasks = self.seconds + round_seconds, self.tasks + progress.tasks
        features = self.features + features * np.float32(round_seconds)
        other_kinds = self.other_kinds + other_kinds * round_seconds
        phase_change = np.maximum(self.phase_change, phase_change)
        self.lump_tasks = np.gcd(self.lump_tasks, np.ceil(progress.tasks).astype(np.int64))
        uneven = progress.measured & (progress.tasks != self.lump_tasks) & (self.lump_tasks > 0)
        self.even_rounds = np.where(uneven, np.nan, self.even_rounds + (progress.tasks > 0))
        lump_tasks = np.where(self.even_rounds >= EVEN_ROUNDS_OF_NO_LUMP, 1, self.lump_tasks)
        self.in_lumps = lump_tasks > 1

        some_tasks, some_seconds = np.maximum(tasks, 1e-9), np.maximum(seconds, 1e-9)
        rounding = np.minimum(lump_tasks / some_tasks, round_seconds / some_seconds)
        broken = progress.new_baseline | progress.was_idle
        ended = (progress.tasks > 0) & (rounding * LEAST_SPAN < 1.001) & ~broken
        going = ~(ended | broken)
        self.seconds, self.tasks = seconds * going, tasks * going
        self.features, self.phase_change = features * going, phase_change * going
        self.other_kinds = other_kinds * going
        return EndedSpans(
            ended,
            np.log(some_tasks / some_seconds) - other_kinds / some_seconds,
            _ROUNDING_VARIANCE * rounding**2 + timing_variance * (round_seconds / some_seconds) ** 2,
            seconds,
            np.divide(features, some_seconds, dtype=np.float32),
            phase_change,
        )
