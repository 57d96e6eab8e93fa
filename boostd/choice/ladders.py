"""Ladders: each agent has a value at each of several rungs, and units buy steps up."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Floats, Ints
from boostd.choice.alternatives import OwnLadders
from boostd.choice.checks import as_floats, checked_counts, checked_matrix, checked_units
from boostd.errors import InputError


@dataclass(frozen=True, eq=False)
class Ladders(OwnLadders):
    """Each agent's value at each rung, with `units` to spend. Rung 0 is free.

    Values may have any shape, and may fall. A step that fits is always bought, even where it is worth
    less than nothing: lower `tops` to withhold it. With two rungs this is `Separable`.
    """

    values: Floats
    """Agents by rungs. Values past a top are ignored, and may be NaN. Fortran order saves a copy."""
    units: int
    sizes: Ints | None = None
    """The units that each of an agent's steps costs. 1 each where absent."""
    tops: Ints | None = None
    """Each agent's highest rung. The last where absent."""

    _units_are = "units"

    def __post_init__(self) -> None:
        store, values = partial(object.__setattr__, self), as_floats("values", self.values)
        if values.ndim != 2 or not values.shape[1]:
            raise InputError(
                f"values: the shape is {values.shape}. Give one row for each agent, with at least one rung."
            )
        values = np.asfortranarray(values)  # numpy is quick only along the long side
        store("units", checked_units(self._units_are, self.units))
        if self.sizes is not None:
            store("sizes", checked_counts("sizes", self.sizes, len(values), least=1))
        if self.tops is not None:
            store("tops", tops := checked_counts("tops", self.tops, len(values), least=0))
            if tops.max(initial=0) >= values.shape[1]:
                raise InputError(
                    f"tops: one is {tops.max()}, past the values. Give rungs from 0 to {values.shape[1] - 1}."
                )
            values = level_above(values, tops)
        store("values", checked_matrix(values, what="values"))

    @cached_property
    def highest_rungs(self) -> Ints:
        tops = np.full(len(self.values), self.values.shape[1] - 1) if self.tops is None else self.tops
        units = min(self.units, np.iinfo(np.int64).max)
        return np.minimum(tops, units if self.sizes is None else units // self.sizes)

    @property
    def _rung_count(self) -> int:
        return int(self.values.shape[1])

    def levels(self) -> Floats:
        is_cut_short = self.tops is None or (self.highest_rungs < self.tops).any()
        return level_above(self.values, self.highest_rungs) if is_cut_short else self.values

    def alternatives(self) -> Ints:
        """Each agent's rung in each column of the matrix: agents by alternatives."""
        return self.listed_rungs()


def level_above(values: NDArray[Any], tops: Ints) -> NDArray[Any]:
    """The values, with that at each row's top repeated above it."""
    if (tops == values.shape[1] - 1).all():
        return values
    at_top = values[np.arange(len(values)), tops]
    return np.where(np.arange(values.shape[1])[:, None] > tops, at_top, values.T).T
