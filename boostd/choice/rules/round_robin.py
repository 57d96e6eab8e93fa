"""Round-robin: agents take turns. The baseline that every other rule has to beat."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.alternatives import Stepped
from boostd.choice.group_ladders import GroupLadders
from boostd.choice.knapsack import Knapsack
from boostd.choice.rule import Choice, Round, State
from boostd.choice.rules.memory import PerAgent, reading, stamped


class RoundRobin:
    """A turn is a boost or one step of a ladder, and turns go on until none fits. With a matrix, a round has
    one turn, in which an agent picks its favourite.

    Turns go in the order of the agents, and as often as their weights say. One that cannot take its
    turn, or does not fit in what is left, is first in line for the next round.

    On ladders of groups, units are dealt by weight. So weights that follow size keep the rungs level.
    """

    name = "round-robin"

    def __init__(self) -> None:
        self._due = PerAgent()  # each agent's next turn, in the time between the lightest agent's turns

    def choose(self, this_round: Round) -> Choice:
        valuations, weights = this_round.valuations, this_round.exponents
        if isinstance(valuations, GroupLadders):
            return this_round.choice_of(self._turns_of_groups(this_round, valuations))
        interval = weights.min(initial=np.inf) / weights
        due = self._due.of(this_round.agents, newcomer=interval)
        if isinstance(valuations, Stepped):
            knapsack = valuations.knapsack
        else:
            tops = np.ones(len(weights), dtype=np.int64)
            knapsack = Knapsack.flat(np.array([0 * tops, tops]), tops, units=1)
        turns, due = _deal(knapsack, due, interval)
        self._due = PerAgent(this_round.agents, due)

        if isinstance(valuations, Stepped):
            return this_round.choice_of(turns)
        column = int(valuations[turns > 0].sum(axis=0).argmax())
        return Choice(valuations[:, column], column=column)

    def _turns_of_groups(self, this_round: Round, ladders: GroupLadders) -> Ints:
        """A group's turns come as often, and are due when, its agents' are on average."""
        stakes, knapsack = ladders.holders, ladders.knapsack
        of_group = np.maximum(stakes.sum_by_group(np.ones(len(stakes.groups))), 1)
        of_agent = np.maximum(stakes.sum_by_agent(np.ones(len(stakes.agents))), 1)
        step_costs = np.maximum(np.diff(knapsack.group_costs, axis=0).max(axis=0, initial=0), 1)
        agents_costs = stakes.sum_by_agent((step_costs / of_group)[stakes.groups])
        rates = (
            stakes.sum_by_group(this_round.exponents[stakes.agents] / agents_costs[stakes.agents]) / of_group
        )
        slowest = rates.min(initial=np.inf, where=rates > 0)
        interval = np.divide(slowest, rates, out=np.ones(len(rates)), where=rates > 0)

        known = self._due.of(
            this_round.agents, newcomer=stakes.sum_by_agent(interval[stakes.groups]) / of_agent
        )
        due = stakes.sum_by_group(known[stakes.agents]) / of_group
        due[rates == 0] = due.max(initial=0) + len(knapsack.costs)  # a group of nobody's goes last
        turns, due = _deal(knapsack, due, interval)
        self._due = PerAgent(this_round.agents, stakes.sum_by_agent(due[stakes.groups]) / of_agent)
        return turns

    def save(self) -> State:
        return stamped(self.name, due=self._due.save())

    def load(self, state: Mapping[str, Any]) -> None:
        with reading(self.name, state):
            self._due = PerAgent.load(state["due"])


def _deal(knapsack: Knapsack, due: Floats, interval: Floats) -> tuple[Ints, Floats]:
    """Each group's turns, and when its next is due. Lower steps win ties, which keeps equals level."""
    tops = knapsack.tops
    steps, groups = (tops > np.arange(tops.max(initial=0))[:, None]).nonzero()
    order = (due[groups] + steps * interval[groups]).argsort(kind="stable")
    turns = knapsack.take_in_turn(np.zeros_like(tops), groups[order], steps[order])
    if (waiting := turns < tops).any():
        due = _from_now(due + turns * interval, interval, waiting)
    return turns, due


def _from_now(due: Floats, interval: Floats, waiting: Bools) -> Floats:
    """Count times from the next turn, and limit them so that missed or extra turns do not pile up."""
    from_now: Floats = due - due[waiting].min()
    return from_now.clip(-interval / 2, 2 * interval)
