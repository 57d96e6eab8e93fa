"""Checks a log of cap writes against the limits that were in force at each."""

from dataclasses import dataclass, field

from tests.support import kernel
from tests.support.powercap import LONG, SHORT

BUDGET = "budget"
_FIRMWARE = {LONG: 165e6, SHORT: 198e6}


@dataclass
class Audit:
    """Times are by the monotonic clock, which the file system's log shares."""

    settle_seconds: float
    budgets: list = field(default_factory=list)
    """From when, and how many watts. Nothing is checked before the first."""
    outsiders: list = field(default_factory=list)
    """From when, a package's folder, and the watts of it that no limit covers: a joiner's base."""
    limits: list = field(default_factory=list)
    """From when, a name, the folders of its packages (None is all), and their watts (None ends it)."""

    def closest(self, writes):
        """For each limit, the instant with the least room left: its sum, its watts and its time.

        A lowered cap counts as before until it has settled.
        """
        events = [(at, "write", path, value) for at, path, value in writes if path.name in _FIRMWARE]
        events += [(at, "limit", BUDGET, (None, watts)) for at, watts in self.budgets]
        events += [(at, "limit", name, (zones, watts)) for at, name, zones, watts in self.limits]
        events += [(at, "outsider", zone, watts) for at, zone, watts in self.outsiders]
        caps, fading, outside, limits, closest = {}, [], {}, {}, {}
        for at, kind, where, value in sorted(events, key=lambda event: event[0]):
            fading = [entry for entry in fading if entry[0] > at]
            if kind == "write":
                zone = caps.setdefault(where.parent, dict(_FIRMWARE))
                fading.append((at + self.settle_seconds, where.parent, zone[where.name]))
                zone[where.name] = value
            else:
                (outside if kind == "outsider" else limits)[where] = value
            allowed = {zone: max(own.values()) for zone, own in caps.items()}
            for _, zone, before in fading:
                allowed[zone] = max(allowed[zone], before)
            counted = {zone: max(0, level / 1e6 - outside.get(zone, 0)) for zone, level in allowed.items()}
            for name, (zones, watts) in limits.items():
                total = sum(counted.get(zone, 0) for zone in zones or counted)
                if watts is not None and (name not in closest or watts - total < room(closest[name])):
                    closest[name] = (total, watts, at)
        return closest

    def worst(self, writes):
        return min(self.closest(writes).values(), key=room, default=(0, float("inf"), 0))

    def worst_in(self, plain):
        return self.worst(kernel.writes(plain))


def room(instant):
    total_watts, limit_watts, _ = instant
    return limit_watts - total_watts
