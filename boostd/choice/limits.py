"""Limits that nest: a tree of capacities, in whole units."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from boostd.arrays import Ints
from boostd.choice.checks import as_floats, checked_whole
from boostd.choice.knapsack.problem import NEVER
from boostd.choice.knapsack.tree import Tree, tree_of
from boostd.errors import InputError

MAX_DEPTH = 32


@dataclass(frozen=True, eq=False)
class Limits:
    """What is spent under a limit is also spent under its parent. Units that one cannot use go to another."""

    capacities: Ints
    parents: Ints
    """Limit 0 is the root, whose parent is -1. Every other limit comes after its parent."""

    def __post_init__(self) -> None:
        store, parents = partial(object.__setattr__, self), as_floats("parents", self.parents)
        if parents.ndim != 1 or parents[:1].tolist() != [-1]:
            raise InputError("parents: give one for each limit, and first -1 for the root.")
        store(
            "capacities", np.minimum(checked_whole("capacities", self.capacities, parents.shape), NEVER - 1)
        )
        store("parents", np.append(-1, checked_whole("parents after the root's", parents[1:])))
        if len(late := (self.parents >= np.arange(len(parents))).nonzero()[0]):
            raise InputError(f"parents: limit {late[0]} is not after its parent. Put outer limits first.")
        if len(self.tree.levels) >= MAX_DEPTH:
            raise InputError(f"parents: the limits nest too deep. Give at most {MAX_DEPTH} levels.")

    @cached_property
    def tree(self) -> Tree:
        return tree_of(self.parents)
