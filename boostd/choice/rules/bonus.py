"""The caller's own term for each rung, in each rule's units.

It is given in LinearGreedy's. Under any other rule it keeps the same proportion to its group's own values.
"""

from dataclasses import replace

import numpy as np

from boostd.arrays import Floats
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.ladders import level_above
from boostd.choice.rule import Round, Valuations


def bonus_at(this_round: Round, prices: Floats | None) -> Floats | None:
    """Groups by rungs, for a rule with these prices for agents' values. None stands for LinearGreedy's."""
    ladders = this_round.valuations
    if not isinstance(ladders, GroupLadders) or ladders.bonus is None:
        return None
    bonus = ladders.bonus
    if ladders.highest_rungs is not ladders.tops:
        bonus = level_above(bonus, ladders.highest_rungs)
    if prices is None:
        return bonus
    stakes, (sizes, worth) = ladders.holders, _worth(this_round, ladders)
    own = stakes.sum_by_group(sizes * (prices * this_round.has_accrued)[stakes.agents])
    usual = own.sum() / worth.sum() if worth.any() else 1.0
    rates: Floats = np.divide(own, worth, out=np.full(len(own), usual), where=worth > 0)
    return bonus * rates[:, None]


def with_bonus_as_values(this_round: Round) -> Valuations:
    """For a rule that has no scores: each group's bonus is shared out among its stakes' values."""
    ladders, bonus = this_round.valuations, bonus_at(this_round, None)
    if bonus is None or not isinstance(ladders, GroupLadders):
        return ladders
    groups, (sizes, worth) = ladders.holders.groups, _worth(this_round, ladders)
    shares = sizes / np.where(worth > 0, worth, np.inf)[groups]
    extra = (bonus - bonus.min(axis=1, keepdims=True))[groups] * shares[:, None]
    return replace(ladders, values=this_round.options + extra, bonus=None)


def bonus_in_steps(this_round: Round) -> Floats | None:
    """Groups by steps: what each step adds to the bonus, in the group's own mean steps."""
    ladders, bonus = this_round.valuations, bonus_at(this_round, None)
    if bonus is None or not isinstance(ladders, GroupLadders):
        return None
    worth = _worth(this_round, ladders)[1]
    per_step = np.where(worth > 0, worth, np.inf) / np.maximum(ladders.highest_rungs, 1)
    steps: Floats = np.diff(bonus, axis=1) / per_step[:, None]
    return steps


def _worth(this_round: Round, ladders: GroupLadders) -> tuple[Floats, Floats]:
    """Each stake's highest value, and each group's sum of those as LinearGreedy would score them."""
    sizes, stakes = this_round.options.max(axis=1), ladders.holders
    prices = this_round.exponents / np.where(this_round.has_accrued, this_round.accrued, np.inf)
    return sizes, stakes.sum_by_group(sizes * prices[stakes.agents])
