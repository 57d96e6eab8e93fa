"""Separable valuations: an agent's value depends only on whether it is boosted itself (section 6.2)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.alternatives import OwnLadders
from boostd.choice.checks import checked_amounts, checked_counts, checked_units


@dataclass(frozen=True, eq=False)
class Separable(OwnLadders):
    """Each agent's value at base and when boosted, with `units` to hand out: ladders of two rungs.

    The alternatives are the sets of boostable agents that fit, and to which no other can be added.
    With sizes of 1 these are the paper's C(n, k) sets. So a boost that fits is always handed out,
    even where it is worth less than nothing: clear `boostable` to withhold it.
    """

    base: Floats
    boosted: Floats
    units: int
    sizes: Ints | None = None
    """The units that each agent takes, all or none. 1 each where absent."""
    boostable: Bools | None = None
    """False keeps an agent at base this round. It is still an agent."""

    _units_are = "boosts"
    _rung_count = 2

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("base", checked_amounts("base values", self.base))
        store("boosted", checked_amounts("boosted values", self.boosted, len(self.base)))
        store("units", checked_units(self._units_are, self.units))
        if self.sizes is not None:
            store("sizes", checked_counts("sizes", self.sizes, len(self.base), least=1))
        if self.boostable is not None:
            store("boostable", checked_amounts("boostable", self.boostable, len(self.base)) > 0)

    @cached_property
    def highest_rungs(self) -> Ints:
        fit = np.full(len(self.base), self.units > 0) if self.sizes is None else self.sizes <= self.units
        return (fit if self.boostable is None else fit & self.boostable).astype(np.int64)

    def levels(self) -> Floats:
        return np.array([self.base, self.values(self.highest_rungs > 0)]).T

    def values(self, chosen: Bools) -> Floats:
        """What each agent gets when the chosen are boosted."""
        return np.where(chosen, self.boosted, self.base)

    def alternatives(self) -> Bools:
        """Who is boosted in each column of the matrix: agents by alternatives, in dictionary order."""
        return self.listed_rungs() > 0
