"""The levels that caps move between."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

# Sums of caps carry floating-point errors far below this, and a register's unit is far above it.
TOLERANCE_WATTS = 1e-6


class CapRange(NamedTuple):
    base_watts: float
    boost_watts: float


@dataclass(frozen=True)
class Levels:
    base_watts: float = 30
    boost_watts: float = 130
    settle_seconds: float | None = None
    """The wait between lowering and raising. None takes three time windows, and at least 0.5 s."""
    window_seconds: float = 0.32
    """Longer time windows are shortened to this. Zero leaves them alone.

    The default is stored as 312 ms, the first value above the 250 ms where Intel's stated range starts.
    """
    is_base_auto: bool = False
    """Each device has its own base. `base_watts` then serves only one that says nothing of itself."""
    is_boost_auto: bool = False
    gpus: "Levels | None" = None
    """The levels of GPUs. None if no GPU is asked for."""
    ranges: Mapping[str, CapRange] = field(default_factory=dict, hash=False)
    """These devices' own, in place of the levels above."""
    most_base_watts: Mapping[str, float] = field(default_factory=dict, hash=False)
    """These devices' bases are held down to this."""

    def budget_watts(self, packages: int, boosts: int) -> float:
        return packages * self.base_watts + boosts * (self.boost_watts - self.base_watts)


# The watts are an H100's, and serve only for a GPU that has never answered. The wait allows for a sensor
# that averages over a second.
GPU_LEVELS = Levels(200, 700, settle_seconds=2, window_seconds=0, is_base_auto=True, is_boost_auto=True)
