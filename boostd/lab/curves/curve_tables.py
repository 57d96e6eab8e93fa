"""Many curves in one set of arrays, so that all can be read at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.formats import Curves

_NEED_MET_AT = 0.98


class ListedPlace(NamedTuple):
    """The listed cap at or below a wattage, and how far it is from there to the next, from 0 to 1."""

    below: Ints
    past: Floats


class CurveTables:
    """A table has a row for each stretch of each of the curves, and a column for each listed cap."""

    def __init__(self, curves: Sequence[Curves]) -> None:
        width = max(len(own.watts) for own in curves) + 1

        def stacked(tables: list[Floats]) -> Floats:
            return np.concatenate([one[:, np.minimum(np.arange(width), one.shape[1] - 1)] for one in tables])

        self._watts = stacked([own.watts[None] for own in curves])
        self._lengths = np.array([len(own.tasks) for own in curves])
        self._first_rows = self._lengths.cumsum() - self._lengths
        speed = stacked([own.speed for own in curves])
        self.top_speed: Floats = speed[:, -1]
        self.relative_speed: Floats = speed / speed[:, -1:]
        self.drawn_watts = stacked(
            [own.speed * np.nan if own.drawn_watts is None else own.drawn_watts for own in curves]
        )
        self.tasks: Floats = np.concatenate([own.tasks for own in curves])

    @cached_property
    def need_watts(self) -> Floats:
        """For each row, the cap above which it draws no more. Infinite if none is listed."""
        watts = self._watts.repeat(self._lengths, axis=0)
        is_met = self.drawn_watts >= _NEED_MET_AT * self.drawn_watts[:, -1:]
        need = watts[np.arange(len(watts)), is_met.argmax(axis=1)]
        return np.where(is_met.any(axis=1) & (need < watts[:, -1]), need, np.inf)

    def rows(self, curves: Ints, stretches: Ints) -> Ints:
        """Stretches are counted from the start of the run, and the curves start again at their end."""
        return np.asarray(self._first_rows[curves] + stretches % self._lengths[curves])

    def place(self, curves: Ints, watts: Floats) -> ListedPlace:
        listed = self._watts[curves]
        below = np.minimum((listed[:, 1:] <= watts[..., None]).sum(axis=-1), listed.shape[1] - 2)
        lower, upper = self._watts[curves, below], self._watts[curves, below + 1]
        past = (watts - lower) / np.maximum(upper - lower, 1e-12)
        return ListedPlace(below, np.minimum(np.maximum(past, 0), 1))


def read(table: Floats, rows: Ints, place: ListedPlace) -> Floats:
    lower = table[rows, place.below]
    return np.asarray(lower + place.past * (table[rows, place.below + 1] - lower))
