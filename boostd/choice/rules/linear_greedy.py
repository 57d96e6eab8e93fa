"""LinearGreedy (Algorithm 2): the largest sum of values, each relative to what its agent has accrued."""

from dataclasses import replace

import numpy as np

from boostd.choice.alternatives import Stepped
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.knapsack import in_two_tiers
from boostd.choice.rule import Choice, Round
from boostd.choice.rules.additive import maximise, maximise_over_groups
from boostd.choice.rules.memory import Memoryless

# Accrued utility this far below a round's value counts as none, so that dividing by it cannot overflow.
_NEGLIGIBLE = 1e-200
# Agents with nothing accrued are served first. Their scores are scaled to whole numbers, to tie exactly.
_FIRST_TIER_SCALE = 2.0**32
# Past this it is quicker to score one rung at a time, which stays in the processor's cache.
_MANY_STAKES = 5_000


class LinearGreedy(Memoryless):
    """The paper's bound on delta presumes whole numbers. Here an agent's delta is a vanishing fraction
    of its best value this round, which keeps both Proposition 2 and scale-freeness for any numbers.
    """

    name = "linear-greedy"

    def choose(self, this_round: Round) -> Choice:
        options, weights, by_row = this_round.options, this_round.exponents, this_round.for_options
        best = this_round.best_values
        has_some = this_round.accrued > best * _NEGLIGIBLE
        at_zero = ~has_some & (best > 0)
        accrued, ladders = by_row(np.where(has_some, this_round.accrued, np.inf)), this_round.valuations
        if isinstance(ladders, GroupLadders) and len(options) > _MANY_STAKES and not at_zero.any():
            by_group, divisors, factors = ladders.holders.sum_by_group, accrued[:, 0], by_row(weights)[:, 0]
            scores = np.array([by_group(rung / divisors * factors) for rung in options.T]).T
            return maximise_over_groups(this_round, ladders, scores)
        relative = options / accrued
        relative *= by_row(weights)
        if not at_zero.any():
            return maximise(this_round, relative)

        relative_weights = np.where(at_zero, weights, 0) / weights[at_zero].max()
        first = options / by_row(np.where(at_zero, best, np.inf))
        first *= _FIRST_TIER_SCALE * by_row(relative_weights)
        if isinstance(ladders, Stepped) and options.shape[1] > 2 and not relative.any():
            # No second tier waits on exact ties, and rounding would make a ladder's equal steps unequal.
            choice = maximise(this_round, first)
            gains = choice.priority
            assert gains is not None, "ladders have priorities"
            return replace(choice, priority=np.where(gains == 0, 0, np.copysign(np.inf, gains)))
        return maximise(this_round, in_two_tiers(first.round(out=first), relative))
