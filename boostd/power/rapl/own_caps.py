"""Tells the firmware's limits from caps that boostd left behind, and so decides what the originals are.

A boot id alone cannot: caps survive kexec and a container's restart, both of which change it, and it says
nothing about a tree of plain files. The settings themselves are the other evidence. boostd sets both limits
to one value and shortens the long-term window, where firmware's is about a second or more.
"""

import math
from dataclasses import replace

from boostd.power.budget import Levels
from boostd.power.device import Original
from boostd.power.sysfs import Boot, whole
from boostd.power.zones import LONG_TERM

_SHORT_WINDOW_SECONDS = 0.5
_USUAL_WINDOW_US = 999_424


def first_original(found: Original, base_watts: float, rating_uw: int | None, boot: Boot) -> Original:
    """For a package with no record. Where boostd's own caps are found, its rating stands in for them."""
    above_rating_uw = max(found.limits_uw.values()) - (rating_uw or math.inf)
    may_be_a_cap = above_rating_uw < 0 or (above_rating_uw == 0 and _has_short_window(found))
    if not (may_be_a_cap and _looks_capped(found, base_watts)):
        return replace(found, boot_id=boot.id)
    limits_uw = {name: rating_uw or value for name, value in found.limits_uw.items()}
    windows_us = {**found.windows_us, **({LONG_TERM: _USUAL_WINDOW_US} if _has_short_window(found) else {})}
    return Original(limits_uw, windows_us, True, boot.id, is_guess=True, peak_uw=found.peak_uw)


def current_original(found: Original | None, saved: Original, held: Levels, boot: Boot) -> Original:
    """For a package with a record, which may be from an earlier boot. `found` is None if unreadable."""
    may_be_same_boot = saved.boot_id in (None, boot.id)
    if found is None:
        return replace(saved, boot_id=boot.id, is_guess=saved.is_guess or not may_be_same_boot)
    is_same_boot = boot.is_reliable and saved.boot_id == boot.id
    shows_no_reboot = may_be_same_boot and _shows_a_cap(found, held)
    if is_same_boot or shows_no_reboot or _looks_capped(found, held.base_watts):
        return replace(saved, boot_id=boot.id)
    if _has_short_window(found):  # a crash came between the windows' writes and the limits'
        found = replace(found, windows_us=saved.windows_us)
    return replace(found, boot_id=boot.id)


def _looks_capped(found: Original, base_watts: float) -> bool:
    """Strong evidence: enough to outweigh a new boot id, or the lack of a record."""
    watts = whole(max(found.limits_uw.values()))  # enabled or not: the driver switches off a zone that goes
    return watts > 0 and _are_equal(found) and (_is_at(watts, base_watts) or _has_short_window(found))


def _shows_a_cap(found: Original, held: Levels) -> bool:
    """Weak evidence, such as a crash between two writes or another writer's change to one limit leaves."""
    base_watts, boost_watts = held.base_watts, held.boost_watts
    limits_watts = [whole(value) for value in found.limits_uw.values()]
    if any(_is_at(watts, level) for watts in limits_watts for level in (base_watts, boost_watts)):
        return True
    windows_were_long = not 0 < held.window_seconds < _SHORT_WINDOW_SECONDS
    in_range = all(base_watts <= watts <= boost_watts for watts in limits_watts)
    return in_range and (_has_short_window(found) or (windows_were_long and _are_equal(found)))


def _is_at(watts: float, level_watts: float) -> bool:
    return 0 <= level_watts - watts < 1  # a register rounds down


def _are_equal(found: Original) -> bool:
    return len(set(found.limits_uw.values())) == 1


def _has_short_window(found: Original) -> bool:
    return 0 < whole(found.windows_us.get(LONG_TERM, 0)) < _SHORT_WINDOW_SECONDS
