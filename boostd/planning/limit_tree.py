"""How limits nest over the hosts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

BUDGET = "budget"
"""The name of the limit at the root."""


@dataclass(frozen=True)
class LimitTree:
    """A limit is known by its index. The first is the budget, and a parent comes before its children."""

    names: Sequence[str] = (BUDGET,)
    parents: Sequence[int] = (-1,)
    innermost: Mapping[str, int] = field(default_factory=dict)
    """By host. One that is absent is under the budget alone."""

    def above(self, host: str) -> Iterator[int]:
        """Every limit that the host is under, from the innermost out."""
        index = self.innermost.get(host, 0)
        while index >= 0:
            yield index
            index = self.parents[index]

    def totals(self, watts_by_host: Mapping[str, float]) -> list[float]:
        totals = [0.0] * len(self.names)
        for host, watts in watts_by_host.items():
            totals[self.innermost.get(host, 0)] += watts
        for index in range(len(totals) - 1, 0, -1):
            totals[self.parents[index]] += totals[index]
        return totals
