"""Separable valuations: an agent's value depends only on whether it is boosted itself (section 6.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain, combinations, product
from math import comb, prod

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.checks import checked_amounts
from boostd.errors import InputError

MAX_COLUMNS = 5_000
MAX_CELLS = 1_000_000


class MatrixTooLargeError(InputError):
    """Separable valuations have too many alternatives to list."""


@dataclass(frozen=True, eq=False)
class Separable:
    """Each agent's value at base and when boosted, with `units` to hand out.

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

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("base", checked_amounts("base values", self.base))
        store("boosted", checked_amounts("boosted values", self.boosted, len(self.base)))
        if self.units < 0 or self.units % 1 != 0:
            raise InputError(f"the number of boosts is {self.units}. Give a whole number, 0 or more.")
        store("units", int(self.units))
        if self.sizes is not None:
            sizes = checked_amounts("sizes", self.sizes, len(self.base))
            if (sizes < 1).any() or (sizes != np.floor(sizes)).any():
                raise InputError("sizes: give a whole number of at least 1 for each agent.")
            store("sizes", sizes.astype(np.int64))
        if self.boostable is not None:
            store("boostable", checked_amounts("boostable", self.boostable, len(self.base)) > 0)

    @cached_property
    def candidates(self) -> Ints:
        """The agents that could be boosted this round."""
        fit = np.full(len(self.base), self.units > 0) if self.sizes is None else self.sizes <= self.units
        return np.flatnonzero(fit if self.boostable is None else fit & self.boostable)

    @cached_property
    def candidate_sizes(self) -> Ints:
        if self.sizes is None:
            return np.ones(len(self.candidates), dtype=np.int64)
        return self.sizes[self.candidates]

    def levels(self) -> Floats:
        """A row per agent: its value when left at base, then when boosted if it can be."""
        boosted = self.base.copy()
        boosted[self.candidates] = self.boosted[self.candidates]
        return np.array([self.base, boosted]).T

    def values(self, chosen: Bools) -> Floats:
        """What each agent gets when the chosen are boosted."""
        return np.where(chosen, self.boosted, self.base)

    def fits_matrix(self) -> bool:
        """Whether the matrix is within the limits. If so, it also is with fewer agents boostable."""
        columns = _column_count(self.candidate_sizes.tobytes(), self.units)
        return columns <= MAX_COLUMNS and columns * len(self.base) <= MAX_CELLS

    def require_fit(self) -> None:
        if not self.fits_matrix():
            raise MatrixTooLargeError(
                f"the valuation matrix for {len(self.base):,} agents and {self.units:,} boosts is past the "
                f"limit of {MAX_COLUMNS:,} alternatives or {MAX_CELLS:,} cells. "
                "Use fewer agents or boosts, or a rule that needs no matrix, such as linear-greedy."
            )

    def alternatives(self) -> Bools:
        """Who is boosted in each column of the matrix: agents by alternatives, in dictionary order."""
        self.require_fit()
        among_candidates = _columns(self.candidate_sizes.tobytes(), self.units)
        members = np.zeros((len(self.base), among_candidates.shape[1]), dtype=np.bool_)
        members[self.candidates] = among_candidates
        return members

    def matrix(self) -> Floats:
        """The paper's valuation matrix."""
        return np.where(self.alternatives(), self.boosted[:, None], self.base[:, None])

    def column_of(self, chosen: Bools) -> int | None:
        """The column that boosts exactly the chosen, if they are one of the alternatives."""
        matches = np.flatnonzero((self.alternatives() == chosen[:, None]).all(axis=0))
        return int(matches[0]) if len(matches) else None


def _size_groups(packed_sizes: bytes) -> list[tuple[int, list[int]]]:
    """Each size, largest first, with the candidates that have it."""
    sizes = np.frombuffer(packed_sizes, dtype=np.int64)
    return [(int(size), np.flatnonzero(sizes == size).tolist()) for size in np.unique(sizes)[::-1]]


def _maximal_counts(
    groups: list[tuple[int, list[int]]], room: int, smallest_left_out: float = np.inf
) -> Iterator[tuple[int, ...]]:
    """How many to take from each group, in every way that leaves no room for an agent left out."""
    if not groups:
        yield ()
        return
    (size, members), smaller = groups[0], groups[1:]
    smaller_total = sum(other_size * len(others) for other_size, others in smaller)
    for count in range(min(len(members), room // size), -1, -1):
        left_out = size if count < len(members) else smallest_left_out
        if room - count * size - smaller_total >= left_out:
            return
        for rest in _maximal_counts(smaller, room - count * size, left_out):
            yield (count, *rest)


@lru_cache(maxsize=32)
def _column_count(packed_sizes: bytes, units: int) -> int:
    """The number of alternatives. Counting stops once it is past the limit."""
    groups, total = _size_groups(packed_sizes), 0
    for counts in _maximal_counts(groups, units):
        total += prod(comb(len(members), count) for (_, members), count in zip(groups, counts, strict=True))
        if total > MAX_COLUMNS:
            break
    return total


@lru_cache(maxsize=32)
def _columns(packed_sizes: bytes, units: int) -> Bools:
    groups = _size_groups(packed_sizes)
    sets = sorted(
        sorted(chain.from_iterable(parts))
        for counts in _maximal_counts(groups, units)
        for parts in product(*map(combinations, (members for _, members in groups), counts))
    )
    columns = np.zeros((sum(len(members) for _, members in groups), len(sets)), dtype=np.bool_)
    for column, chosen in enumerate(sets):
        columns[chosen, column] = True
    return columns
