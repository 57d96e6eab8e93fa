"""Greedy (Algorithm 1): the alternative that leaves Nash welfare highest after this round."""

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.knapsack import Scores, in_two_tiers
from boostd.choice.rule import Choice, Round
from boostd.choice.rules.additive import best_column, maximise
from boostd.choice.rules.bonus import bonus_at
from boostd.choice.rules.memory import Memoryless

# Less than this has no price: it would overflow.
_LEAST_TOTAL = 1e-250


class Greedy(Memoryless):
    name = "greedy"

    def choose(self, this_round: Round) -> Choice:
        return choose_greedily(this_round, this_round.accrued)


def choose_greedily(this_round: Round, held: Floats) -> Choice:
    """Maximise the welfare of `held` plus this round's values.

    The paper's epsilon underflows a float, so this is Proposition 1 instead: first the most agents
    above zero, then the largest sum of logs.
    """
    ladders, weights = this_round.valuations, this_round.exponents
    if not isinstance(ladders, GroupLadders):
        return maximise(this_round, _growth(this_round.options, held[:, None], weights[:, None]))

    by_row, totals = this_round.for_options, held + this_round.best_values
    prices = weights / np.where(totals > _LEAST_TOTAL, totals, np.inf)

    def given_other_stakes(per_stake: Floats) -> Choice:
        others = np.maximum(by_row(ladders.holders.sum_by_agent(per_stake)) - per_stake[:, None], 0)
        beside = by_row(held + this_round.for_agents(np.zeros_like(per_stake))) + others
        return maximise(this_round, _growth(this_round.options, beside, by_row(weights)), prices)

    def best_of(rungs: Ints) -> Ints:
        scores = _growth(ladders.values_at(rungs), held[:, None], weights[:, None])
        if (bonus := bonus_at(this_round, prices)) is not None:
            extra = np.take_along_axis(bonus, rungs, axis=1).sum(axis=0, keepdims=True)
            scores = np.vstack([scores, 1j * extra if np.iscomplexobj(scores) else extra])
        return rungs[:, best_column(scores)]

    # The log of a sum of stakes is no sum of scores, so each stake is scored with the others held still.
    choice = given_other_stakes(this_round.options.min(axis=1))
    if not ladders.holders.has_agent_with_several:
        return choice
    if ladders.fits_matrix():
        return this_round.choice_of(best_of(ladders.listed_rungs()), choice.priority)
    assert choice.rungs is not None, "ladders give rungs"
    now = this_round.options[np.arange(len(ladders.values)), choice.rungs[ladders.holders.groups]]
    both = np.array([choice.rungs, given_other_stakes(now).rungs]).T
    return this_round.choice_of(best_of(both), choice.priority)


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
