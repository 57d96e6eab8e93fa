"""What goes into the allocator and what comes out. Arrays follow the order of its applications."""

from dataclasses import dataclass
from typing import Literal

from boostd.arrays import Bools, Floats
from boostd.formats.profile import Profile

Utility = Literal["work", "tasks"]


@dataclass(frozen=True)
class Settings:
    rule: str = "linear-greedy"
    boosts: int = 2
    round_seconds: float = 5.0
    utility: Utility = "work"
    half_life_seconds: float = 3600.0
    seed: int = 0


@dataclass(frozen=True)
class App:
    name: str
    weight: float = 1.0
    size: int = 1
    """Boosts that it takes: one for each of its packages, all or none."""
    profile: Profile | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """All that the allocator learns of the round that has just ended."""

    seconds: float
    """How long the round took. Zero for the first look after a start, which only sets the baseline."""
    tasks: Floats
    """Whole tasks completed so far, or NaN where there is no fresh count. A fall only moves the baseline."""
    boosted: Floats
    """The share of the round, 0 to 1, for which the boost was really in force."""
    eligible: Bools
    """Who may be boosted next. False for a stale or finished application, or one whose caps cannot move."""
    busy: Floats | None = None
    """1 where the source saw tasks running, 0 where it saw none, NaN where it cannot tell."""
    run_tasks: Floats | None = None
    """Tasks completed in the current run, which is the place in a profile. `tasks` where absent."""


@dataclass(frozen=True, eq=False)
class Decision:
    """Who is boosted in the coming round, and the numbers that explain it."""

    names: tuple[str, ...]
    boosted: Bools
    eligible: Bools
    idle: Bools
    accrued: Floats
    """The utility that the rule saw: observed progress, after the half-life and the starting point."""
    base_value: Floats
    boost_value: Floats
    priority: Floats
    """How much the rule gains by boosting each application alone. NaN where the rule has no such number."""
    speedup: Floats
    """The estimated pace when boosted, over the pace at base."""
    speedup_low: Floats
    speedup_high: Floats
    """The ends of an 80% interval around `speedup`."""
    realised_speedup: Floats
    """Estimated base seconds of work per second, as boosted so far, under the half-life."""
    boost_share: Floats
    """The share of its time that each application has been boosted, under the half-life."""
