"""A rung for each group, with the largest total score, such that no limit is passed and no step still fits.

Up to EXACT_CELLS the tables solve this exactly, if no group spans limits. Past that, the relaxation is
rounded. That moves only one break group for each full limit, and then spends fewer units there than the
largest step, S. With D the widest range of one group's scores, the total is thus within D of the best for
each full limit, if scores never fall along a ladder or all steps cost the same. Otherwise, with even steps
under one limit, the last steps can lose up to (S - 1) D, and a rival can gain as much by leaving units
unspent, so it is within 2 S D.
"""

import numpy as np

from boostd.arrays import Ints
from boostd.choice.knapsack.beam import is_affordable, place_largest
from boostd.choice.knapsack.exact import best_of_all, table_cells
from boostd.choice.knapsack.one_step import best_set
from boostd.choice.knapsack.polish import GROUPS_EACH_WAY, polished
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.relaxed import lost_share
from boostd.choice.knapsack.scores import Scores, gains, in_one_tier
from boostd.choice.knapsack.spanning import relax_branches

EXACT_CELLS = 4_000_000
"""The most groups x rungs x units that are solved exactly, with units counted in the costs' common factor.
A limit counts, in the one above it, as a group with a rung for each of its own units.
"""

# As a part of what the units are worth. If more than this may have been lost, the search is run.
_WORTH_A_SEARCH = 1e-3


def best_rungs(scores: Scores, knapsack: Knapsack, negligible: float = 0, *, searches: bool = True) -> Ints:
    """The best alternative, given scores as groups by rungs. The tops must be within reach.

    Past the exact size, no time is spent on a loss below that `negligible` part of what the units are worth.
    """
    has_a_choice = knapsack.group_costs[-1] > 0
    if not has_a_choice.all():
        rungs, groups = knapsack.tops.copy(), has_a_choice.nonzero()[0]
        candidates = knapsack.of_groups(groups, knapsack.capacities)
        rungs[groups] = best_rungs(scores.T.take(groups, axis=1).T, candidates, negligible, searches=searches)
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
    return _near_the_best(scores, knapsack, negligible, searches=searches)


def _near_the_best(scores: Scores, knapsack: Knapsack, negligible: float, *, searches: bool) -> Ints:
    merits = in_one_tier(scores, knapsack.tops)
    relaxed, branch_merits = relax_branches(merits, knapsack)

    def around(rungs: Ints, placed: Ints) -> Ints:
        others = np.delete(np.arange(len(rungs)), placed)
        rest, rungs = knapsack.around(rungs, others).within_reach(), rungs.copy()
        rungs[others] = best_rungs(scores.T.take(others, axis=1).T, rest, negligible, searches=False)
        return knapsack.filled(rungs, merits)

    def lost(rungs: Ints) -> float:
        return lost_share(merits, knapsack, relaxed.prices, rungs)

    if knapsack.branch_groups is None:
        rungs = knapsack.filled(relaxed.rungs, merits)
        if negligible and lost(rungs) < negligible:
            return rungs
        rungs = polished(scores, merits, knapsack, relaxed, rungs)
        searches &= not knapsack.tree.is_flat or len(rungs) > GROUPS_EACH_WAY  # or the table had them all
    else:
        rungs = around(relaxed.rungs, knapsack.spans.nonzero()[0])
    if searches and is_affordable(knapsack) and lost(rungs) > _WORTH_A_SEARCH:
        found = around(*place_largest(merits, branch_merits, knapsack, rungs))
        return found if gains(scores, found, rungs) else rungs
    return rungs
