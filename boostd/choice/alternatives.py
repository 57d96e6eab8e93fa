"""Rounds in which units buy steps, and their alternatives listed as the columns of the paper's matrix."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boostd.arrays import Floats, Ints
from boostd.choice.knapsack import Knapsack, listed
from boostd.errors import InputError

MAX_COLUMNS = 5_000
MAX_CELLS = 1_000_000


class MatrixTooLargeError(InputError):
    """Separable valuations or ladders have too many alternatives to list."""


class Stepped(ABC):
    """Valuations in which each group stands on a rung of its ladder, and `units` buy steps up.

    The alternatives are all the ways to spend the units after which no further step fits.
    """

    units: int
    _units_are: ClassVar[str]

    @abstractmethod
    def levels(self) -> Floats:
        """A row per stake of its value at each rung. The highest that it can reach stands for any above."""

    @property
    @abstractmethod
    def highest_rungs(self) -> Ints:
        """How high each group could go if it had all the units."""

    @property
    @abstractmethod
    def knapsack(self) -> Knapsack: ...

    @property
    @abstractmethod
    def agent_count(self) -> int: ...

    @abstractmethod
    def values_at(self, rungs: Ints) -> Floats:
        """What each agent gets from a rung for each group, or from each column of such rungs."""

    def fits_matrix(self) -> bool:
        """Whether the matrix is within the limits. With even steps, it then also is with fewer to raise."""
        return self._listed is not None

    def require_fit(self) -> None:
        if not self.fits_matrix():
            what = self._units_are
            raise MatrixTooLargeError(
                f"the valuation matrix for {self.agent_count:,} agents and {self.units:,} {what} is "
                f"past the limit of {MAX_COLUMNS:,} alternatives or {MAX_CELLS:,} cells. "
                f"Use fewer agents or {what}, or a rule that needs no matrix, such as linear-greedy."
            )

    def listed_rungs(self) -> Ints:
        """Groups by alternatives. The first alternative favours the first groups most."""
        self.require_fit()
        assert self._listed is not None
        return self._listed.astype(np.int64)

    def matrix(self) -> Floats:
        """The paper's valuation matrix."""
        return self.values_at(self.listed_rungs())

    def column_of(self, chosen: ArrayLike) -> int | None:
        """The column that has exactly these rungs or boosts, if they are one of the alternatives."""
        matches = np.flatnonzero((np.asarray(chosen) == self.listed_rungs().T).all(axis=1))
        return int(matches[0]) if len(matches) else None

    @cached_property
    def _listed(self) -> NDArray[Any] | None:
        rows = max(self.agent_count, len(self.highest_rungs), 1)
        return listed(self.knapsack, min(MAX_COLUMNS, MAX_CELLS // rows))


class OwnLadders(Stepped):
    """Each agent is a group by itself, all its steps cost the same, and there is one limit."""

    sizes: Ints | None

    @property
    def agent_count(self) -> int:
        return len(self.highest_rungs)

    @property
    @abstractmethod
    def _rung_count(self) -> int: ...

    @cached_property
    def knapsack(self) -> Knapsack:
        steps = np.minimum(np.arange(self._rung_count)[:, None], self.highest_rungs)
        return Knapsack.flat(
            steps if self.sizes is None else steps * self.sizes, self.highest_rungs, self.units
        )

    def values_at(self, rungs: Ints) -> Floats:
        return self.levels()[np.arange(len(rungs)), rungs.T].T

    @cached_property
    def candidates(self) -> Ints:
        """The agents that could take a step this round."""
        return (self.highest_rungs > 0).nonzero()[0]

    @cached_property
    def candidate_sizes(self) -> Ints:
        if self.sizes is None:
            return np.ones(len(self.candidates), dtype=np.int64)
        return self.sizes[self.candidates]
