"""Greedy (Algorithm 1): the alternative that leaves Nash welfare highest after this round."""

import numpy as np

from boostd.arrays import Floats
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.knapsack import Scores, in_two_tiers
from boostd.choice.rule import Choice, Round
from boostd.choice.rules.additive import best_column, maximise
from boostd.choice.rules.memory import Memoryless


class Greedy(Memoryless):
    name = "greedy"

    def choose(self, this_round: Round) -> Choice:
        return choose_greedily(this_round, this_round.accrued)


def choose_greedily(this_round: Round, held: Floats) -> Choice:
    """Maximise the welfare of `held` plus this round's values.

    The paper's epsilon underflows a float, so this is Proposition 1 instead: first the most agents
    above zero, then the largest sum of logs.
    """
    ladders, options, weights = this_round.valuations, this_round.options, this_round.exponents
    if not isinstance(ladders, GroupLadders):
        return maximise(this_round, _growth(options, held[:, None], weights[:, None]))
    stakes, by_row = ladders.holders, this_round.for_options

    def with_other_stakes_at(per_stake: Floats) -> Choice:
        others = np.maximum(by_row(stakes.sum_by_agent(per_stake)) - per_stake[:, None], 0)
        beside = by_row(held + ladders.totals(0 * per_stake)) + others
        return maximise(this_round, _growth(options, beside, by_row(weights)))

    # The log of a sum of stakes is no sum of scores, so each stake is scored with the others held still.
    first = with_other_stakes_at(options.min(axis=1))
    assert first.rungs is not None, "ladders give rungs"
    if not stakes.has_agent_with_several:
        return first
    if ladders.fits_matrix():
        rivals = ladders.listed_rungs()
    else:
        second = with_other_stakes_at(options[np.arange(len(options)), first.rungs[stakes.groups]])
        rivals = np.array([first.rungs, second.rungs]).T
    column = best_column(_growth(ladders.values_at(rivals), held[:, None], weights[:, None]))
    return this_round.choice_of(rivals[:, column], first.priority)


def _growth(options: Floats, held: Floats, weights: Floats) -> Scores:
    """What each option adds to the log of welfare. `held` and `weights` are columns."""
    has_some = held > 0
    with np.errstate(over="ignore"):
        # The log of the ratio, since that of the total would round away a small value beside a large account.
        growth = np.log1p(options / np.where(has_some, held, 1))
    if has_some.all() and np.isfinite(growth).all():
        return weights * growth

    totals = held + options
    logs = np.log(np.where(totals > 0, totals, 1))
    precise = has_some & np.isfinite(growth).all(axis=1, keepdims=True)
    return in_two_tiers(totals > 0, weights * np.where(precise, growth, logs))
