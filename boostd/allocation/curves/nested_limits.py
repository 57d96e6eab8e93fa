"""The limits as a tree over the devices, and how to raise caps together until the limits stop them."""

from collections.abc import Sequence

import numpy as np

from boostd.allocation.curves.segments import Segments
from boostd.allocation.devices import Limit
from boostd.arrays import Floats, Ints
from boostd.errors import InputError

# As a share of a ceiling: more than the error in any sum of caps, and far less than hardware can tell.
_SUMMING_ERROR = 1e-12


class NestedLimits:
    """Limit 0 is the budget, and a parent comes before its children. It holds no watts, which may change."""

    def __init__(self, limits: Sequence[Limit], hosts: Sequence[str]) -> None:
        """`limits` are those under the budget, and `hosts` has each device's."""
        self.order = sorted(range(len(limits)), key=lambda index: -len(limits[index].hosts or ()))
        """For limit 1 onwards, its place among those given."""
        self.names = ("budget", *(limits[index].name for index in self.order))
        parents, depths, innermost = [-1], [0], dict[str, int]()
        for number, index in enumerate(self.order, start=1):
            covered = limits[index].hosts or ()
            above = {innermost.get(host, 0) for host in covered} or {0}
            if len(above) > 1:
                raise InputError(
                    f'the limits "{self.names[number]}" and "{self.names[max(above)]}" share some hosts, '
                    "and neither holds the other. Make them nest, or keep them apart."
                )
            parents.append(above.pop())
            depths.append(depths[parents[-1]] + 1)
            innermost.update(dict.fromkeys(covered, number))
        self.parents = np.array(parents, dtype=np.int64)
        self.innermost = np.array([innermost.get(host, 0) for host in hosts], dtype=np.int64)
        """For each device."""
        self._levels = self._by_depth(np.array(depths))

    def _by_depth(self, depths: Ints) -> list[Segments]:
        """The devices by their limit at each depth, deepest first. One more owner takes those with none."""
        levels, at = [], self.innermost
        for depth in range(depths.max(), -1, -1):
            levels.append(Segments(np.where(depths[at] == depth, at, len(depths)), len(depths) + 1))
            at = np.where(depths[at] == depth, self.parents[at], at)
        return levels

    def totals(self, watts: Floats) -> Floats:
        """For each limit, the sum over its devices."""
        return np.asarray(np.sum([level.sum(watts)[:-1] for level in self._levels], axis=0))

    def tightest(self, room: Floats) -> Ints:
        """For each device, the limit over it that has the least room."""
        found = self.innermost
        for level in self._levels:
            found = np.where(level.spread(np.append(room, np.inf)) < room[found], level.owners, found)
        return found

    def fill(self, ceilings: Floats, lowest: Floats, highest: Floats, start: Floats, slope: Floats) -> Floats:
        """Caps of `start + x * slope`, kept within their ends, with x as high as each device's limits allow.

        Under a limit that `lowest` already passes, nothing rises.
        """
        slope = np.maximum(slope, 1e-9)
        for level in self._levels:
            room = np.append(ceilings, np.inf) - level.sum(lowest)
            if (full := level.sum(highest - lowest) > np.maximum(room, 0)).any():
                x = _level(level, np.maximum(room, 0), (np.array([lowest, highest]) - start) / slope, slope)
                reached = np.clip(start + level.spread(x) * slope, lowest, highest)
                highest = np.where(level.spread(full), reached, highest)
        return self.within(ceilings, lowest, highest)

    def within(self, ceilings: Floats, lowest: Floats, caps: Floats) -> Floats:
        """The caps, less whatever rounding has put over a limit."""
        ceilings = np.append(ceilings, np.inf)
        for level in self._levels:
            total = level.sum(caps)
            if (over := total > ceilings).any():
                excess = np.where(over, total * (1 + _SUMMING_ERROR) - ceilings, 0)
                cut = np.minimum(excess / np.maximum(level.sum(caps - lowest), 1e-300), 1)
                caps = np.maximum(caps - level.spread(cut) * (caps - lowest), lowest)
        return caps


def _level(level: Segments, room: Floats, ends: Floats, slope: Floats) -> Floats:
    """For each limit, the x that uses up its room. The cost is linear between the devices' `ends` in x."""
    moving = ends[1] > ends[0]
    owners, xs, slope = np.tile(level.owners[moving], 2), ends[:, moving].ravel(), slope[moving]
    order = np.lexsort((xs, owners))
    points = Segments(owners[order], level.owner_count)
    xs, rising = xs[order], np.concatenate([slope, -slope])[order].cumsum()
    costs = np.append(0, (rising[:-1] * np.diff(xs) * (np.diff(points.owners) == 0)).cumsum())
    first = np.minimum(points.counts.cumsum() - points.counts, len(xs) - 1)
    left = points.spread(room + costs[first]) - costs
    last = np.maximum(points.max(np.where(left >= 0, np.arange(len(xs)), 0)), first)
    return np.asarray(xs[last] + np.clip(left[last], 0, 1e12) / np.maximum(rising[last], 1e-9))
