"""Hands out the watts that buy no whole step. One step of a large job can cost hundreds."""

import numpy as np

from boostd.allocation.curves.ladders import Rungs
from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.segments import Segments
from boostd.allocation.curves.shares import Shares
from boostd.arrays import Floats, Ints

_FINEST_WATTS = 0.125  # what RAPL can set


def with_leftovers(
    layout: Layout, shares: Shares, rungs: Rungs, chosen: Ints, steps: Ints, next_scores: Floats
) -> Floats:
    """The chosen caps, with what is left added to devices that were listed.

    Under each limit it goes to the group whose next step is worth most for its watts, by `next_scores`.
    What still remains goes to devices that were given less than their rung.
    """
    groups, tree = layout.devices_by_group, shares.tree
    caps, next_caps = rungs.caps(chosen, steps), rungs.caps(chosen + 1, steps)
    rises = next_caps - caps
    worth = np.where(rises > 0, groups.spread(next_scores / np.maximum(groups.sum(rises), 1e-9)), -np.inf)
    by_limit = Segments(tree.innermost, len(tree.names))
    best = by_limit.best(worth)
    is_best = np.zeros(groups.owner_count, dtype=np.bool_)
    is_best[groups.owners[best[best < len(caps)]]] = True
    is_listed = np.arange(len(caps)) < layout.listed_count
    for ends in (np.where(groups.spread(is_best), next_caps, caps), rungs.caps(chosen, rungs.steps)):
        if shares.usable_watts[0] - caps.sum() < _FINEST_WATTS:
            break
        ends = np.where(is_listed, np.maximum(ends, caps), caps)
        filled = tree.fill(shares.usable_watts, caps, ends, caps, ends - caps)
        caps = caps + np.floor((filled - caps) / _FINEST_WATTS + 1e-6) * _FINEST_WATTS
    return tree.within(shares.ceilings, shares.lowest_watts, np.minimum(caps, shares.highest_watts))
