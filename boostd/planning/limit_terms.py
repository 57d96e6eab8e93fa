"""The limits that an operator sets under the budget, and the tree that they make over some hosts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations as pairs

from boostd.errors import Fault
from boostd.planning.host_patterns import combinations, matches
from boostd.planning.limit_tree import BUDGET, LimitTree
from boostd.planning.reports import FrozenModel


class LimitTerms(FrozenModel):
    name: str
    hosts: tuple[str, ...] = ("*",)
    each: bool = False
    """It holds for each of those hosts by itself."""
    watts: float
    other_watts: float = 0
    """The allowance for all that boostd does not cap. The devices get the rest."""
    has_meter: bool = False

    def label(self, host: str) -> str:
        """The name of the limit that this host is under. No name that an operator gives holds a slash."""
        return f"{self.name}/{host}" if self.each else self.name


def limit_of(label: str) -> str:
    return label.partition("/")[0]


def nesting_faults(limits: Sequence[LimitTerms]) -> Iterator[Fault]:
    """Raises InputError if the patterns are too many to compare."""
    for name, count in Counter([BUDGET, *(limit.name for limit in limits)]).items():
        if count > 1:
            other = "budget_watts, the limit over all the others," if name == BUDGET else "another limit"
            yield Fault("config", f'limit "{name}"', f"{other} has this name. Rename it.")
    shared = [limit for limit in limits if not limit.each]
    found = _combinations(tuple(limit.hosts for limit in shared))
    for first, second in sorted({pair for together in found for pair in pairs(sorted(together), 2)}):
        names = {(first in together, second in together): name for together, name in found.items()}
        if (True, False) in names and (False, True) in names:
            message = (
                f'it overlaps limit "{shared[second].name}", and neither lies inside the other: a host named '
                f"{names[True, True]} would be under both, {names[True, False]} under this one alone, and "
                f"{names[False, True]} under that one alone. Change their hosts, so that they nest "
                "or are apart."
            )
            yield Fault("config", f'limit "{shared[first].name}"', message)


@lru_cache(maxsize=4)
def nest(limits: tuple[LimitTerms, ...], hosts: frozenset[str]) -> LimitTree:
    """A limit that holds none of the hosts is left out. HOST/MACHINE is where HOST is."""
    ordered = _outermost_first(limits)
    places, parents, innermost = {BUDGET: 0}, [-1], {}
    for host in sorted(hosts) if limits else ():
        parent = 0
        for limit in ordered:
            if matches(host.partition("/")[0], limit.hosts):
                if (label := limit.label(host)) not in places:
                    places[label] = len(parents)
                    parents.append(parent)
                parent = places[label]
        innermost[host] = parent
    return LimitTree(tuple(places), tuple(parents), innermost)


def _outermost_first(limits: Sequence[LimitTerms]) -> list[LimitTerms]:
    shared = [limit for limit in limits if not limit.each]
    reach = Counter(
        index for together in _combinations(tuple(one.hosts for one in shared)) for index in together
    )
    order = sorted(range(len(shared)), key=lambda index: (-reach[index], -shared[index].watts))
    return [*(shared[index] for index in order), *(limit for limit in limits if limit.each)]


_combinations = lru_cache(maxsize=4)(combinations)
