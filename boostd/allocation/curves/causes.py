"""What settled each stake's cap. Each cause is a constraint or a term that the decision really had."""

from dataclasses import dataclass

import numpy as np

from boostd.allocation.curves.layout import Layout
from boostd.allocation.curves.shares import Shares
from boostd.allocation.devices import Cause
from boostd.arrays import Bools, Floats, Ints

_SAME_WATTS = 1e-6
_FULL_WATTS = 1e-3


@dataclass(frozen=True, eq=False)
class Pressures:
    """On the rung that the rule chose."""

    on_floor: Bools
    """For each stake: debt counted for more than work, in the last step that its group took."""
    need_watts: Floats
    """For each device."""
    binding_limits: Ints
    """For each group, the innermost limit that has no room for its next step."""
    step_watts: float


def causes(layout: Layout, shares: Shares, cap_watts: Floats, how: Pressures | Cause) -> tuple[Ints, Ints]:
    """Each stake's cause, and the limit that it speaks of. `how` is a cause where no rule was asked."""
    groups, by_group = layout.devices_by_group, layout.stakes_by_group

    def highest(watts: Floats) -> Floats:
        return by_group.spread(groups.max(watts))

    def anywhere(holds: Bools) -> Bools:
        return by_group.spread(groups.max(holds))

    caps, is_cut = highest(cap_watts), anywhere(shares.is_cut)
    at_top = caps >= highest(shares.highest_watts) - _SAME_WATTS
    lowered = highest(layout.highest_watts) < highest(layout.boost_watts)
    at_minimum = ~anywhere(cap_watts > layout.lowest_watts + _SAME_WATTS)
    at_minimum &= anywhere(layout.lowest_watts > layout.base_watts)
    ranked = [
        (is_cut, Cause.MINIMUM_CUT),
        (~anywhere(shares.may_rise), Cause.HELD),
        (
            at_minimum & (layout.min_watts >= by_group.spread(groups.min(cap_watts)) - _SAME_WATTS),
            Cause.MINIMUM,
        ),
        (at_minimum, Cause.NEIGHBOURS_MINIMUM),
        (at_top & lowered & (layout.max_watts <= caps + _SAME_WATTS), Cause.MAXIMUM),
        (at_top & lowered, Cause.NEIGHBOURS_MAXIMUM),
        (at_top & (how != Cause.EVEN_SPLIT) & (how != Cause.DEMAND), Cause.HIGHEST),
    ]
    limits = np.zeros(len(caps), dtype=np.int64)
    if isinstance(how, Cause):
        otherwise = how
        room = shares.usable_watts - shares.tree.totals(cap_watts)
        # The budget binds wherever it is spent, so a limit under it is named if it is full too.
        tightest = shares.tree.tightest(np.append(_FULL_WATTS, room[1:]))
        limits = by_group.spread(groups.max(tightest * (cap_watts < shares.highest_watts - _SAME_WATTS)))
    else:
        limits = np.maximum(by_group.spread(how.binding_limits), 0)
        need_watts, above_even = highest(how.need_watts), caps - highest(shares.even_watts)
        at_bottom = caps < highest(shares.lowest_watts) + how.step_watts
        ranked += [
            (how.on_floor, Cause.FLOOR),
            (by_group.spread(by_group.max(how.on_floor)), Cause.NEIGHBOURS_FLOOR),
            ((caps > need_watts + 2 * how.step_watts) & ~at_bottom, Cause.SPARE),
            (caps >= need_watts, Cause.NEED),
            (limits > 0, Cause.LIMIT),
            (above_even >= how.step_watts, Cause.WORTH_MORE_HERE),
            (above_even > -how.step_watts, Cause.WORTH_THE_SAME),
        ]
        otherwise = Cause.WORTH_MORE_ELSEWHERE
    if is_cut.any():
        tightest = shares.tree.tightest(shares.ceilings - shares.tree.totals(layout.lowest_watts))
        limits = np.where(is_cut, by_group.spread(groups.max(tightest * shares.is_cut)), limits)
    found = np.full(len(caps), otherwise.value)
    for holds, cause in reversed(ranked):
        found[holds] = cause
    return found, limits
