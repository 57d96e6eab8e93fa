"""Maximising a sum of one score per stake. Most rules do, which is what gives them the shortcut."""

import numpy as np

from boostd.arrays import Floats
from boostd.choice.alternatives import Stepped
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.knapsack import Scores, best_rungs, in_two_tiers
from boostd.choice.rule import Choice, Round

# A loss of this part of what the units are worth may stand. Not for `Ladders`, which choose as released.
_NEGLIGIBLE = 1e-4


def maximise(this_round: Round, scores: Scores) -> Choice:
    """The alternative with the largest total, given a score for each cell of `this_round.options`."""
    valuations = this_round.valuations
    if not isinstance(valuations, Stepped):
        column = best_column(scores)
        return Choice(valuations[:, column], column=column)

    if isinstance(valuations, GroupLadders):
        by_group = valuations.holders.sum_by_group
        is_tiered = np.iscomplexobj(scores)
        scores = in_two_tiers(by_group(scores.real), by_group(scores.imag)) if is_tiered else by_group(scores)
    return maximise_over_groups(this_round, valuations, scores)


def maximise_over_groups(this_round: Round, valuations: Stepped, scores: Scores) -> Choice:
    """The same, given a score for each group and rung."""
    negligible = _NEGLIGIBLE if isinstance(valuations, GroupLadders) else 0
    rungs = best_rungs(scores, valuations.knapsack, negligible)
    return this_round.choice_of(rungs, priority=_as_one_number(scores[:, -1] - scores[:, 0]))


def maximise_at_prices(this_round: Round, prices: Floats) -> Choice:
    """The alternative with the largest sum of values, each times its agent's price."""
    return maximise(this_round, this_round.for_options(prices) * this_round.options)


def best_column(scores: Scores) -> int:
    # Measured from each row's best, so that one agent's huge score cannot round away the others'.
    return int((scores - scores.max(axis=1, keepdims=True)).sum(axis=0).argmax())


def _as_one_number(gains: Scores) -> Floats:
    if not np.iscomplexobj(gains):
        return gains.astype(np.float64, copy=False)
    return np.where(gains.real == 0, gains.imag, np.copysign(np.inf, gains.real))
