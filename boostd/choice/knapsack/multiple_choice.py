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
from boostd.choice.knapsack.exact import best_of_all, table_cells
from boostd.choice.knapsack.one_step import best_set
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.rounding import rounded
from boostd.choice.knapsack.scores import Scores
from boostd.choice.knapsack.spanning import with_spanning

EXACT_CELLS = 4_000_000
"""The most groups x rungs x units that are solved exactly, with units counted in the costs' common factor.
A limit counts, in the one above it, as a group with a rung for each of its own units.
"""


def best_rungs(scores: Scores, knapsack: Knapsack) -> Ints:
    """The best alternative, given scores as groups by rungs. The tops must be within reach."""
    has_a_choice = knapsack.group_costs[-1] > 0
    if has_a_choice.all():
        return _among_candidates(scores, knapsack)
    rungs, groups = knapsack.tops.copy(), has_a_choice.nonzero()[0]
    candidates = knapsack.of_groups(groups, knapsack.capacities)
    rungs[groups] = _among_candidates(scores.T.take(groups, axis=1).T, candidates)
    return rungs


def _among_candidates(scores: Scores, knapsack: Knapsack) -> Ints:
    knapsack = knapsack.without_idle_limits()
    if knapsack.tree.is_flat:
        units = int(knapsack.capacities[0])
        if knapsack.costs[-1].sum() <= units:
            return knapsack.tops.copy()
        if scores.shape[1] == 2 or knapsack.tops.max() == 1:
            return best_set(scores[:, 1] - scores[:, 0], knapsack.costs[1], units).astype(np.int64)
    if knapsack.branch_groups is not None:
        return with_spanning(scores, knapsack, best_rungs)
    knapsack = knapsack.in_largest_units()
    if table_cells(knapsack, knapsack.capacities) <= EXACT_CELLS:
        return best_of_all(scores, knapsack)
    return rounded(scores, knapsack)
