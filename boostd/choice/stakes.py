"""Which agents have a stake in which groups."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Floats, Ints
from boostd.choice.checks import checked_indices, checked_units


@dataclass(frozen=True, eq=False)
class Stakes:
    """An agent and a group for each stake. Either may have any number of stakes, or none."""

    agents: Ints
    groups: Ints
    agent_count: int
    group_count: int

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("agent_count", checked_units("agents", self.agent_count))
        store("group_count", checked_units("groups", self.group_count))
        store("agents", checked_indices("the stakes' agents", self.agents, self.agent_count))
        store(
            "groups", checked_indices("the stakes' groups", self.groups, self.group_count, len(self.agents))
        )

    @classmethod
    def one_each(cls, count: int) -> Self:
        return cls(np.arange(count), np.arange(count), count, count)

    @cached_property
    def has_agent_with_several(self) -> bool:
        return bool(np.bincount(self.agents).max(initial=0) > 1)

    def sum_by_group(self, per_stake: NDArray[Any]) -> Floats:
        """From a number or a row for each stake, the same for each group."""
        return _sums(self.groups, self.group_count, per_stake)

    def sum_by_agent(self, per_stake: NDArray[Any]) -> Floats:
        return _sums(self.agents, self.agent_count, per_stake)


def _sums(owners: Ints, count: int, amounts: NDArray[Any]) -> Floats:
    if amounts.ndim == 1:
        return np.bincount(owners, amounts, count).astype(np.float64, copy=False)
    width = amounts.shape[1]
    if len(owners) < 500:  # one call is quicker than one for each column
        cells = (owners + count * np.arange(width)[:, None]).ravel()
        return _sums(cells, count * width, amounts.T.ravel()).reshape(width, count).T
    return np.array([np.bincount(owners, column, count) for column in amounts.T], dtype=np.float64).T
