"""What each rung of each group costs, and the limits that the costs fall under: all but the scores.

Arrays here are rungs by groups, since numpy is quick only along the long side.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.arrays import Bools, Floats, Ints
from boostd.choice.knapsack.tree import FLAT, Tree

NEVER = 2**62
"""The cost of the step above a top, and more than any capacity."""


@dataclass(frozen=True, eq=False)
class Loads:
    """A load is all that one group costs under one limit. Those of a group are together, outermost first."""

    groups: Ints
    limits: Ints
    costs: Ints
    columns: Ints
    """Each load's column of `costs`."""
    starts: Ints
    """Each group's first load, and then the number of loads."""

    def steps(self, loads: Ints | slice, rungs: Ints) -> Ints:
        """What the step up from `rungs` adds to these loads. Nothing, at a top."""
        columns, above = self.columns[loads], np.minimum(rungs + 1, len(self.costs) - 1)
        steps: Ints = at_rungs(self.costs, above, columns) - at_rungs(self.costs, rungs, columns)
        return steps


@dataclass(frozen=True, eq=False)
class Knapsack:
    """An alternative is a rung for each group, such that no limit is passed and no further step fits."""

    costs: Ints
    """Rungs by branches, level above the tops. A group has one branch, unless it spans limits."""
    tops: Ints
    capacities: Ints
    tree: Tree
    branch_limits: Ints
    """The innermost limit over each branch."""
    branch_groups: Ints | None = None
    """In rising order. None if no group spans limits."""

    @classmethod
    def flat(cls, costs: Ints, tops: Ints, units: int) -> "Knapsack":
        return cls(costs, tops, np.array([min(units, NEVER - 1)]), FLAT, np.zeros(len(tops), dtype=np.int64))

    def per_branch(self, per_group: Ints) -> Ints:
        return per_group if self.branch_groups is None else per_group[self.branch_groups]

    def costs_at(self, rungs: Ints) -> Ints:
        return at_rungs(self.costs, self.per_branch(rungs), np.arange(self.costs.shape[1]))

    def spent(self, rungs: Ints) -> Ints:
        return self.tree.totals(self.branch_limits, self.costs_at(rungs))

    def spare(self, rungs: Ints) -> Ints:
        return self.capacities - self.spent(rungs)

    @cached_property
    def float_costs(self) -> Floats:
        return self.costs.astype(np.float64)

    @cached_property
    def group_costs(self) -> Ints:
        if self.branch_groups is None:
            return self.costs
        branches = np.arange(len(self.branch_groups))
        return _added_up(self.branch_groups, 0 * branches, self.costs, branches)[2]

    @cached_property
    def spans(self) -> Bools:
        """Whether each group has several branches."""
        return np.bincount(self.per_branch(np.arange(len(self.tops)))) > 1

    @cached_property
    def loads(self) -> Loads:
        count = len(self.tops)
        if self.tree.is_flat:
            each = np.arange(count + 1)
            return Loads(each[:-1], np.zeros(count, dtype=np.int64), self.group_costs, each[:-1], each)
        paths = self.tree.paths.T[self.branch_limits]
        columns, depths = (paths >= 0).nonzero()
        groups, limits, costs = self.per_branch(np.arange(count))[columns], paths[columns, depths], self.costs
        if self.branch_groups is not None:
            groups, limits, costs = _added_up(groups, limits, costs, columns)
            columns = np.arange(len(groups))
        return Loads(groups, limits, costs, columns, groups.searchsorted(np.arange(count + 1)))

    def binding_limits(self, rungs: Ints) -> Ints:
        """The innermost limit that each group's next step would pass, or -1."""
        loads, binding = self.loads, np.full(len(rungs), -1)
        passes = loads.steps(slice(None), rungs[loads.groups]) > self.spare(rungs)[loads.limits]
        np.maximum.at(binding, loads.groups[passes], loads.limits[passes])
        return np.where(rungs < self.tops, binding, -1)

    def take_in_turn(self, rungs: Ints, line: Ints, from_rungs: Ints) -> Ints:
        """Go down a line of groups' steps. A group whose step does not fit takes none of its later ones."""
        rungs, spare = rungs.copy(), self.spare(rungs)
        places, limits, steps = self._loads_in_line(line, from_rungs)
        waits, stops = np.ones(len(line), dtype=np.bool_), self.tops.copy()
        while True:
            too_large = places[(steps > spare[limits]) & waits[places]]
            np.minimum.at(stops, line[too_large], from_rungs[too_large])
            waits &= from_rungs < stops[line]
            if not (left := waits[places]).any():
                return rungs
            places, limits, steps = places[left], limits[left], steps[left]
            # A step that fits even if all before it are taken need not wait to see whether they are.
            taken = waits.copy()
            taken[places[running_totals(steps, limits) > spare[limits]]] = False
            rungs += np.bincount(line[taken], minlength=len(rungs))
            np.subtract.at(spare, limits, steps * taken[places])
            waits &= ~taken

    def _loads_in_line(self, line: Ints, from_rungs: Ints) -> tuple[Ints, Ints, Ints]:
        """For each load of each step, by limit: its place in the line, its limit and its cost."""
        loads, places, picked = self.loads, np.arange(len(line)), line
        if len(loads.groups) > len(self.tops):
            counts = np.diff(loads.starts)[line]
            places = places.repeat(counts)
            picked = np.arange(len(places)) + (loads.starts[line] - counts.cumsum() + counts)[places]
            order = in_order_of(loads.limits[picked])
            places, picked = places[order], picked[order]
        return places, loads.limits[picked], loads.steps(picked, from_rungs[places])

    def filled(self, rungs: Ints, scores: Floats) -> Ints:
        """Take steps while any fits, first those that gain most for a unit."""
        rungs, few, places = rungs.copy(), self, np.arange(len(rungs))
        now = rungs[places]
        while len(groups := ((now < few.tops) & (few.binding_limits(now) < 0)).nonzero()[0]):
            steps = at_rungs(few.group_costs, now[groups] + 1, groups) - at_rungs(
                few.group_costs, now[groups], groups
            )
            among = places[groups]
            losses = at_rungs(scores, now[groups], among) - at_rungs(scores, now[groups] + 1, among)
            line = groups[(losses / np.maximum(steps, 1)).argsort(kind="stable")]
            stepped = few.take_in_turn(now, line, now[line])
            # A step that did not fit never will, so only the groups that moved are left.
            moved = (stepped > now).nonzero()[0]
            few, places = few.around(stepped, moved), places[moved]
            costs = few.group_costs
            free_to = (costs <= at_rungs(costs, stepped[moved], np.arange(len(moved)))).sum(axis=0) - 1
            rungs[places] = now = np.minimum(free_to, few.tops)
        return rungs

    def within_reach(self) -> "Knapsack":
        """The same, with each top lowered to where its group could go if it had all the units."""
        if self.branch_groups is None:
            room = self.tree.least_on_path(self.capacities)[self.branch_limits]
            groups = (self.costs[-1] > room).nonzero()[0]
            fit = self.costs[:, groups] <= room[groups]
        else:
            loads, room = self.loads, self.capacities[self.loads.limits]
            over = (loads.costs[-1] > room).nonzero()[0]
            groups, fit = loads.groups[over], loads.costs[:, over] <= room[over]
        if not len(groups):
            return self
        tops = self.tops.copy()
        np.minimum.at(tops, groups, fit.sum(axis=0) - 1)
        return replace(self, costs=np.minimum(self.costs, self.costs_at(tops)), tops=tops)

    def of_groups(self, groups: Ints, capacities: Ints) -> "Knapsack":
        """For some of the groups, in rising order."""
        branches, branch_groups = groups, None
        if self.branch_groups is not None:
            branches = np.isin(self.branch_groups, groups, kind="table").nonzero()[0]
            if len(branches) > len(groups):
                branch_groups = groups.searchsorted(self.branch_groups[branches])
        costs, limits = self.costs.take(branches, axis=1), self.branch_limits[branches]
        return Knapsack(costs, self.tops[groups], capacities, self.tree, limits, branch_groups)

    def around(self, rungs: Ints, groups: Ints) -> "Knapsack":
        """For some of the groups, with what the others leave them at these rungs."""
        few = self.of_groups(groups, self.spare(rungs))
        return replace(few, capacities=few.capacities + few.spent(rungs[groups]))

    def without_idle_limits(self) -> "Knapsack":
        """The same alternatives, without the limits that cannot bind. Fewer groups then span any."""
        if self.tree.is_flat and self.branch_groups is None:
            return self
        above = self.tree.least_on_path(self.capacities)[self.tree.parents]
        return self.keeping(self.capacities < np.minimum(self.spent(self.tops), above))

    def keeping(self, is_kept: Bools) -> "Knapsack":
        """With only these limits and the root."""
        is_kept = np.append(True, is_kept[1:])
        tree, places = self.tree.keeping(is_kept)
        groups, limits, costs = self.branch_groups, places[self.branch_limits], self.costs
        if groups is not None:
            groups, limits, costs = _added_up(groups, limits, costs, np.arange(len(groups)))
            groups = groups if len(groups) > len(self.tops) else None
        return Knapsack(costs, self.tops, self.capacities[is_kept], tree, limits, groups)

    def in_largest_units(self) -> "Knapsack":
        """The same alternatives, with units counted in the costs' common factor."""
        factor = int(np.gcd.reduce(self.costs[1]))  # one rung is usually enough to show that there is none
        if factor != 1:
            factor = int(np.gcd.reduce(self.costs, axis=None))
        if factor <= 1:
            return self
        return replace(self, costs=self.costs // factor, capacities=self.capacities // factor)


def in_order_of(limits: Ints) -> Ints:
    """A stable order. numpy sorts 16 bits in linear time."""
    return limits.astype(np.min_scalar_type(limits.max(initial=0))).argsort(kind="stable")


def running_totals(amounts: Ints, keys: Ints) -> Ints:
    """Cumulative sums that start again with each run of equal keys, which are in order."""
    totals = amounts.cumsum()
    if len(keys) and keys[0] != keys[-1]:
        starts = _run_starts(keys)
        totals -= (totals[starts] - amounts[starts]).repeat(np.diff(starts, append=len(keys)))
    return totals


def at_rungs(by_rung: NDArray[Any], rungs: Ints, columns: Ints) -> NDArray[Any]:
    """Twice as quick as indexing by both."""
    cells: Ints = rungs * by_rung.shape[1] + columns
    return by_rung.take(cells)


def _run_starts(keys: Ints) -> Ints:
    return np.diff(keys, prepend=-1).nonzero()[0]


def _added_up(groups: Ints, limits: Ints, costs: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """One column of costs for each distinct pair of a group and a limit."""
    pairs = groups * (limits.max(initial=0) + 1) + limits
    order = pairs.argsort(kind="stable")
    is_first = np.diff(pairs[order], prepend=-1) != 0
    first, others, places = order[is_first], order[~is_first], is_first.cumsum()[~is_first] - 1
    sums = costs.take(columns[first], axis=1)
    for total, more in zip(sums, costs.take(columns[others], axis=1), strict=True):
        np.add.at(total, places, more)
    return groups[first], limits[first], sums
