"""The linear relaxation of the multiple-choice knapsack under nested limits, rounded down.

At a price for a unit, each group would take the rung with the highest score less its cost. A limit's price is
that at which the groups under it ask for exactly its capacity. All of them but one are then on such a rung;
the one, the break group, lies between two. Limits are priced from the innermost out, and a group pays the
highest price on its path.

Arrays here are rungs by groups, since numpy is quick only along the long side. No group may span limits.
"""

from dataclasses import dataclass

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.knapsack.problem import Knapsack, in_order_of, running_totals


@dataclass(frozen=True, eq=False)
class Relaxed:
    rungs: Ints
    """Within every limit. Further steps may fit."""
    prices: Floats
    """What a unit costs under each limit. Minus infinity where neither it nor any above it is full."""


def relax(scores: Floats, knapsack: Knapsack) -> Relaxed:
    """`scores` are minus infinity past a group's top. Those below a free step are overwritten."""
    tree, costs = knapsack.tree, knapsack.costs.astype(np.float64)
    is_free = (costs[1:] == costs[:-1]) & (scores[1:] > -np.inf)
    for rung in is_free.any(axis=1).nonzero()[0][::-1]:
        np.copyto(scores[rung], scores[rung + 1], where=is_free[rung])

    rungs, prices = knapsack.tops.copy(), np.full(len(tree.parents), -np.inf)
    for path in tree.paths[::-1]:
        limits, spent = path[knapsack.branch_limits], knapsack.costs_at(rungs)
        is_over = tree.totals(knapsack.branch_limits, spent) > knapsack.capacities
        groups = ((limits >= 0) & is_over[limits] & (spent > 0)).nonzero()[0]
        groups = groups[in_order_of(limits[groups])]
        _clear(scores, costs, knapsack.capacities, groups, limits[groups], rungs, prices)
    for level in tree.levels:
        prices[level] = np.maximum(prices[level], prices[tree.parents[level]])
    return Relaxed(rungs, prices)


def _clear(
    scores: Floats, costs: Floats, capacities: Ints, groups: Ints, limits: Ints, rungs: Ints, prices: Floats
) -> None:
    """Set the prices of some limits, none of which is under another, and lower `rungs` to fit them.

    Each group's range of rungs narrows as its limit's price is bisected. A trial price is among the middle
    half of the slopes across the ranges, so that it narrows at least a quarter, whatever the scores' scale.
    """
    count, room = scores.shape[1], capacities.astype(np.float64)
    steps = np.arange(len(scores), dtype=np.min_scalar_type(len(scores)))[:, None]
    low, high = np.zeros_like(groups), rungs[groups]
    low_costs, high_costs = np.zeros(len(groups)), costs.take(high * count + groups)
    scratch = np.empty((2, len(scores) * len(groups)))
    while len(groups):
        slopes = (scores.take(high * count + groups) - scores.take(low * count + groups)) / (
            high_costs - low_costs
        )
        starts = np.diff(limits, prepend=-1).nonzero()[0]
        sizes, each = np.diff(starts, append=len(limits)), limits[starts]
        least, most = np.add.reduceat(low_costs, starts), np.add.reduceat(high_costs, starts)
        unaffordable = np.clip(1 - (room[each] - least) / (most - least), 0.25, 0.75)
        prices[each] = _ranked(slopes, limits, starts + (sizes * unaffordable).astype(np.int64))
        price = prices[limits]

        net, charge = scratch[:, : len(scores) * len(groups)].reshape(2, len(scores), -1)
        np.multiply(costs.take(groups, axis=1, out=charge, mode="clip"), price, out=charge)
        np.subtract(scores.take(groups, axis=1, out=net, mode="clip"), charge, out=net)
        wanted = np.minimum(np.maximum(((net == net.max(axis=0)) * steps).max(axis=0), low), high)
        wanted_costs = costs.take(wanted * count + groups)
        is_tied = (slopes == price) & ((wanted_costs == low_costs) | (wanted_costs == high_costs))
        fewer, more = np.where(is_tied, low, wanted), np.where(is_tied, high, wanted)
        fewer_costs, more_costs = (
            np.where(is_tied, low_costs, wanted_costs),
            np.where(is_tied, high_costs, wanted_costs),
        )

        left = room[each] - np.add.reduceat(fewer_costs, starts)
        too_low = (left < 0).repeat(sizes)
        too_high = (np.add.reduceat(more_costs, starts) <= room[each]).repeat(sizes)
        high, high_costs = np.where(too_low, fewer, high), np.where(too_low, fewer_costs, high_costs)
        low, low_costs = np.where(too_high, more, low), np.where(too_high, more_costs, low_costs)
        is_cleared = ~(too_low | too_high)
        rungs[groups] = np.where(is_cleared, fewer, low)
        if len(tied := (is_cleared & is_tied).nonzero()[0]):
            # Those who like two rungs equally take the higher in turn. The break group goes as far as fits.
            extra = (more_costs - fewer_costs)[tied].astype(np.int64)
            given = np.clip(left.repeat(sizes)[tied] - running_totals(extra, limits[tied]) + extra, 0, extra)
            fit = costs[:, groups[tied]] <= fewer_costs[tied] + given
            rungs[groups[tied]] = np.minimum(fit.sum(axis=0) - 1, more[tied])

        is_open = ~is_cleared & (low_costs < high_costs)
        room[each] -= np.add.reduceat(low_costs * ~is_open, starts)
        kept = is_open.nonzero()[0]
        groups, limits, low, high = groups[kept], limits[kept], low[kept], high[kept]
        low_costs, high_costs = low_costs[kept], high_costs[kept]


def _ranked(slopes: Floats, limits: Ints, places: Ints) -> Floats:
    """The slopes that would be at `places` if each limit's were in order."""
    if len(places) == 1:
        return np.partition(slopes, places[0])[places]
    order = slopes.argsort()
    return slopes[order[in_order_of(limits[order])[places]]]
