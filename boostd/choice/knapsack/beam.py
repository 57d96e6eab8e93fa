"""Rungs for the largest groups, where rounding them costs the most, by a beam search.

They are placed one at a time, largest first. Each partial choice is judged by its own scores, plus what the
relaxation makes of all the other groups with the units that are left. That is the area under their demand for
units as the price falls, with the demand under each limit cut off at what is spare there.

Arrays of scores here are rungs by groups, or by branches.
"""

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.tree import Tree

_MOST_GROUPS = 32
_MOST_WIDTH = 24
_PRICES = 32
_CELLS = 4_000_000


def is_affordable(knapsack: Knapsack) -> bool:
    return knapsack.costs.size * _PRICES <= _CELLS and _width(knapsack) > 0


def place_largest(
    scores: Floats, branch_scores: Floats, knapsack: Knapsack, rungs: Ints
) -> tuple[Ints, Ints]:
    """New rungs, and the groups that they are for. Smaller groups that span limits keep their `rungs`."""
    loads, limit_count = knapsack.loads, len(knapsack.capacities)
    largest = (-knapsack.group_costs[-1]).argsort(kind="stable")[:_MOST_GROUPS]
    stays = knapsack.spans.copy()
    stays[largest] = False
    rungs, owners = rungs * stays, knapsack.per_branch(np.arange(len(rungs)))

    prices = _prices(branch_scores, knapsack.costs)
    surpluses = np.array([(branch_scores - price * knapsack.float_costs).max(axis=0) for price in prices]).T
    widths = np.diff(prices)
    demands = -np.diff(surpluses, axis=1) / widths * ~stays[owners, None]
    demand = np.zeros((limit_count, len(widths)))
    np.add.at(demand, knapsack.branch_limits, demands)

    spare, totals, chosen = knapsack.spare(rungs)[None, :], np.zeros(1), np.zeros((1, 0), dtype=np.int64)
    for group in largest:
        np.subtract.at(demand, knapsack.branch_limits[owners == group], demands[owners == group])
        own, top = slice(loads.starts[group], loads.starts[group + 1]), knapsack.tops[group]
        costs = np.zeros((top + 1, limit_count), dtype=np.int64)
        costs[:, loads.limits[own]] = loads.costs[: top + 1, loads.columns[own]]
        has_no_free_step = np.append(costs[1:, 0] > costs[:-1, 0], True)
        earlier, rung = (((spare[:, None] - costs).min(axis=2) >= 0) & has_no_free_step).nonzero()
        spare, totals = spare[earlier] - costs[rung], totals[earlier] + scores[rung, group]
        hopes = totals + _served(demand, spare, knapsack.tree) @ widths
        kept = (-hopes).argsort(kind="stable")[: _width(knapsack)]
        spare, totals, chosen = (
            spare[kept],
            totals[kept],
            np.column_stack([chosen[earlier[kept]], rung[kept]]),
        )
    rungs[largest], stays[largest] = chosen[0], True
    return rungs, stays.nonzero()[0]


def _width(knapsack: Knapsack) -> int:
    """How many partial choices are kept."""
    cells = min(len(knapsack.tops), _MOST_GROUPS) * len(knapsack.costs) * len(knapsack.capacities) * _PRICES
    return min(_CELLS // cells, _MOST_WIDTH)


def _prices(scores: Floats, costs: Ints) -> Floats:
    """From 0 to where nobody wants a unit, closest together where most groups' mean gains for a unit lie."""
    slopes = (scores - scores[0]) / np.maximum(costs, 1)
    slopes = np.sort(slopes[(slopes > 0) & (costs > 0)])
    if not len(slopes):
        return np.array([0.0, 1.0])
    picked = slopes[np.linspace(0, len(slopes) - 1, _PRICES * 3 // 4).astype(np.int64)]
    return np.unique(np.append(np.linspace(0, picked[1], _PRICES // 4), picked))


def _served(demand: Floats, spare: Ints, tree: Tree) -> Floats:
    """For each row of `spare`, the units that the limits let through at each price."""
    inner, served = np.zeros(0, dtype=np.int64), np.zeros((len(spare), 0, demand.shape[1]))
    for level in [*reversed(tree.levels), np.zeros(1, dtype=np.int64)]:
        asked = (
            demand[level] + (tree.parents[inner] == level[:, None]) @ served if len(inner) else demand[level]
        )
        inner, served = level, np.minimum(asked, spare[:, level, None])
    return served[:, 0]
