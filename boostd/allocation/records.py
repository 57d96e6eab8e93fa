"""What goes into the allocator and what comes out. Arrays follow the order of its applications."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, cast

import numpy as np

from boostd.allocation.devices import DeviceDecision, Limit
from boostd.allocation.modes import BoostsMode, WattsMode
from boostd.arrays import Bools, Floats
from boostd.formats import Curves, Profile

Utility = Literal["work", "tasks"]
BASELINE_RULES = ("even", "demand")
"""What an operator could do without boostd. They need `budget_watts`."""


@dataclass(frozen=True)
class Settings:
    rule: str = "linear-greedy"
    boosts: int = 2
    round_seconds: float = 5.0
    utility: Utility = "work"
    half_life_seconds: float = 3600.0
    seed: int = 0
    budget_watts: float | None = None
    """For all the applications' packages together. None hands out `boosts`: a ladder of two rungs."""
    base_watts: float = 30.0
    boost_watts: float = 130.0
    step_watts: float = 5.0
    """The ladder of caps of one package."""
    trial_share: float = 0.0
    """The part of the time that `RoundDecider` spends on the baseline, to measure the gain."""
    max_slowdown: float = 0.03
    """With `budget_watts`, how far behind its fair share an application may fall over time. 1 is no floor."""

    @cached_property
    def mode(self) -> BoostsMode | WattsMode:
        if self.budget_watts is None:
            return BoostsMode(self.boosts, self.base_watts, self.boost_watts)
        return WattsMode(self.budget_watts, self.step_watts)

    def fade(self, seconds: float) -> float:
        """The share of accrued utility that outlasts so many seconds."""
        return 0.5 ** (seconds / self.half_life_seconds) if self.half_life_seconds else 1.0


class _DefaultWeight(float):
    """Tells a weight that was left out from one that was given as 1."""


@dataclass(frozen=True)
class App:
    name: str
    weight: float = _DefaultWeight(1)
    """With `budget_watts`, its size where none is given."""
    size: int = 1
    """Its packages, if it names no `devices`. They get one cap, so a boost of it takes this many boosts."""
    profile: Profile | Curves | None = None
    min_watts: float | None = None
    max_watts: float | None = None
    """The ends of its ladder, for each package. Where absent, the settings' base and boost."""
    devices: tuple[str, ...] = ()
    """With `budget_watts`. The profile and the two ends above are for devices of the first one's kind."""
    parts: tuple[float, ...] = ()
    """Its part of each of those, from 0 to 1. All are whole where absent."""
    weight_per_size: bool = False
    """`weight` multiplies its size, and does not replace it."""
    max_slowdown: float | None = None
    """Where absent, the settings'."""
    identity: str | None = None
    """A name that comes back with another identity starts afresh."""

    @property
    def key(self) -> str:
        """What its state is kept under."""
        return self.name if self.identity is None else f"{self.name}#{self.identity}"

    @property
    def weighs_by_size(self) -> bool:
        return self.weight_per_size or isinstance(self.weight, _DefaultWeight)

    def range_watts(self, settings: Settings) -> tuple[float, float]:
        """Its lowest and its highest cap."""
        return (
            settings.base_watts if self.min_watts is None else self.min_watts,
            settings.boost_watts if self.max_watts is None else self.max_watts,
        )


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
    """Who may be boosted next. The others stay at their lowest cap."""
    busy: Floats | None = None
    """1 where the source saw tasks running, 0 where it saw none, NaN where it cannot tell."""
    run_tasks: Floats | None = None
    """Tasks completed in the current run, which is the place in a profile. `tasks` where absent."""
    cap_watts: Floats | None = None
    """The mean cap in force on each of its packages. Where absent, the cap last decided."""
    drawn_watts: Floats | None = None
    """The mean draw of each of its packages. NaN where unknown."""
    spare_watts: float | None = None
    """What the coming round may hand out above the lowest caps. Where absent, what the settings allow."""
    limits: tuple[Limit, ...] = ()
    """They come before the minimums. One on every host stands in for the settings' budget."""
    device_cap_watts: Floats | None = None
    device_drawn_watts: Floats | None = None
    """As `cap_watts` and `drawn_watts`, for the devices that were listed, in their order."""
    can_raise: Bools | None = None
    """For those devices. The others stay at base, whatever their minimums."""


class _OnDemand:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Floats | None:
        if instance is None:
            return None  # the field's default
        if callable(stored := vars(instance)[self._name]):
            stored = vars(instance)[self._name] = stored()
        return cast("Floats | None", stored)

    def __set__(self, instance: object, table: Floats | Callable[[], Floats] | None) -> None:
        vars(instance)[self._name] = table


@dataclass(frozen=True, eq=False)
class Decision:
    """The coming round's caps, and the numbers that explain them.

    With `budget_watts`, "boosted" means above the lowest rung, and "a boost" is the whole ladder.
    """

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
    """Estimated work so far, under the half-life, against staying at base or, with `budget_watts`, against
    the even split. Only counted work, done while `known`, moves it from 1.
    """
    boost_share: Floats
    """The share of its time that each application has been boosted, under the half-life."""
    cap_watts: Floats = field(default_factory=lambda: np.zeros(0))
    """The cap for each of its packages. On listed devices, the highest in its main group."""
    known: Bools = field(default_factory=lambda: np.zeros(0, dtype=np.bool_))
    """Where the speed-up or curve rests on its own counted work. Elsewhere it is a guess, not to be shown."""

    # The rest are None with two rungs. Tables have a row per application and a column per rung.
    ladder_watts: Floats | None = None
    """NaN past an application's top rung, where the other tables repeat their last entry."""
    values: Floats | None = None
    """What the rule saw."""
    curve: _OnDemand = _OnDemand()
    """The expected speed in the coming round, over the speed at the even split."""
    curve_low: _OnDemand = _OnDemand()
    curve_high: _OnDemand = _OnDemand()
    """The ends of an 80% interval around `curve`. These three are made when first read."""
    even_watts: Floats | None = None
    """The cap that each would have under the even split."""
    steps: int | None = None
    """How many steps up, of one package each, the budget bought."""
    weights: Floats | None = None
    """As the rule saw them."""
    standing: Floats | None = None
    """Estimated work so far, under the half-life, over that at its fair share."""
    standing_low: Floats | None = None
    """The cautious estimate of the same, which `max_slowdown` goes by."""
    devices: DeviceDecision | None = None
