"""The relaxation where some groups' costs fall under several limits, which no tree can hold.

Each branch of such a group is given a share of its score, and the limits are priced as if the branches could
choose apart. The shares are then moved towards the branches under dearer limits, so that they come to agree.
The group takes the lowest of its branches' rungs, which must fit.
"""

from dataclasses import replace

import numpy as np

from boostd.arrays import Floats
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.relaxed import RelaxedRungs, relax

_PRICINGS = 2


def relax_branches(scores: Floats, knapsack: Knapsack) -> tuple[RelaxedRungs, Floats]:
    """The relaxation, and each branch's share of the scores. These are rungs by groups, as for `relax`."""
    groups = knapsack.branch_groups
    if groups is None:
        return relax(scores, knapsack), scores
    apart = replace(knapsack, tops=knapsack.tops[groups], branch_groups=None)
    split = knapsack.spans[groups].nonzero()[0]
    owners, costs = groups[split], knapsack.costs.take(split, axis=1)
    is_first = np.diff(owners, prepend=-1) > 0
    starts, places = is_first.nonzero()[0], is_first.cumsum() - 1
    sizes = np.maximum(costs[-1], 1)
    shares, whole = sizes / np.add.reduceat(sizes, starts)[places], scores.take(owners, axis=1)

    branch_scores = scores.take(groups, axis=1)
    branch_scores[:, split] = whole * shares
    for _ in range(_PRICINGS):
        relaxed = relax(branch_scores, apart)
        charges = np.maximum(relaxed.prices, 0)[knapsack.branch_limits[split]] * costs
        net = whole - np.add.reduceat(charges, starts, axis=1)[:, places]
        branch_scores[:, split] = charges + net * shares
        lowest = knapsack.tops.copy()
        np.minimum.at(lowest, groups, relaxed.rungs)
        if (lowest[groups] == relaxed.rungs).all():
            break
    return replace(relaxed, rungs=lowest), branch_scores
