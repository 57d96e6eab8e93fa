"""The one interface that every rule has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.checks import checked_weights, require_amounts, require_matrix
from boostd.choice.separable import Separable

Valuations = Floats | Separable
"""One round's input: a matrix of agents by alternatives, or the separable form."""

State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Round:
    """All that a rule sees of one round. Arrays follow the order of `agents`."""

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
        shape = (len(self.agents),)
        if isinstance(self.valuations, Separable):
            require_amounts("base values", self.valuations.base, shape)
        else:
            require_matrix(self.valuations, len(self.agents))
        require_amounts("accrued utilities", self.accrued, shape)
        checked_weights(self.weights, len(self.agents))
        if self.to_come is not None:
            require_amounts("utilities to come", np.where(np.isnan(self.to_come), 0, self.to_come), shape)

    @cached_property
    def exponents(self) -> Floats:
        """The weights, filled in."""
        return np.ones(len(self.agents)) if self.weights is None else self.weights

    @cached_property
    def options(self) -> Floats:
        """A row per agent of the values that it could get: the matrix, or the two separable levels."""
        return self.valuations.levels() if isinstance(self.valuations, Separable) else self.valuations


@dataclass(frozen=True, eq=False)
class Choice:
    values: Floats
    """What each agent gets: the chosen column."""
    column: int | None = None
    """The chosen alternative, when the valuations were a matrix."""
    boosted: Bools | None = None
    """Who is boosted, when the valuations were separable."""
    priority: Floats | None = None
    """For separable valuations, what the rule gains by boosting each agent alone; None if it has no such
    number. 0 for an agent that cannot be boosted. Infinite where an agent with nothing accrued comes first.
    """


class Rule(Protocol):
    """A dynamic social choice function. Call `choose` once a round."""

    def choose(self, this_round: Round) -> Choice: ...

    def save(self) -> State:
        """The rule's memory, of bounded size, as strict JSON can hold it."""

    def load(self, state: Mapping[str, Any]) -> None:
        """Carry on from `save`. A foreign or damaged state raises InputError and changes nothing."""
