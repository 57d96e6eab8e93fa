"""Ladders of groups: a group's rung is a public good, and its cost falls under nested limits."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.choice.alternatives import Stepped
from boostd.choice.checks import (
    as_floats,
    checked_amounts,
    checked_indices,
    checked_matrix,
    checked_units,
    checked_whole,
)
from boostd.choice.knapsack import Knapsack
from boostd.choice.knapsack.problem import at_rungs
from boostd.choice.ladders import level_above
from boostd.choice.limits import Limits
from boostd.choice.stakes import Stakes
from boostd.errors import InputError

MAX_COST = 2**32


@dataclass(frozen=True, eq=False)
class GroupLadders(Stepped):
    """An agent's value is its constant, plus the values of its stakes at their groups' rungs.

    Values may have any shape, and may fall. A step that fits is always bought, even where it is worth less
    than nothing: lower `tops` to withhold it. Whatever is given past a top is ignored, and may be NaN.
    """

    values: Floats
    """Stakes by rungs. Fortran order saves a copy."""
    costs: Ints
    """Groups by rungs, in whole units. Rung 0 is free, and no rung costs less than the one below it."""
    limits: Limits | int
    stakes: Stakes | None = None
    """Where absent, each agent has the one stake in a group of its own."""
    constants: Floats | None = None
    tops: Ints | None = None
    """Each group's highest rung. The last where absent."""
    cost_limits: Ints | None = None
    """The innermost limit over each row of `costs`. The root where absent."""
    cost_groups: Ints | None = None
    """Each row's group, where `costs` has several rows for a group that spans limits."""
    units: int = field(init=False)
    """The root's capacity."""
    _as_given: Knapsack = field(init=False, repr=False)

    _units_are = "units"

    def __post_init__(self) -> None:
        store, values = partial(object.__setattr__, self), as_floats("values", self.values)
        store("values", values)
        if values.ndim != 2 or not values.shape[1] or len(values) != len(self.holders.agents):
            raise InputError(
                f"values: the shape is {values.shape}. Give one row for each stake, with at least one rung."
            )
        tops = np.full(self.holders.group_count, values.shape[1] - 1)
        if self.tops is not None:
            store("tops", tops := checked_indices("tops", self.tops, values.shape[1], len(tops)))
        values = level_above(np.asfortranarray(values), tops[self.holders.groups])
        store("values", checked_matrix(values, what="values"))
        if self.constants is not None:
            store("constants", checked_amounts("constants", self.constants, self.agent_count))
        store("_as_given", self._checked_costs(tops))
        store("units", int(self._as_given.capacities[0]))

    def _checked_costs(self, tops: Ints) -> Knapsack:
        groups, row_tops = None, tops
        if self.cost_groups is not None:
            groups = checked_indices("cost_groups", self.cost_groups, len(tops))
            if not (row_counts := np.bincount(groups, minlength=len(tops))).all():
                raise InputError(
                    f"cost_groups: group {row_counts.argmin()} has no row of costs. Give it one."
                )
            row_tops = tops[groups]
        shape, costs = (len(row_tops), self.values.shape[1]), self.costs
        if not (isinstance(costs, np.ndarray) and costs.dtype == np.int64):
            costs = as_floats("costs", costs)  # type: ignore[assignment]
        if costs.shape == shape:
            costs = level_above(np.asfortranarray(costs), row_tops)
        costs = checked_whole("costs", costs, shape).T
        if costs[0].any() or (costs[1:] < costs[:-1]).any() or costs[-1].max(initial=0) > MAX_COST:
            raise InputError(
                f"costs: give rows that start at 0, never fall, and end at {MAX_COST:,} or less."
            )

        count = len(self.limits.parents) if isinstance(self.limits, Limits) else 1
        limits = np.zeros_like(row_tops)
        if self.cost_limits is not None:
            limits = checked_indices("cost_limits", self.cost_limits, count, len(row_tops))
        if groups is not None:
            order = groups.argsort(kind="stable")
            costs, limits = costs.take(order, axis=1), limits[order]
            groups = groups[order] if len(groups) > len(tops) else None
        if isinstance(self.limits, Limits):
            return Knapsack(costs, tops, self.limits.capacities, self.limits.tree, limits, groups)
        flat = Knapsack.flat(costs, tops, checked_units(self._units_are, self.limits))
        return flat if groups is None else Knapsack(costs, tops, flat.capacities, flat.tree, limits, groups)

    @cached_property
    def holders(self) -> Stakes:
        """The stakes, filled in."""
        return self.stakes or Stakes.one_each(len(self.values))

    @property
    def agent_count(self) -> int:
        return self.holders.agent_count

    @cached_property
    def knapsack(self) -> Knapsack:
        return self._as_given.within_reach()

    @property
    def highest_rungs(self) -> Ints:
        return self.knapsack.tops

    def levels(self) -> Floats:
        if self.knapsack is self._as_given:
            return self.values
        return level_above(self.values, self.highest_rungs[self.holders.groups])

    def totals(self, per_stake: Floats) -> Floats:
        """Each agent's constant, plus these values of its stakes."""
        sums = self.holders.sum_by_agent(per_stake)
        return sums if self.constants is None else (sums.T + self.constants).T

    def values_at(self, rungs: Ints) -> Floats:
        return self.totals(
            at_rungs(self.values.T, rungs[self.holders.groups].T, np.arange(len(self.values))).T
        )

    def spent(self, rungs: Ints) -> Ints:
        """The units that these rungs cost under each limit."""
        return self._as_given.spent(np.asarray(rungs))

    def binding_limits(self, rungs: Ints) -> Ints:
        """For each group, the innermost limit that its next step would pass. -1 at its top, or if it fits."""
        return self._as_given.binding_limits(np.asarray(rungs))

    def alternatives(self) -> Ints:
        """Each group's rung in each column of the matrix: groups by alternatives."""
        return self.listed_rungs()
