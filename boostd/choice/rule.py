"""The one interface that every rule has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.alternatives import Stepped
from boostd.choice.checks import as_floats, checked_amounts, checked_matrix, checked_weights
from boostd.choice.group_ladders import GroupLadders
from boostd.errors import InputError

Valuations = Floats | Stepped
"""One round's input: a matrix of agents by alternatives, `Separable`, `Ladders` or `GroupLadders`."""

State = dict[str, Any]


def checked_valuations(given: ArrayLike | Stepped, agent_count: int | None = None) -> Valuations:
    if not isinstance(given, Stepped):
        return checked_matrix(given, agent_count)
    if agent_count not in (None, count := agent_count_of(given)):
        raise InputError(
            f"the values are for {count:,} agents. Give them for each agent ({agent_count:,} in all)."
        )
    return given


def agent_count_of(valuations: Valuations) -> int:
    return valuations.agent_count if isinstance(valuations, Stepped) else len(valuations)


@dataclass(frozen=True, eq=False)
class Round:
    """All that a rule sees of one round. Arrays, or lists, follow the order of `agents`."""

    agents: tuple[str, ...]
    """Distinct names. A rule remembers agents by name, and forgets one that is absent for a round."""
    valuations: Valuations
    accrued: Floats
    """Utility before this round, in the units of the valuations. The caller keeps the account."""
    weights: Floats | None = None
    """Cobb-Douglas exponents, above 0. 1 each where absent."""
    to_come: Floats | None = None
    """The utility that each agent would get after this round if never favoured. NaN where unknown."""
    rounds_left: int | None = None
    """The rounds after this one, where the end is known."""

    def __post_init__(self) -> None:
        count, store = len(self.agents), partial(object.__setattr__, self)
        store("agents", tuple(self.agents))
        store("valuations", checked_valuations(self.valuations, count))
        store("accrued", checked_amounts("accrued", self.accrued, count))
        if self.weights is not None:
            store("weights", checked_weights(self.weights, count))
        if self.to_come is not None:
            store("to_come", to_come := as_floats("to_come", self.to_come))
            checked_amounts("to_come", np.where(np.isnan(to_come), 0, to_come), count)
        if self.rounds_left is not None and self.rounds_left < 0:
            raise InputError(f"rounds_left is {self.rounds_left}. Give 0 or more, or None if it is unknown.")

    @cached_property
    def exponents(self) -> Floats:
        """The weights, filled in."""
        return np.ones(len(self.agents)) if self.weights is None else self.weights

    @cached_property
    def options(self) -> Floats:
        """The values on offer: the matrix, or a row for each stake of its value at each rung."""
        return self.valuations.levels() if isinstance(self.valuations, Stepped) else self.valuations

    def for_options(self, per_agent: NDArray[Any]) -> NDArray[Any]:
        """A column with the agent's number for each row of `options`."""
        if isinstance(self.valuations, GroupLadders):
            per_agent = per_agent[self.valuations.holders.agents]
        return per_agent[:, None]

    def for_agents(self, per_row: Floats) -> Floats:
        """Each agent's value, given a value for each row of `options`."""
        return self.valuations.totals(per_row) if isinstance(self.valuations, GroupLadders) else per_row

    @cached_property
    def best_values(self) -> Floats:
        return self.for_agents(self.options.max(axis=1))

    def choice_of(self, rungs: Ints, priority: Floats | None = None) -> "Choice":
        if isinstance(self.valuations, GroupLadders):
            return Choice(self.valuations.values_at(rungs), boosted=rungs > 0, priority=priority, rungs=rungs)
        return Choice.of_rungs(self.options, rungs, priority)


@dataclass(frozen=True, eq=False)
class Choice:
    values: Floats
    """What each agent gets: the chosen column."""
    column: int | None = None
    """The chosen alternative, when the valuations were a matrix."""
    boosted: Bools | None = None
    """Who is above rung 0, for separable valuations or ladders."""
    priority: Floats | None = None
    """What the rule gains by taking each agent alone from rung 0 to its highest; None if it has no such
    number. 0 for an agent that cannot take a step. Infinite where an agent with nothing accrued comes first.
    """
    rungs: Ints | None = None
    """Each agent's rung, for separable valuations or ladders. For ladders of groups, this and the two
    fields above are for each group.
    """

    @classmethod
    def of_rungs(cls, levels: Floats, rungs: Ints, priority: Floats | None = None) -> Self:
        is_raised = rungs > 0
        if levels.shape[1] == 2:  # quicker
            values = np.where(is_raised, levels[:, 1], levels[:, 0])
        else:
            values = levels[np.arange(len(rungs)), rungs]
        return cls(values, boosted=is_raised, priority=priority, rungs=rungs)


class Rule(Protocol):
    """A dynamic social choice function. Call `choose` once a round."""

    def choose(self, this_round: Round) -> Choice: ...

    def save(self) -> State:
        """The rule's memory, of bounded size, as strict JSON can hold it."""

    def load(self, state: Mapping[str, Any]) -> None:
        """Carry on from `save`. A foreign or damaged state raises InputError and changes nothing."""
