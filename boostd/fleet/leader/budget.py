"""Carries the fleet's limits between etcd and the plan: cuts and memory in, what is in force out."""

import shlex
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from boostd.errors import Fault
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.count import CountedWatts
from boostd.fleet.leader.fence import Fence
from boostd.fleet.leader.handover import Holdings
from boostd.fleet.leader.reports import HostReports
from boostd.fleet.records import FleetBudget, Origin
from boostd.fleet.terms import Terms
from boostd.planning.cuts import Cut
from boostd.planning.facts import HostWatts
from boostd.planning.limit_status import Budget, LimitStatus, limit_faults
from boostd.planning.limit_tree import BUDGET, Ceilings
from boostd.planning.room import Room
from boostd.planning.room_memory import RoomMemory
from boostd.words import MOST_LISTED, counted

_SAVE_PEAKS_EVERY_ROUNDS = 10
# Sound hosts take a round or two to come down after a cut, which is no fault.
_GRACE_SECONDS = 10


class BudgetKeeper:
    def __init__(
        self, etcd: Etcd, keys: Keys, fence: Fence, reports: HostReports, clock: Callable[[], float]
    ) -> None:
        self._keys = keys
        self._fence = fence
        self._reports = reports
        self._clock = clock
        found = etcd.read(wire.get(keys.budget), wire.get(keys.room))
        self._stored = wire.parsed(FleetBudget, found.item(0))
        self._memory = RoomMemory(item.value if (item := found.item(1)) else None)
        self._saved_moves: object = None
        self._rounds = 0
        self._played_at = self._held_at = clock()
        self._cuts_seen_at: dict[int, float] = {}
        self._doubts: list[Fault] = []

    def begin_round(
        self,
        terms: Terms,
        hosts: Mapping[str, HostWatts],
        devices: int,
        reporting: Collection[str],
        lead_seconds: float,
    ) -> tuple[Room, Ceilings]:
        """Returns what to grant within. A higher budget is stored before it is spent."""
        cuts = [*self._cuts(), *terms.room.window_cuts(time.time(), lead_seconds)]
        room = Room(terms.room, terms.settings.mode.budget_watts(devices), cuts, hosts, self._memory)
        seconds, self._played_at = self._clock() - self._played_at, self._clock()
        room.learn([self._reports.answers[host].report for host in reporting], seconds)
        ceilings, writes = room.ceilings(), self._saving_memory()
        if self._stored is None or ceilings.watts[0] > self._stored.in_force_watts:
            writes += self._storing(room, room.statuses(()))
        self._fence.write(writes)
        self._doubts = list(self._find_doubts())
        return room, replace(ceilings, watts=[0] * len(ceilings.watts)) if self._doubts else ceilings

    def end_round(
        self, room: Room, holdings: Holdings, count: CountedWatts
    ) -> tuple[list[LimitStatus], list[wire.Json], list[Fault]]:
        """`holdings` were read after the round's last grant."""
        room, slow = replace(room, hosts=count.host_watts(holdings, ())), _holding_up(holdings, count)
        before_watts = self._stored.in_force_watts if self._stored else None
        limits = room.statuses({host for host, _ in slow}, before_watts)
        if self._doubts:
            limits = [_in_doubt(one, self._reports.uncounted, before_watts) for one in limits]
        if not any(limit.blocked_by for limit in limits):
            self._held_at = self._clock()
        is_late = self._clock() > self._held_at + _GRACE_SECONDS or not slow <= set(holdings.movable)
        troubled = (one for one in limits if is_late or not one.bases_fit)
        faults = self._doubts or list(limit_faults(troubled))[:MOST_LISTED]
        return limits, self._storing(room, limits), [*faults, *list(room.faults())[:MOST_LISTED]]

    def _storing(self, room: Room, limits: Sequence[LimitStatus]) -> list[wire.Json]:
        budget = FleetBudget(
            **limits[0].model_dump(include=set(Budget.model_fields)),
            cut_revision=sum(item.modified for item in self._reports.cuts),
            ranges={name: pair for name, pair in room.ranges().items() if name != BUDGET},
            held_up=tuple(one.name for one in limits if one.held is not True),
            counted_watts=limits[0].cap_watts if limits[0].held is False else None,
        )
        is_new, self._stored = budget != self._stored, budget
        return [wire.put(self._keys.budget, budget)] if is_new else []

    def _saving_memory(self) -> list[wire.Json]:
        """Where hosts are counted is stored before anything is granted by it."""
        memory, self._rounds = self._memory, self._rounds + 1
        is_new, self._saved_moves = (
            (memory.limits, memory.moving) != self._saved_moves,
            (memory.limits, memory.moving),
        )
        is_due = is_new or memory.allowances or self._rounds % _SAVE_PEAKS_EVERY_ROUNDS == 0
        return [wire.put(self._keys.room, memory.save())] if is_due else []

    def _cuts(self) -> Iterator[Cut]:
        """A cut for a time ends with its lease, or here, since an election in etcd restarts leases."""
        now, seen_at = self._clock(), self._cuts_seen_at
        self._cuts_seen_at = {item.modified: seen_at.get(item.modified, now) for item in self._reports.cuts}
        for item in self._reports.cuts:
            if cut := wire.parsed(Cut, item):
                if cut.seconds and now >= self._cuts_seen_at[item.modified] + cut.seconds:
                    self._fence.write(
                        [wire.nested([wire.unchanged(item.key, item)], [wire.delete(item.key)])]
                    )
                yield cut

    def _find_doubts(self) -> Iterator[Fault]:
        """Reasons why the budget, or what is drawn from it, is not known."""
        reports, until = self._reports, "Until then, every package stays at base."
        for name in reports.uncounted:
            forget = f"`boostd fleet forget {shlex.quote(name.partition('/')[0])}`"
            message = (
                f"its records in etcd cannot be read. Restart it; or, once it is off, run {forget}. {until}"
            )
            yield Fault("budget", f"host {name}", message)
        if not all(wire.parsed(Cut, item) for item in reports.cuts):
            yield Fault("budget", "a cut", f"it cannot be read. Make it again with `boostd budget`. {until}")
        if reports.terms is None:
            yield Fault(
                "budget", "the terms", f"they cannot be read. Run `boostd fleet reconfigure`. {until}"
            )
        if (origin := wire.parsed(Origin, reports.origin)) and origin.hosts_expected:
            missing = origin.hosts_expected - sum(
                one.rejoined for one in reports.reservations.values.values()
            )
            if missing > 0:
                message = (
                    f"etcd lost the fleet's keys, and the caps of {counted(missing, 'host')} not seen since "
                    "may be raised. Start them; or, once they are off, run `boostd fleet forget --missing`. "
                    f"{until}"
                )
                yield Fault("budget", "missing hosts", message)
            else:
                whole = wire.put(self._keys.origin, Origin(id=origin.id))
                self._fence.write([wire.nested([wire.unchanged(self._keys.origin, reports.origin)], [whole])])


def _holding_up(holdings: Holdings, count: CountedWatts) -> set[tuple[str, str]]:
    """The packages that are stuck, or that have not confirmed a cut."""
    late = (p for p, token in holdings.tokens.items() if token.recalled or token.cut_to_watts is not None)
    return {*late, *(package for package, watts in holdings.floors.items() if watts > count.bases[package])}


def _in_doubt(limit: LimitStatus, uncounted: Sequence[str], budget_before_watts: float | None) -> LimitStatus:
    """Nothing new comes into force while the count is in doubt."""
    before_watts = (budget_before_watts if limit.name == BUDGET else None) or limit.configured_watts
    blocked_by = tuple(uncounted) if before_watts > limit.target_watts else ()
    changes = {
        "in_force_watts": max(before_watts, limit.target_watts),
        "blocked_by": blocked_by,
        "held": None,
    }
    return limit.model_copy(update=changes)
