"""Groups whose costs fall under several limits, which no table over the tree can hold.

Each branch of such a group is given a share of its score, and the relaxation prices the limits as if the
branches could choose apart. The shares are then moved towards the branches under dearer limits, so that they
come to agree. The group takes the lowest of its branches' rungs, which must fit, and the other groups are
chosen around it. In a small knapsack, the spanning groups' next best rungs are tried as well.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.knapsack.problem import Knapsack
from boostd.choice.knapsack.relaxed import relax
from boostd.choice.knapsack.scores import Scores, gains, in_one_tier

_PRICINGS = 4
_MOST_TRIALS = 8
_GROUPS_IN_ALL_TRIALS = 2_000


def with_spanning(scores: Scores, knapsack: Knapsack, solve: Callable[[Scores, Knapsack], Ints]) -> Ints:
    """`solve` chooses for a knapsack in which no group spans limits."""
    merits, branch_counts = (
        in_one_tier(scores, knapsack.tops),
        np.bincount(knapsack.per_branch(np.arange(len(scores)))),
    )
    spanning, others = (branch_counts > 1).nonzero()[0], (branch_counts == 1).nonzero()[0]

    def around(rungs: Ints) -> Ints | None:
        rungs = rungs.copy()
        rungs[others] = 0
        if (spare := knapsack.spare(rungs)).min() < 0:
            return None
        rungs[others] = solve(scores[others], knapsack.of_groups(others, spare).within_reach())
        return knapsack.filled(rungs, merits)

    agreed, net = _priced(merits, knapsack)
    best = around(agreed)
    assert best is not None, "the lowest rung of its branches fits"
    losses = net[best[spanning], spanning] - net[:, spanning]
    losses[best[spanning], np.arange(len(spanning))] = np.inf
    for cell in losses.argsort(axis=None)[: min(_MOST_TRIALS, _GROUPS_IN_ALL_TRIALS // len(scores))]:
        if losses.flat[cell] < np.inf:
            trial = best.copy()
            trial[spanning[cell % len(spanning)]] = cell // len(spanning)
            if (found := around(trial)) is not None and gains(scores, found, best):
                best = found
    return best


def _priced(merits: Floats, knapsack: Knapsack) -> tuple[Ints, Floats]:
    """Rungs that fit, and each rung's score less its cost at the last prices."""
    groups = knapsack.per_branch(np.arange(len(knapsack.tops)))
    starts = np.diff(groups, prepend=-1).nonzero()[0]
    apart = replace(knapsack, tops=knapsack.tops[groups], branch_groups=None)
    sizes = knapsack.costs[-1] + 1e-9
    shares = sizes / np.add.reduceat(sizes, starts)[groups]
    net, charges = merits, np.zeros(knapsack.costs.shape)
    for _ in range(_PRICINGS):
        relaxed = relax(charges + net[:, groups] * shares, apart)
        charges = np.maximum(relaxed.prices, 0)[knapsack.branch_limits] * knapsack.costs
        net = merits - np.add.reduceat(charges, starts, axis=1)
        lowest = np.minimum.reduceat(relaxed.rungs, starts)
        if (lowest[groups] == relaxed.rungs).all():
            break
    return lowest, net
