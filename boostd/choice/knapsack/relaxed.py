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
from boostd.choice.knapsack.problem import Knapsack, at_rungs, in_order_of, running_totals

# So many groups' scores stay in the processor's cache.
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class RelaxedRungs:
    rungs: Ints
    """Within every limit. Further steps may fit."""
    prices: Floats
    """What a unit costs under each limit. Minus infinity where neither it nor any above it is full."""


def relax(scores: Floats, knapsack: Knapsack) -> RelaxedRungs:
    """`scores` are minus infinity past a group's top. Those below a free step are overwritten."""
    tree, costs = knapsack.tree, knapsack.costs
    is_free = (costs[1:] == costs[:-1]) & (scores[1:] > -np.inf)
    for rung in is_free.any(axis=1).nonzero()[0][::-1]:
        np.putmask(scores[rung], is_free[rung], scores[rung + 1])

    relaxed = RelaxedRungs(knapsack.tops.copy(), np.full(len(tree.parents), -np.inf))
    for path in tree.paths[::-1]:
        limits, spent = path[knapsack.branch_limits], knapsack.costs_at(relaxed.rungs)
        is_over = tree.totals(knapsack.branch_limits, spent) > knapsack.capacities
        groups = ((limits >= 0) & is_over[limits] & (spent > 0)).nonzero()[0]
        groups = groups[in_order_of(limits[groups])]
        _clear(scores, knapsack, groups, limits[groups], relaxed)
    for level in tree.levels:
        relaxed.prices[level] = np.maximum(relaxed.prices[level], relaxed.prices[tree.parents[level]])
    return relaxed


def lost_share(scores: Floats, knapsack: Knapsack, prices: Floats, rungs: Ints) -> float:
    """The most that these rungs can fall short of the best, as a part of what the units are worth.

    At any prices, nothing beats each group's best net score with the spare units sold, even if groups span.
    """
    prices = np.maximum(prices, 0)
    premiums = prices - np.append(0, prices[knapsack.tree.parents[1:]])
    net = knapsack.float_costs * -prices[knapsack.branch_limits]
    if knapsack.branch_groups is not None:
        net = np.add.reduceat(net, knapsack.branch_groups.searchsorted(np.arange(len(rungs))), axis=1)
    net += scores
    lost = (net.max(axis=0) - at_rungs(net, rungs, np.arange(len(rungs)))).sum()
    lost, worth = float(lost + premiums @ knapsack.spare(rungs)), float(premiums @ knapsack.capacities)
    return lost / worth if worth else np.inf if lost else 0.0


def _clear(scores: Floats, knapsack: Knapsack, groups: Ints, limits: Ints, relaxed: RelaxedRungs) -> None:
    """Set the prices of some limits, none of which is under another, and lower the rungs to fit them.

    Each group's range of rungs narrows as its limit's price is bisected. A trial price is among the middle
    half of the slopes across the ranges, so that it narrows at least a quarter, whatever the scores' scale.
    """
    costs, room, rungs = knapsack.costs, knapsack.capacities.copy(), relaxed.rungs

    def with_costs(some_rungs: Ints) -> Ints:
        return np.array([some_rungs, at_rungs(costs, some_rungs, groups)])

    # These ends of the ranges, and the rungs that are found within them, are two rows: rungs, and costs.
    low, high = np.zeros((2, len(groups)), dtype=np.int64), with_costs(rungs[groups])
    while len(groups):
        slopes = (at_rungs(scores, high[0], groups) - at_rungs(scores, low[0], groups)) / (high[1] - low[1])
        ends = np.append((limits[1:] != limits[:-1]).nonzero()[0] + 1, len(limits))
        starts = np.append(0, ends[:-1])
        sizes, each = ends - starts, limits[starts]
        least, most = np.add.reduceat(low[1], starts), np.add.reduceat(high[1], starts)
        unaffordable = np.minimum(np.maximum(1 - (room[each] - least) / (most - least), 0.25), 0.75)
        relaxed.prices[each] = _ranked(slopes, limits, starts + (sizes * unaffordable).astype(np.int64))
        price = relaxed.prices[each].repeat(sizes)

        fewer = with_costs(
            np.minimum(np.maximum(_wanted(scores, knapsack.float_costs, groups, price), low[0]), high[0])
        )
        tied = ((slopes == price) & ((fewer[1] == low[1]) | (fewer[1] == high[1]))).nonzero()[0]
        more = fewer.copy()
        fewer[:, tied], more[:, tied] = low[:, tied], high[:, tied]
        left = room[each] - np.add.reduceat(fewer[1], starts)
        too_low, too_high = (
            (left < 0).repeat(sizes),
            (np.add.reduceat(more[1], starts) <= room[each]).repeat(sizes),
        )
        is_cleared = ~(too_low | too_high)
        high, low = np.where(too_high, high, fewer), np.where(too_low, low, np.where(too_high, more, fewer))
        rungs[groups] = low[0]
        if len(tied := tied[is_cleared[tied]]):
            # Those who like two rungs equally take the higher in turn. The break group goes as far as fits.
            extra = more[1, tied] - fewer[1, tied]
            given = np.clip(left.repeat(sizes)[tied] - running_totals(extra, limits[tied]) + extra, 0, extra)
            fit = costs[:, groups[tied]] <= fewer[1, tied] + given
            rungs[groups[tied]] = np.minimum(fit.sum(axis=0) - 1, more[0, tied])

        is_open = low[1] < high[1]
        room[each] -= np.add.reduceat(low[1] * ~is_open, starts)
        kept = is_open.nonzero()[0]
        groups, limits, low, high = (
            groups[kept],
            limits[kept],
            low.take(kept, axis=1),
            high.take(kept, axis=1),
        )


def _wanted(scores: Floats, costs: Floats, groups: Ints, prices: Floats) -> Ints:
    """Each group's best rung at its price, or the highest of its best."""
    is_most = 2 * len(groups) > scores.shape[1]
    if is_most:  # picking them out would cost more than doing the rest too
        given, prices = prices, np.zeros(scores.shape[1])
        prices[groups] = given
    wanted = np.empty(len(prices), dtype=np.int64)
    rungs = np.arange(len(scores), dtype=np.min_scalar_type(len(scores)))[:, None]
    for block in _blocks(len(prices)):
        if is_most:
            net = costs[:, block] * -prices[block]
            net += scores[:, block]
        else:
            net = scores.take(groups[block], axis=1) - costs.take(groups[block], axis=1) * prices[block]
        wanted[block] = ((net == net.max(axis=0)) * rungs).max(axis=0)
    return wanted[groups] if is_most else wanted


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]


def _ranked(slopes: Floats, limits: Ints, places: Ints) -> Floats:
    """The slopes that would be at `places` if each limit's were in order."""
    if len(places) == 1:
        return np.partition(slopes, places[0])[places]
    order = slopes.argsort()
    return slopes[order[in_order_of(limits[order])[places]]]
