"""Running a rule the paper's way: each agent accrues exactly what the valuations said."""

from collections.abc import Iterable, Iterator, Sized

import numpy as np
from numpy.typing import ArrayLike

from boostd.arrays import Floats
from boostd.choice.alternatives import Stepped
from boostd.choice.checks import checked_amounts, checked_weights
from boostd.choice.rule import Choice, Round, Rule, Valuations, agent_count_of, checked_valuations


def play(
    rule: Rule,
    rounds: Iterable[ArrayLike | Stepped],
    weights: ArrayLike | None = None,
    base_totals: ArrayLike | None = None,
) -> Iterator[Choice]:
    """The rule's choice in each round. If `rounds` has a length, the rule is told how many are left.

    `base_totals` is each agent's utility over all rounds if never favoured, where that is known at the start.
    """
    for number, valuations in enumerate(map(checked_valuations, rounds), start=1):
        if number == 1:
            count = agent_count_of(valuations)
            agents, accrued = tuple(map(str, range(count))), np.zeros(count)
            exponents = checked_weights(weights, count)
            to_come = None if base_totals is None else checked_amounts("base totals", base_totals, count)
        if to_come is not None:
            to_come = np.maximum(to_come - _base_values(checked_valuations(valuations, count)), 0)
        rounds_left = len(rounds) - number if isinstance(rounds, Sized) else None
        choice = rule.choose(Round(agents, valuations, accrued, exponents, to_come, rounds_left))
        accrued = accrued + choice.values
        yield choice


def _base_values(valuations: Valuations) -> Floats:
    if isinstance(valuations, Stepped):
        return valuations.values_at(np.zeros_like(valuations.highest_rungs))
    least: Floats = valuations.min(axis=1)
    return least
