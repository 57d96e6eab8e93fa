"""Utilitarian: the largest weighted sum of this round's values. A baseline with no thought for fairness."""

from boostd.choice.additive import maximise
from boostd.choice.memory import Memoryless
from boostd.choice.rule import Choice, Round


class Utilitarian(Memoryless):
    name = "utilitarian"

    def choose(self, this_round: Round) -> Choice:
        return maximise(this_round, this_round.exponents[:, None] * this_round.options)
