"""Stochastic (Algorithm 4): a price for each agent, learned by online gradient descent."""

from collections.abc import Mapping
from math import sqrt
from typing import Any

import numpy as np

from boostd.choice.rule import Choice, Round, State
from boostd.choice.rules.additive import maximise
from boostd.choice.rules.memory import PerAgent, reading, stamped
from boostd.errors import InputError

# Without a given K, values are scaled by the largest seen. It fades, so that one outlier does not last.
_FADE_PER_ROUND = 0.999


class Stochastic:
    """`shift` is the paper's l, `step` its eta and `largest_value` its K. Prices are minus its phi.

    The rule is not scale-free: agents' values must be in comparable units.
    """

    name = "stochastic"

    def __init__(self, shift: float = 0.01, step: float = 0.7, largest_value: float | None = None) -> None:
        if not all(0 < setting < np.inf for setting in (shift, step, largest_value or 1)):
            raise InputError("stochastic: give a shift, a step and a largest value that are above 0.")
        self._shift, self._step = shift, step
        self._given_largest = largest_value or 0.0
        self._largest = 0.0
        self._prices = PerAgent()

    def choose(self, this_round: Round) -> Choice:
        seen = max(self._largest * _FADE_PER_ROUND, float(this_round.best_values.max(initial=0)))
        self._largest = max(seen, self._given_largest)
        scale = self._largest or 1.0
        prices = self._prices.of(this_round.agents, newcomer=1.0)
        weighted = this_round.for_options(this_round.exponents * prices)
        choice = maximise(this_round, weighted * (this_round.options / scale))

        # The algorithm's line 1 allows starting prices of 1 only up to this shift.
        shift = min(self._shift, 1 / sqrt(max(len(prices), 1)))
        # Its lines 6 and 8 take the value without line 3's shift: only then are they the gradient.
        wanted = 1 / np.maximum(prices, 1 / (1 + shift)) - shift
        prices = prices + self._step * (wanted - choice.values / scale)
        prices /= max(1.0, shift * float(np.linalg.norm(prices)))
        self._prices = PerAgent(this_round.agents, prices)
        return choice

    def save(self) -> State:
        return stamped(self.name, prices=self._prices.save(), largest=self._largest)

    def load(self, state: Mapping[str, Any]) -> None:
        with reading(self.name, state):
            prices, largest = PerAgent.load(state["prices"]), float(state["largest"])
            if not 0 <= largest < np.inf:
                raise ValueError("the scale is out of range")
            self._prices, self._largest = prices, largest
