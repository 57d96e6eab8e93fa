"""The limits' policy, for a lone host and a fleet alike: from cuts, meters and hosts to ceilings."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from boostd.errors import Fault
from boostd.formats import Curves, Profile
from boostd.planning.cuts import Cut, timestamp
from boostd.planning.facts import Facts, HostWatts
from boostd.planning.limit_status import LimitStatus
from boostd.planning.limit_terms import LimitTerms, limit_of, nest
from boostd.planning.limit_tree import BUDGET, TOLERANCE_WATTS, Ceilings, LimitTree
from boostd.planning.reports import FrozenModel, HostReport
from boostd.planning.room_memory import DrawRecord, RoomMemory
from boostd.planning.schedule import Window
from boostd.words import listed

_WATCHING = "its host has watch_only, so it counts as uncapped"
_MOVING = "its host has moved to another limit, and is counted under both until it has been lowered"


class RoomTerms(FrozenModel):
    limits: tuple[LimitTerms, ...] = ()
    schedule: tuple[Window, ...] = ()
    watch_only: bool = False

    def window_cuts(self, now: float, lead_seconds: float) -> Iterator[Cut]:
        """A window is a cut from `lead_seconds` before it begins, so that it is in force by then."""
        for window in self.schedule:
            if ends_at := window.ends_at(now, lead_seconds):
                yield Cut(
                    watts=window.watts,
                    ends_at=timestamp(ends_at),
                    name=window.name,
                    limit=window.limit,
                    scheduled=True,
                )

    def seconds_to_next_window(self, now: float, lead_seconds: float) -> float:
        starts = (window.begins_at(now + lead_seconds) for window in self.schedule)
        return min(starts, default=math.inf) - lead_seconds - now


class _Target(NamedTuple):
    terms: LimitTerms
    watts: float
    cut: Cut | None
    other_watts: float
    bases_watts: float
    moving_watts: float
    """The caps of hosts that have left it, and have not been lowered since."""


@dataclass(frozen=True, eq=False)
class Room:
    """The limits at one moment."""

    terms: RoomTerms
    budget_watts: float
    cuts: Sequence[Cut]
    hosts: Mapping[str, HostWatts]
    memory: RoomMemory

    @cached_property
    def tree(self) -> LimitTree:
        return nest(self.terms.limits, frozenset(self.hosts))

    def learn(self, reports: Sequence[HostReport], seconds: float) -> None:
        """Take in a round's reports, of the hosts that sent one. Only this changes the memory."""
        tree, memory = self.tree, self.memory
        memory.follow_moves(self.terms.limits, {} if self.terms.watch_only else self.hosts)
        draws = {
            one.host: [zone.power_watts for zone in one.zones if zone.power_watts is not None]
            for one in reports
        }
        drawn = tree.totals({host: sum(watts) for host, watts in draws.items()})
        known = tree.totals({host: len(watts) for host, watts in draws.items()})
        power = [watts if devices else None for watts, devices in zip(drawn, known, strict=True)]
        readings: dict[str, float] = {}
        for report in reports:
            for limit in self.terms.limits if report.meter_watts else ():
                if (watts := report.meter_watts.get(limit.name)) is not None:
                    label = limit.label(report.host)
                    readings[label] = max(watts, readings.get(label, watts))
        limits = list(zip(tree.names, self._limits(tree), power, strict=True))
        memory.follow_meters(
            {label: (one, watts) for label, one, watts in limits if one.has_meter}, readings, seconds
        )
        memory.draws = {
            label: memory.draws.get(label, DrawRecord()).after(
                limit, target.watts, watts, readings.get(label)
            )
            for (label, limit, watts), target in zip(limits, self._targets(tree), strict=True)
        }

    def ceilings(self) -> Ceilings:
        tree = self.tree
        return Ceilings([one.watts - one.other_watts - one.moving_watts for one in self._targets(tree)], tree)

    def facts(
        self,
        reports: Sequence[HostReport],
        ceilings: Ceilings,
        profiles: Mapping[str, Profile | Curves],
        silent_hosts: Collection[str] = (),
    ) -> Facts:
        budget_watts, *limit_watts = ceilings.watts
        held = dict.fromkeys(self.memory.moving, _MOVING)
        held |= {one.host: _WATCHING for one in reports if one.watch_only and not self.terms.watch_only}
        return Facts(
            reports, budget_watts, self.hosts, profiles, silent_hosts, ceilings.tree, limit_watts, held
        )

    def ranges(self) -> dict[str, tuple[float, float]]:
        """For each limit, the least that a cut can ask for, and the config's watts."""
        tree, ranges = self.tree, dict[str, tuple[float, float]]()
        for target in self._targets(tree):
            limit = target.terms
            least_watts = max(target.bases_watts + limit.other_watts, ranges.get(limit.name, (0, 0))[0])
            ranges[limit.name] = least_watts, limit.watts
        return ranges

    def statuses(
        self, slow_hosts: Collection[str], budget_before_watts: float | None = None
    ) -> list[LimitStatus]:
        """`slow_hosts` have a device that has not come down as asked. The first is the budget's."""
        tree, statuses = self.tree, []
        caps = tree.totals({name: host.caps for name, host in self.hosts.items()})
        host_counts = tree.totals(dict.fromkeys(self.hosts, 1))
        for index, target in enumerate(self._targets(tree)):
            label, limit, cut, cap_watts = (
                tree.names[index],
                target.terms,
                target.cut,
                caps[index] + target.moving_watts,
            )
            is_over = (
                cap_watts + target.other_watts > target.watts + TOLERANCE_WATTS and not self.terms.watch_only
            )
            before_watts = limit.watts if index or budget_before_watts is None else budget_before_watts
            slow = (host for host in slow_hosts if self._is_under(host, index, tree)) if is_over else ()
            status = LimitStatus(
                name=label,
                parent=tree.names[tree.parents[index]] if index else None,
                hosts=round(host_counts[index]),
                configured_watts=limit.watts,
                target_watts=target.watts,
                in_force_watts=max(target.watts, min(before_watts, cap_watts + target.other_watts) * is_over),
                blocked_by=tuple(sorted({host.partition("/")[0] for host in slow})),
                cut=cut.name if cut else None,
                ends_at=cut.ends_at if cut else None,
                least_watts=target.bases_watts + target.other_watts,
                other_watts=target.other_watts,
                cap_watts=cap_watts,
                held=None if self.terms.watch_only else not is_over,
                **self.memory.draws.get(label, DrawRecord()).shown(target.watts),
            )
            statuses.append(status)
        return statuses

    def faults(self) -> Iterator[Fault]:
        """Of the terms and the meters. Each limit's status has its own."""
        tree = self.tree
        for label, allowance in self.memory.allowances.items():
            if allowance.trouble:
                yield Fault("meter", f'limit "{label}"', allowance.trouble)
        in_use = set(map(limit_of, tree.names))
        if empty := [f'"{limit.name}"' for limit in self.terms.limits if limit.name not in in_use]:
            message = f"no host matches {listed(empty)}. Check their hosts, unless those have yet to join."
            yield Fault("limits", "limits with no host", message, "warning")
        if loose := [host for host, index in tree.innermost.items() if not index]:
            message = f"only the budget covers {listed(loose)}. Add them to the hosts of a limit."
            yield Fault("limits", "hosts under no limit", message, "warning")

    def _limits(self, tree: LimitTree) -> list[LimitTerms]:
        by_name = {limit.name: limit for limit in self.terms.limits}
        return [
            LimitTerms(name=BUDGET, watts=self.budget_watts),
            *(by_name[limit_of(n)] for n in tree.names[1:]),
        ]

    def _targets(self, tree: LimitTree) -> Iterator[_Target]:
        bases = tree.totals({name: host.bases for name, host in self.hosts.items()})
        moving = self.memory.moving_watts(self.hosts)
        for label, limit, bases_watts in zip(tree.names, self._limits(tree), bases, strict=True):
            allowance = self.memory.allowances.get(label) if limit.has_meter else None
            other_watts = allowance.watts if allowance and allowance.watts is not None else limit.other_watts
            watts, binding = limit.watts, None
            for cut in self.cuts:
                cut_watts = bases_watts + other_watts if cut.to_base else cut.watts
                if cut.covers(label) and (cut_watts < watts or (cut_watts == watts and binding is None)):
                    watts, binding = cut_watts, cut
            yield _Target(limit, watts, binding, other_watts, bases_watts, moving.get(label, 0))

    def _is_under(self, host: str, index: int, tree: LimitTree) -> bool:
        return index in tree.above(host) or tree.names[index] in self.memory.moving.get(host, ())
