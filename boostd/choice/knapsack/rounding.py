"""An alternative of a knapsack that is too large for the exact tables, by way of the relaxation.

The relaxation is rounded down and filled. The exact tables then choose again for the groups that are nearest
to a change, at each of the few limits where rounding lost the most.
"""

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.knapsack.exact import best_change, table_cells
from boostd.choice.knapsack.problem import NEVER, Knapsack
from boostd.choice.knapsack.relaxed import relax
from boostd.choice.knapsack.scores import Scores, in_one_tier

_GROUPS_EACH_WAY = 24
_NEAR_CELLS = 2_000_000
_MOST_LIMITS = 4


def rounded(scores: Scores, knapsack: Knapsack) -> Ints:
    merits, tree = in_one_tier(scores, knapsack.tops), knapsack.tree
    relaxed = relax(merits, knapsack)
    rungs = knapsack.filled(relaxed.rungs, merits)

    # A group belongs to the limit that sets its price.
    prices = np.where(relaxed.prices > -np.inf, relaxed.prices, 0)
    is_dearer = relaxed.prices > np.append(-np.inf, relaxed.prices[tree.parents[1:]])
    setters = tree.nearest(is_dearer)
    homes = setters[knapsack.branch_limits]
    merits -= prices[knapsack.branch_limits] * knapsack.costs
    losses = _losses_by_changing(merits, knapsack, rungs)

    premiums = prices - np.append(0, prices[tree.parents[1:]])
    lost = premiums * knapsack.spare(rungs) - np.bincount(homes, losses.min(axis=0).clip(max=0), len(prices))
    worst = [limit for limit in (-lost).argsort(kind="stable") if is_dearer[limit]][:_MOST_LIMITS]
    for limit in worst:
        near = _nearest(losses, homes == limit, _GROUPS_EACH_WAY)
        if limit and is_dearer[outer := setters[tree.parents[limit]]]:
            near = np.union1d(near, _nearest(losses, homes == outer, _GROUPS_EACH_WAY // 4))
        if len(near):
            rungs[near] = _chosen_again(scores, knapsack, rungs, near, _NEAR_CELLS // len(worst))
    return rungs


def _losses_by_changing(net_scores: Floats, knapsack: Knapsack, rungs: Ints) -> Floats:
    """The least that each group would lose at its price by spending more, and by spending less."""
    now, costs = net_scores[rungs, np.arange(len(rungs))], knapsack.costs_at(rungs)
    ways = (knapsack.costs > costs, knapsack.costs < costs)
    return np.array([now - np.where(way, net_scores, -np.inf).max(axis=0) for way in ways])


def _nearest(losses: Floats, among: Bools, count: int) -> Ints:
    groups = among.nonzero()[0]
    if len(groups) <= count:
        return groups
    return np.unique(groups[np.argpartition(losses[:, groups], count - 1, axis=1)[:, :count]])


def _chosen_again(scores: Scores, knapsack: Knapsack, rungs: Ints, near: Ints, cells: int) -> Ints:
    """The best rungs for the near groups, such that the limit that stops each of the others still does."""
    binding, most_spare = knapsack.binding_limits(rungs), np.full(len(knapsack.capacities), NEVER)
    binding[near] = -1
    others = (binding >= 0).nonzero()[0]
    steps = knapsack.costs[rungs[others] + 1, others] - knapsack.costs[rungs[others], others]
    np.minimum.at(most_spare, binding[others], steps - 1)

    costs, limits = knapsack.costs_at(rungs)[near], knapsack.branch_limits[near]
    capacities = knapsack.spare(rungs) + knapsack.tree.totals(limits, costs)
    is_kept = knapsack.tree.totals(limits, np.ones_like(near)) > 0
    few = knapsack.of_groups(near, capacities).keeping(is_kept)
    reach = min(4 * int(knapsack.costs[-1].max()), cells // (2 * few.costs.size))
    while table_cells(few, np.full(len(few.capacities), 2 * reach)) > cells:
        reach = reach * 3 // 4
    return best_change(scores[near], few, rungs[near], most_spare[is_kept], reach)
