"""Things that each belong to one owner, such as devices to groups. The last axis of a table is theirs."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Floats, Ints

_Table = TypeVar("_Table", bound=NDArray[Any])


class Segments:
    """Where each owner has just one, as is usual, nothing is copied. So never write to a result."""

    def __init__(self, owners: Ints, owner_count: int) -> None:
        self.owners, self.owner_count = owners, owner_count
        self.one_each = len(owners) == owner_count and bool((owners == np.arange(owner_count)).all())

    def spread(self, by_owner: _Table) -> _Table:
        """Give each its owner's entry."""
        if self.one_each:
            return by_owner
        # No index is out of range, and wrapping is quicker than checking.
        return by_owner.take(self.owners, axis=-1, mode="wrap")  # type: ignore[return-value]

    def sum(self, table: _Table) -> _Table:
        return self._reduce(np.add, table, 0)

    def max(self, table: _Table, empty: float = 0) -> _Table:
        return self._reduce(np.maximum, table, empty)

    def min(self, table: _Table, empty: float = 0) -> _Table:
        return self._reduce(np.minimum, table, empty)

    def shares(self, weights: Floats) -> Floats:
        """Each one's part of its owner's weights, which are above zero."""
        return weights / self.spread(self.sum(weights))

    def mean(self, values: Floats, weights: Floats | None = None) -> Floats:
        if self.one_each:
            return values
        weights = np.ones(len(values)) if weights is None else weights
        return self.sum(values * weights) / np.maximum(self.sum(weights), 1e-300)

    def best(self, scores: Floats) -> Ints:
        """The index of each owner's first with the highest score. Past the end for an owner with none."""
        count = len(scores)
        return self.min(np.where(scores == self.spread(self.max(scores)), np.arange(count), count), count)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.owners, minlength=self.owner_count)

    @cached_property
    def _runs(self) -> tuple[Ints | None, Ints, Ints]:
        """The order that sorts by owner, the owners that have any, and where the run of each starts."""
        order = np.argsort(self.owners, kind="stable") if (np.diff(self.owners) < 0).any() else None
        present = np.flatnonzero(self.counts)
        return order, present, (self.counts.cumsum() - self.counts)[present]

    def _reduce(self, how: np.ufunc, table: _Table, empty: float) -> _Table:
        if self.one_each:
            return table
        order, present, starts = self._runs
        reduced: Any = how.reduceat(table if order is None else table.take(order, axis=-1), starts, axis=-1)
        if len(present) < self.owner_count:
            some, reduced = reduced, np.full((*table.shape[:-1], self.owner_count), empty, reduced.dtype)
            reduced[..., present] = some
        return reduced  # type: ignore[no-any-return]
