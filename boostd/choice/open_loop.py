"""Running a rule the paper's way: each agent accrues exactly what the valuations said."""

from collections.abc import Iterator, Sequence

import numpy as np

from boostd.arrays import Floats
from boostd.choice.rule import Choice, Round, Rule, Valuations
from boostd.choice.separable import Separable


def play(
    rule: Rule, rounds: Sequence[Valuations], weights: Floats | None = None, base_totals: Floats | None = None
) -> Iterator[Choice]:
    """The rule's choice in each round. It is told how many rounds are left, but not their values.

    `base_totals` is each agent's utility over all rounds if never favoured, where that is known at the start.
    """
    if not rounds:
        return
    accrued = np.zeros(len(rounds[0].base if isinstance(rounds[0], Separable) else rounds[0]))
    agents = tuple(map(str, range(len(accrued))))
    to_come = base_totals
    for number, valuations in enumerate(rounds, start=1):
        if to_come is not None:
            to_come = np.maximum(to_come - _unfavoured(valuations), 0)
        choice = rule.choose(Round(agents, valuations, accrued, weights, to_come, len(rounds) - number))
        accrued = accrued + choice.values
        yield choice


def _unfavoured(valuations: Valuations) -> Floats:
    return valuations.base if isinstance(valuations, Separable) else valuations.min(axis=1)
