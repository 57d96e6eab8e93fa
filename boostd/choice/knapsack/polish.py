"""Winning back what the rounding of the relaxation has lost.

The exact tables choose again for the groups that are nearest to a change, at each of the few limits where
rounding lost the most.
"""

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.knapsack.exact import best_change, table_cells
from boostd.choice.knapsack.problem import NEVER, Knapsack, at_rungs
from boostd.choice.knapsack.relaxed import RelaxedRungs
from boostd.choice.knapsack.scores import Scores

GROUPS_EACH_WAY = 24
_NEAR_CELLS = 2_000_000
_MOST_LIMITS = 4
# In a large knapsack one limit is a small part of the whole, so fewer are worth the time.
_GROUPS_TIMES_LIMITS = 4_000


def polished(scores: Scores, merits: Floats, knapsack: Knapsack, relaxed: RelaxedRungs, rungs: Ints) -> Ints:
    """`merits` are the scores in one tier. No group may span limits."""
    rungs, tree = rungs.copy(), knapsack.tree

    # A group belongs to the limit that sets its price.
    prices = np.where(relaxed.prices > -np.inf, relaxed.prices, 0)
    is_dearer = relaxed.prices > np.append(-np.inf, relaxed.prices[tree.parents[1:]])
    setters = tree.nearest(is_dearer)
    homes = setters[knapsack.branch_limits]
    losses = _losses_by_changing(merits, knapsack, prices[knapsack.branch_limits], rungs)

    premiums = prices - np.append(0, prices[tree.parents[1:]])
    lost = premiums * knapsack.spare(rungs) - np.bincount(homes, losses.min(axis=0).clip(max=0), len(prices))
    worst = [limit for limit in (-lost).argsort(kind="stable") if is_dearer[limit]]
    worst = worst[: max(_GROUPS_TIMES_LIMITS // len(rungs), 1)][:_MOST_LIMITS]
    for limit in worst:
        near = _nearest(losses, homes == limit, GROUPS_EACH_WAY)
        if limit and is_dearer[outer := setters[tree.parents[limit]]]:
            near = np.union1d(near, _nearest(losses, homes == outer, GROUPS_EACH_WAY // 4))
        if len(near):
            rungs[near] = _chosen_again(scores, knapsack, rungs, near, _NEAR_CELLS // len(worst))
    return rungs


def _losses_by_changing(merits: Floats, knapsack: Knapsack, prices: Floats, rungs: Ints) -> Floats:
    """The least that each group would lose at its price by spending more, and by spending less."""
    net, groups = prices * knapsack.float_costs, np.arange(len(rungs))
    np.subtract(merits, net, out=net)
    first_as_dear = (knapsack.costs < knapsack.costs_at(rungs)).sum(axis=0, dtype=np.int32).astype(np.int64)
    best_beyond, losses = np.empty_like(net), []
    for way, edge in ((-1, rungs), (1, first_as_dear)):
        best, rows = best_beyond[::way], net[::way]
        best[0] = -np.inf
        for rung in range(1, len(rows)):
            np.maximum(best[rung - 1], rows[rung - 1], out=best[rung])
        losses.append(at_rungs(net, rungs, groups) - at_rungs(best_beyond, edge, groups))
    return np.array(losses)


def _nearest(losses: Floats, among: Bools, count: int) -> Ints:
    groups = among.nonzero()[0]
    if len(groups) <= count:
        return groups
    return np.unique(groups[np.argpartition(losses.take(groups, axis=1), count - 1, axis=1)[:, :count]])


def _chosen_again(scores: Scores, knapsack: Knapsack, rungs: Ints, near: Ints, cells: int) -> Ints:
    """The best rungs for the near groups, such that the limit that stops each of the others still does."""
    binding, most_spare = knapsack.binding_limits(rungs), np.full(len(knapsack.capacities), NEVER)
    binding[near] = -1
    others = (binding >= 0).nonzero()[0]
    steps = knapsack.costs[rungs[others] + 1, others] - knapsack.costs[rungs[others], others]
    np.minimum.at(most_spare, binding[others], steps - 1)

    is_kept = knapsack.tree.totals(knapsack.branch_limits[near], np.ones_like(near)) > 0
    few = knapsack.around(rungs, near).keeping(is_kept)
    reach = min(4 * int(knapsack.costs[-1].max()), cells // (2 * few.costs.size))
    while table_cells(few, np.full(len(few.capacities), 2 * reach)) > cells:
        reach = reach * 3 // 4
    return best_change(scores[near], few, rungs[near], most_spare[is_kept], reach)
