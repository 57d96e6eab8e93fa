"""Listing the alternatives of a knapsack, or finding quickly that there are too many."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Bools, Ints
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.tree import tree_of

# With uneven steps or nested limits, some beginnings lead to no alternative. This many may be held for each.
_BEGINNINGS_PER_ALTERNATIVE = 8
_MOST_CACHED_CELLS = 20_000


def listed(knapsack: Knapsack, most: int) -> NDArray[Any] | None:
    """Groups by alternatives, or None past `most`. The first alternative favours the first groups most."""
    if knapsack.costs.size > _MOST_CACHED_CELLS:
        return _listed(knapsack, most)
    branch_groups = knapsack.per_branch(np.arange(len(knapsack.tops)))
    arrays = knapsack.tops, knapsack.capacities, knapsack.tree.parents, knapsack.branch_limits, branch_groups
    return _cached(tuple(each.tobytes() for each in (knapsack.costs, *arrays)), len(knapsack.costs), most)


@lru_cache(maxsize=32)
def _cached(packed: tuple[bytes, ...], rung_count: int, most: int) -> NDArray[Any] | None:
    costs, tops, capacities, parents, limits, groups = (np.frombuffer(each, np.int64) for each in packed)
    spanning = groups if len(groups) > len(tops) else None
    costs = costs.reshape(rung_count, len(limits))
    return _listed(Knapsack(costs, tops, capacities, tree_of(parents), limits, spanning), most)


def _listed(knapsack: Knapsack, most: int) -> NDArray[Any] | None:
    small = np.min_scalar_type(len(knapsack.costs))
    if (knapsack.spare(knapsack.tops) >= 0).all():
        return knapsack.tops.astype(small)[:, None] if most else None
    if (found := _search(knapsack.without_idle_limits(), most * _BEGINNINGS_PER_ALTERNATIVE)) is None:
        return None
    return found[:, np.lexsort(found[::-1])[::-1]] if found.shape[1] <= most else None


def _search(knapsack: Knapsack, most_beginnings: int) -> NDArray[Any] | None:
    """Extend every beginning by one group at a time, those with the largest steps first."""
    loads, largest_steps = knapsack.loads, np.diff(knapsack.group_costs, axis=0).max(axis=0)
    order = (-largest_steps).argsort(kind="stable")
    order = order[knapsack.tops[order] > 0]
    spare, to_come, trail = knapsack.capacities[None, :], knapsack.spent(knapsack.tops), []
    for group in order:
        limits, costs = _loads_of(knapsack, group)
        to_come[limits] -= costs[-1]
        left = spare[:, None, limits] - costs
        possible: Bools = left.min(axis=2) >= 0
        # Below its top, its next step must not still fit with all later groups at their tops.
        possible[:, :-1] &= (np.diff(costs, axis=0) > np.maximum(left[:, :-1] - to_come[limits], 0)).any(
            axis=2
        )
        if np.count_nonzero(possible) > most_beginnings:
            return None
        earlier, rungs = possible.nonzero()
        spare = spare[earlier]
        spare[:, limits] = left[earlier, rungs]
        trail.append((earlier, rungs))

    found = np.zeros((len(knapsack.tops), len(spare)), dtype=np.min_scalar_type(len(loads.costs)))
    places = np.arange(len(spare))
    is_full: Bools = np.ones(len(spare), dtype=np.bool_)
    for group, (earlier, rungs) in zip(order[::-1], trail[::-1], strict=True):
        found[group], places = rungs[places], earlier[places]
        limits, costs = _loads_of(knapsack, group)
        steps = np.diff(costs, axis=0, append=costs[-1:])[found[group]]
        is_full &= (found[group] == knapsack.tops[group]) | (steps > spare[:, limits]).any(axis=1)
    return found[:, is_full]


def _loads_of(knapsack: Knapsack, group: int) -> tuple[Ints, Ints]:
    """The limits over a group, and its costs under them: rungs by limits."""
    loads = knapsack.loads
    own = slice(loads.starts[group], loads.starts[group + 1])
    return loads.limits[own], loads.costs[: knapsack.tops[group] + 1, loads.columns[own]]
