"""A rung for each group, with the largest total score, such that no limit is passed and no step still fits.

Up to EXACT_CELLS the tables solve this exactly, if no group spans limits. Past that, the relaxation is
rounded. That moves only one break group for each full limit, and then spends fewer units there than the
largest step, S. With D the widest range of one group's scores, the total is thus within D of the best for
each full limit, if scores never fall along a ladder or all steps cost the same. Otherwise, with even steps
under one limit, the last steps can lose up to (S - 1) D, and a rival can gain as much by leaving units
unspent, so it is within 2 S D.
"""

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.knapsack.beam import is_affordable, place_largest
from boostd.choice.knapsack.exact import best_of_all, table_cells
from boostd.choice.knapsack.one_step import best_set
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.rounding import GROUPS_EACH_WAY, rounded
from boostd.choice.knapsack.scores import Scores, gains, in_one_tier
from boostd.choice.knapsack.spanning import relax_branches

EXACT_CELLS = 4_000_000
"""The most groups x rungs x units that are solved exactly, with units counted in the costs' common factor.
A limit counts, in the one above it, as a group with a rung for each of its own units.
"""

# As a part of the sum of the groups' ranges of scores. If rounding may have lost more, the search is run.
_NEGLIGIBLE_LOSS = 5e-4


def best_rungs(scores: Scores, knapsack: Knapsack, *, searches: bool = True) -> Ints:
    """The best alternative, given scores as groups by rungs. The tops must be within reach."""
    has_a_choice = knapsack.group_costs[-1] > 0
    if not has_a_choice.all():
        rungs, groups = knapsack.tops.copy(), has_a_choice.nonzero()[0]
        candidates = knapsack.of_groups(groups, knapsack.capacities)
        rungs[groups] = best_rungs(scores.T.take(groups, axis=1).T, candidates, searches=searches)
        return rungs

    knapsack = knapsack.without_idle_limits()
    if knapsack.tree.is_flat:
        units = int(knapsack.capacities[0])
        if knapsack.costs[-1].sum() <= units:
            return knapsack.tops.copy()
        if scores.shape[1] == 2 or knapsack.tops.max() == 1:
            return best_set(scores[:, 1] - scores[:, 0], knapsack.costs[1], units).astype(np.int64)
    knapsack = knapsack.in_largest_units()
    if knapsack.branch_groups is None and table_cells(knapsack, knapsack.capacities) <= EXACT_CELLS:
        return best_of_all(scores, knapsack)
    return _near_the_best(scores, knapsack, searches=searches)


def _near_the_best(scores: Scores, knapsack: Knapsack, *, searches: bool) -> Ints:
    merits = in_one_tier(scores, knapsack.tops)
    relaxed, branch_merits = relax_branches(merits, knapsack)

    def around(rungs: Ints, placed: Ints) -> Ints:
        others = np.delete(np.arange(len(rungs)), placed)
        rest, rungs = knapsack.around(rungs, others).within_reach(), rungs.copy()
        rungs[others] = best_rungs(scores.T.take(others, axis=1).T, rest, searches=False)
        return knapsack.filled(rungs, merits)

    if knapsack.branch_groups is None:
        rungs = rounded(scores, merits, knapsack, relaxed)
        searches &= not knapsack.tree.is_flat or len(rungs) > GROUPS_EACH_WAY  # or the table had them all
    else:
        rungs = around(relaxed.rungs, knapsack.spans.nonzero()[0])
    if searches and is_affordable(knapsack) and _may_have_lost_much(merits, knapsack, relaxed.prices, rungs):
        found = around(*place_largest(merits, branch_merits, knapsack, rungs))
        return found if gains(scores, found, rungs) else rungs
    return rungs


def _may_have_lost_much(merits: Floats, knapsack: Knapsack, prices: Floats, rungs: Ints) -> bool:
    """At any prices, no alternative beats each group's best net score with the spare units sold."""
    prices, loads = np.maximum(prices, 0), knapsack.loads
    premiums = prices - np.append(0, prices[knapsack.tree.parents[1:]])
    net = merits - np.add.reduceat(
        loads.costs[:, loads.columns] * premiums[loads.limits], loads.starts[:-1], axis=1
    )
    lost = (net.max(axis=0) - net[rungs, np.arange(len(rungs))]).sum() + premiums @ knapsack.spare(rungs)
    return bool(lost > -_NEGLIGIBLE_LOSS * merits.min(axis=0, initial=0, where=merits > -np.inf).sum())
