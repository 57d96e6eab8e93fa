"""How limits nest over the hosts, and what is left under each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

# Sums of caps carry rounding errors far below this.
TOLERANCE_WATTS = 1e-6
BUDGET = "budget"
"""The name of the limit at the root."""


@dataclass(frozen=True)
class LimitTree:
    """A limit is known by its index. The first is the budget, and a parent comes before its children."""

    names: Sequence[str] = (BUDGET,)
    parents: Sequence[int] = (-1,)
    innermost: Mapping[str, int] = field(default_factory=dict)
    """By host. One that is absent is under the budget alone."""

    def above(self, host: str) -> tuple[int, ...]:
        """Every limit that the host is under, from the innermost out."""
        return self._chains[self.innermost.get(host, 0)]

    @cached_property
    def _chains(self) -> list[tuple[int, ...]]:
        chains: list[tuple[int, ...]] = []
        for index, parent in enumerate(self.parents):
            chains.append((index, *(chains[parent] if parent >= 0 else ())))
        return chains

    def totals(self, watts_by_host: Mapping[str, float]) -> list[float]:
        totals = [0.0] * len(self.names)
        for host, watts in watts_by_host.items():
            totals[self.innermost.get(host, 0)] += watts
        for index in range(len(totals) - 1, 0, -1):
            totals[self.parents[index]] += totals[index]
        return totals


@dataclass(frozen=True)
class Ceilings:
    """What the caps may add up to under each limit of a tree."""

    watts: Sequence[float]
    tree: LimitTree = field(default_factory=LimitTree)


class Spare:
    """What is left under each limit.

    Under one that is exceeded, even a cost of zero is refused. The count may hold watts that are not yet
    drawn, such as a base that waits for room, so what adds nothing to it can still raise a cap.
    """

    def __init__(self, ceilings: Ceilings, taken_by_host: Mapping[str, float]) -> None:
        self._tree = ceilings.tree
        taken = self._tree.totals(taken_by_host)
        self._left = [most - used for most, used in zip(ceilings.watts, taken, strict=True)]

    @property
    def watts(self) -> list[float]:
        return [max(0.0, watts) for watts in self._left]

    def take(self, costs: Iterable[tuple[str, float]]) -> bool:
        """All of these hosts' watts, if they fit under every limit; or else none."""
        left: dict[int, float] = {}
        for host, watts in costs:
            for index in self._tree.above(host):
                left[index] = spare_watts = left.get(index, self._left[index]) - watts
                if spare_watts < -TOLERANCE_WATTS:
                    return False
        for index, spare_watts in left.items():
            self._left[index] = spare_watts if spare_watts > 0 else 0.0
        return True
