"""How limits nest. Limit 0 is the root, and every other comes after its parent."""

from functools import cached_property, lru_cache

import numpy as np

from boostd.arrays import Bools, Ints


class Tree:
    def __init__(self, parents: Ints) -> None:
        self.parents = parents
        self.is_flat = len(parents) == 1
        self.levels: list[Ints] = []
        """The limits at each depth below the root."""
        is_above = np.arange(len(parents)) == 0
        while (is_above := is_above[parents] & (parents >= 0)).any():
            self.levels.append(is_above.nonzero()[0])

    @cached_property
    def paths(self) -> Ints:
        """Depths by limits: the way from the root down to each limit, and then -1."""
        paths = np.full((len(self.levels) + 1, len(self.parents)), -1)
        paths[0, 0] = 0
        for depth, level in enumerate(self.levels, start=1):
            paths[:, level] = paths[:, self.parents[level]]
            paths[depth, level] = level
        return paths

    def totals(self, limits: Ints, amounts: Ints) -> Ints:
        """The sum under each limit, of amounts that fall directly under `limits`."""
        if self.is_flat:
            return np.array([amounts.sum()])
        totals = np.zeros_like(self.parents)
        np.add.at(totals, limits, amounts)
        for level in reversed(self.levels):
            np.add.at(totals, self.parents[level], totals[level])
        return totals

    def least_on_path(self, amounts: Ints) -> Ints:
        """For each limit, the least of its own amount and those of the limits above it."""
        least = amounts.copy()
        for level in self.levels:
            least[level] = np.minimum(least[level], least[self.parents[level]])
        return least

    def nearest(self, is_marked: Bools) -> Ints:
        """For each limit, the innermost marked one on its path, or else the root."""
        nearest = np.zeros_like(self.parents)
        for level in self.levels:
            nearest[level] = np.where(is_marked[level], level, nearest[self.parents[level]])
        return nearest

    def keeping(self, is_kept: Bools) -> tuple["Tree", Ints]:
        """The tree of the kept limits, which include the root, and what stands for each limit in it."""
        places = (is_kept.cumsum() - 1)[self.nearest(is_kept)]
        parents = places[self.parents[is_kept]]
        parents[0] = -1
        return tree_of(parents), places


def tree_of(parents: Ints) -> Tree:
    """Cached, since limits nest the same way round after round."""
    return _unpacked(parents.tobytes())


@lru_cache(maxsize=64)
def _unpacked(parents: bytes) -> Tree:
    return Tree(np.frombuffer(parents, dtype=np.int64))


FLAT = Tree(np.array([-1]))
