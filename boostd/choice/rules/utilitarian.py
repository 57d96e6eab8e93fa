"""Utilitarian: the largest weighted sum of this round's values. A baseline with no thought for fairness."""

from boostd.choice.rule import Choice, Round
from boostd.choice.rules.additive import maximise_at_prices
from boostd.choice.rules.memory import Memoryless


class Utilitarian(Memoryless):
    name = "utilitarian"

    def choose(self, this_round: Round) -> Choice:
        return maximise_at_prices(this_round, this_round.exponents)
