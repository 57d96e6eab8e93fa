"""A wish is the caps that a group of devices should have, all of them or none."""

import math
from collections.abc import Iterator, Mapping

from boostd.power.managed.device import Managed

Caps = Mapping[Managed, float]


def in_range(wish: Caps) -> Caps:
    """Asked just before each use, since a device that has only now been seen has only now a known range."""
    return {entry: entry.in_range(watts) for entry, watts in wish.items()}


def options(wish: Caps) -> Iterator[Caps]:
    """The wanted caps, and then those that the whole group holds already."""
    if all(entry.verified for entry in wish):
        if all(entry.can_boost for entry in wish):
            yield wish
        yield held_part(wish)


def held_part(wish: Caps) -> Caps:
    """As much of a wish as takes no raise above base, with no device ahead of one that is short of it."""
    least_watts = min((e.cap_watts for e, watts in wish.items() if e.cap_watts < watts), default=math.inf)
    return {entry: entry.in_range(min(watts, least_watts)) for entry, watts in wish.items()}


def ceiling_at(entry: Managed, cap_watts: float) -> float:
    """A cap that stays counts as its register rounded it."""
    return entry.ceiling_watts if cap_watts == entry.cap_watts else cap_watts
