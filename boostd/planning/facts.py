"""What a plan is made from, and what it holds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from boostd.allocation import Decision
from boostd.errors import Fault
from boostd.formats import Curves, Profile
from boostd.planning.limit_tree import LimitTree
from boostd.planning.reports import HostReport
from boostd.planning.statuses import RoundRecord

DeviceId = tuple[str, str]
"""A host and one of its zones."""
Grant = Mapping[DeviceId, float]
"""Caps that are given together or not at all."""


class HostWatts(NamedTuple):
    """What a host counts as, whatever is planned."""

    bases: float
    least: float
    """The bases, and more for each device that cannot be lowered."""
    base_raise: float | None = None
    """What the higher base that it waits for would add, if it waits for one."""
    caps: float = 0
    """What its caps may add up to now."""

    @classmethod
    def of(cls, report: HostReport, wanted_bases: Mapping[str, float] | None = None) -> "HostWatts":
        bases = least = caps = 0.0
        raises = []
        for zone in report.zones:
            base_watts = report.base_of(zone)
            bases, least = bases + base_watts, least + base_watts + zone.stuck_watts
            caps += max(base_watts, zone.cap_watts)
            if wanted_bases and wanted_bases[zone.name] > base_watts:
                raises.append(max(0, wanted_bases[zone.name] - base_watts - zone.stuck_watts))
        return cls(bases, least, sum(raises) if raises else None, caps)


@dataclass(frozen=True)
class Facts:
    reports: Sequence[HostReport]
    budget_watts: float
    hosts: Mapping[str, HostWatts]
    profiles: Mapping[str, Profile | Curves] = field(default_factory=dict)
    silent_hosts: Collection[str] = ()
    """The report of such a host is its last one: it only says which applications live there."""
    tree: LimitTree = field(default_factory=LimitTree)
    limit_watts: Sequence[float] = ()
    """What the caps may add up to under each of the tree's limits after the first, which is the budget."""
    held_hosts: Mapping[str, str] = field(default_factory=dict)
    """Hosts whose devices must go to base, whatever their minimums, each with the reason."""


@dataclass(frozen=True, eq=False)
class Plan:
    grants: Sequence[Grant]
    """In the order to serve them when a fault leaves too little. Every other device goes to base."""
    faults: Sequence[Fault]
    decision: Decision
    explain: Callable[[], RoundRecord]
    raised_bases: Collection[str] = ()
    """The hosts whose higher base there is room for."""

    @cached_property
    def record(self) -> RoundRecord:
        """Made on demand, since a simulation seldom looks."""
        return self.explain()
