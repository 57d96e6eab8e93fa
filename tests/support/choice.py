"""Small instances for the rules, and brute force to check them against."""

from itertools import product

import numpy as np

from boostd.choice import GroupLadders, Limits, Round, Separable, Stakes
from boostd.choice.alternatives import Stepped
from boostd.choice.rule import agent_count_of


def names(count):
    return tuple(f"agent{index}" for index in range(count))


def one_round(valuations, accrued=None, **extra):
    if not isinstance(valuations, Stepped):
        valuations = np.array(valuations, dtype=float)
    count = agent_count_of(valuations)
    accrued = np.zeros(count) if accrued is None else np.array(accrued, dtype=float)
    return Round(names(count), valuations, accrued, **extra)


def sparse_amounts(random, *shape, zeros=0.3):
    """Distinct numbers, so that only the zeros tie."""
    return random.uniform(0.1, 10, shape) * (random.random(shape) >= zeros)


def random_boosts(random, count, zeros=0.3):
    """Some agents lose by a boost, some cannot be boosted, and some may never fit."""
    sizes = random.choice(random.integers(1, 6, random.integers(1, 4)), count)
    base, boosted = sparse_amounts(random, 2, count, zeros=zeros)
    return Separable(
        base, boosted, int(random.integers(0, sizes.sum() + 2)), sizes, random.random(count) < 0.85
    )


def random_groups(random, most_groups=6, most_rungs=4, *, spanning=False, one_stake_each=False):
    """Values rise and fall, steps are uneven or free, and limits of any depth may be empty or never bind."""
    groups, rungs, limits = (random.integers(1, most + 1) for most in (most_groups, most_rungs, 5))
    agents, rungs = random.integers(1, 9), max(rungs, random.integers(1, most_rungs + 1))
    holders = np.arange(agents) if one_stake_each else random.integers(0, agents, random.integers(0, 14))
    stakes = Stakes(holders, random.integers(0, groups, len(holders)), agents, groups)
    cost_groups = np.append(np.arange(groups), random.integers(0, groups, spanning * random.integers(1, 5)))
    steps = random.integers(0, 4, (len(cost_groups), rungs)) * random.choice(
        [1, 1, 2, 7], (len(cost_groups), 1)
    )
    costs, cost_limits = steps.cumsum(axis=1) - steps[:, :1], random.integers(0, limits, len(cost_groups))
    parents = [-1, *(random.integers(0, limit) for limit in range(1, limits))]
    most = _totals(parents, cost_limits, costs[:, -1])
    return GroupLadders(
        sparse_amounts(random, len(holders), rungs),
        costs,
        Limits((most * random.uniform(0.1, 1.1, limits)).round(), parents),
        stakes,
        constants=sparse_amounts(random, agents, zeros=0.7),
        tops=np.minimum(random.integers(0, 4 * rungs, groups), rungs - 1),
        cost_limits=cost_limits,
        cost_groups=cost_groups,
    )


def generated_groups(count, racks=0, spanning=0.0, *, seed=0, rungs=21, largest=128, large_share=0.2):
    """Ladders like a cluster's, and the agents' weights, which follow size.

    A group has three stakes on average, on S-shaped or concave curves with noise, and one stake in ten is an
    agent's second. Some groups' devices draw less than their rungs. The units buy about half of the steps,
    and `spanning` is the share of the larger groups that lie in two racks.
    """
    random, steps = np.random.default_rng([count, seed]), np.arange(rungs)
    large = 2 ** random.integers(1, largest.bit_length(), count)
    devices = np.where(random.random(count) < large_share, large, 1)
    needs = np.where(random.random(count) < 0.3, random.integers(1, rungs, count), rungs)
    content = np.ceil(devices * random.uniform(0.3, 1, count)).astype(int)
    costs = np.minimum(steps, needs[:, None]) * content[:, None] + np.outer(devices - content, steps)

    groups = np.sort(np.append(np.arange(count), random.integers(0, count, 2 * count)))
    agents = random.permutation(np.append(0, np.cumsum(random.random(len(groups) - 1) >= 0.1)))
    stakes, sizes = Stakes(agents, groups, agents.max() + 1, count), (devices / np.bincount(groups))[groups]
    weights, heights = stakes.sum_by_agent(sizes), (costs / devices[:, None])[groups] / (rungs - 1)
    knee, width = random.uniform(-0.3, 0.7, (len(groups), 1)), random.uniform(0.05, 0.4, (len(groups), 1))
    values = 1 + 2 / (1 + np.exp((knee - heights) / width)) + random.normal(0, 0.01, heights.shape)
    values = np.maximum.accumulate(values, axis=1) * (sizes / weights[agents])[:, None]

    units, wide = (
        int(0.47 * costs[:, -1].sum()),
        np.flatnonzero((devices > 1) & (random.random(count) < spanning)),
    )
    if not racks:
        return GroupLadders(values, costs, units, stakes), weights
    elsewhere = (costs[wide] * random.uniform(0.2, 0.8, (len(wide), 1))).astype(int)
    costs[wide] -= elsewhere
    costs, homes = np.vstack([costs, elsewhere]), random.integers(0, racks, count)
    homes = np.append(homes, (homes[wide] + random.integers(1, racks, len(wide))) % racks)
    capacities = np.bincount(homes, costs[:, -1], racks) * random.uniform(0.3, 0.8, racks)
    limits = Limits(np.append(units, capacities.round()), [-1] + [0] * racks)
    spans = {"cost_limits": 1 + homes, "cost_groups": np.append(np.arange(count), wide)}
    return GroupLadders(values, costs, limits, stakes, tops=np.full(count, rungs - 1), **spans), weights


def _totals(parents, limits, amounts):
    totals = np.bincount(limits, amounts, len(parents))
    for limit in range(len(parents) - 1, 0, -1):
        totals[parents[limit]] += totals[limit]
    return totals


def passed_limits(ladders, rungs):
    costs = ladders.costs[np.arange(len(ladders.costs)), rungs[ladders.cost_groups]]
    spent = _totals(ladders.limits.parents, ladders.cost_limits, costs)
    return np.flatnonzero(spent > ladders.limits.capacities).tolist()


def is_an_alternative_of_groups(ladders, rungs):
    if (rungs < 0).any() or (rungs > ladders.tops).any() or passed_limits(ladders, rungs):
        return False
    below_top = np.flatnonzero(rungs < ladders.tops)
    return all(passed_limits(ladders, rungs + (np.arange(len(rungs)) == group)) for group in below_top)


def maximal_sets(sizes, units, boostable):
    for flags in product([True, False], repeat=len(sizes)):
        chosen = np.array(flags)
        spare = units - sizes[chosen].sum()
        if spare >= 0 and boostable[chosen].all() and (sizes[boostable & ~chosen] > spare).all():
            yield chosen


def every_outcome(rounds):
    """The utilities from every sequence of choices, a column each."""
    matrices = [each.matrix() if isinstance(each, Separable) else each for each in rounds]
    outcomes = matrices[0]
    for matrix in matrices[1:]:
        outcomes = (outcomes[:, :, None] + matrix[:, None, :]).reshape(len(matrix), -1)
    return outcomes
