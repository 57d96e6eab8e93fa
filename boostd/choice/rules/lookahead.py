"""Lookahead: Greedy on accrued utility plus the utility still to come. It is not in the paper.

Greedy spends early rounds on agents that have little so far, even where they will get plenty anyway.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.ladders import Ladders
from boostd.choice.rule import Choice, Round, State
from boostd.choice.rules.greedy import choose_greedily
from boostd.choice.rules.memory import PerAgent, reading, stamped
from boostd.errors import InputError


class Lookahead:
    """What is to come is `uplift` times the round's `to_come`: an agent will be favoured in some rounds.

    Where that is unknown it is the agent's running mean value times the rounds left. `horizon_rounds`
    stands in for those when no end is known, and is how far back the mean looks.
    """

    name = "lookahead"

    def __init__(self, uplift: float = 2.0, horizon_rounds: int = 50) -> None:
        if not 0 <= uplift < np.inf or horizon_rounds < 1:
            raise InputError("lookahead: give an uplift of 0 or more, and a horizon of at least 1 round.")
        self._uplift, self._horizon_rounds = uplift, horizon_rounds
        self._means = PerAgent()
        self._rounds_seen = PerAgent()

    def choose(self, this_round: Round) -> Choice:
        agents = this_round.agents
        seen = np.minimum(self._rounds_seen.of(agents, newcomer=0.0) + 1, self._horizon_rounds)
        means = self._means.of(agents, newcomer=0.0)
        means = means + (_mean_values(this_round) - means) / seen
        self._means, self._rounds_seen = PerAgent(agents, means), PerAgent(agents, seen)

        to_come = means * (self._horizon_rounds if this_round.rounds_left is None else this_round.rounds_left)
        if this_round.to_come is not None:
            to_come = np.where(np.isnan(this_round.to_come), to_come, self._uplift * this_round.to_come)
        return choose_greedily(this_round, this_round.accrued + to_come)

    def save(self) -> State:
        return stamped(self.name, means=self._means.save(), rounds_seen=self._rounds_seen.numbers.tolist())

    def load(self, state: Mapping[str, Any]) -> None:
        with reading(self.name, state):
            means = PerAgent.load(state["means"])
            seen = PerAgent.load({"agents": means.agents, "numbers": state["rounds_seen"]})
            if (means.numbers < 0).any() or (seen.numbers < 0).any():
                raise ValueError("a mean or a count is negative")
            self._means, self._rounds_seen = means, seen


def _mean_values(this_round: Round) -> Floats:
    """Each agent's mean over the alternatives, or over the rungs that it can reach."""
    options, valuations = this_round.options, this_round.valuations
    counted: Bools | bool = True
    if isinstance(valuations, Ladders):
        counted = np.arange(options.shape[1]) <= valuations.highest_rungs[:, None]
    elif isinstance(valuations, GroupLadders):
        counted = np.arange(options.shape[1]) <= valuations.highest_rungs[valuations.holders.groups, None]
    return this_round.for_agents(options.mean(axis=1, where=counted))
