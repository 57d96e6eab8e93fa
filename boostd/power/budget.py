"""The levels that caps move between."""

from dataclasses import dataclass

# Sums of caps carry floating-point errors far below this, and a register's unit is far above it.
TOLERANCE_WATTS = 1e-6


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

    def budget_watts(self, packages: int, boosts: int) -> float:
        return packages * self.base_watts + boosts * (self.boost_watts - self.base_watts)
