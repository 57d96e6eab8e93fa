"""A host that makes its own plan, under limits of its own."""

import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from boostd.daemon.config.keys import Config
from boostd.daemon.host.host import Host
from boostd.daemon.roles.stored_cuts import StoredCuts
from boostd.daemon.state import saved
from boostd.daemon.state.store import NotStoredError, Store
from boostd.errors import BoostdError, Fault, InputError
from boostd.planning.cuts import Cut, CutChange, CutRequest
from boostd.planning.facts import HostWatts
from boostd.planning.limit_status import LimitStatus, limit_faults
from boostd.planning.plan import make_plan, shed
from boostd.planning.reports import HostReport
from boostd.planning.room import Room
from boostd.planning.room_memory import RoomMemory
from boostd.planning.round_decider import RoundDecider
from boostd.planning.statuses import RoundRecord
from boostd.ticking import next_on_grid, utc_timestamp


class LoneHost:
    fleet = None

    def __init__(self, host: Host, config: Config, store: Store) -> None:
        self.record: RoundRecord | None = None
        self._host = host
        self._packages = host.packages
        self._store = store
        self._decider = RoundDecider(config.settings, utc_timestamp)
        self._memory = RoomMemory(store.get(saved.ROOM))
        self._cuts = StoredCuts(store, host.clock)
        self._windows: list[Cut] = []
        self._due_at = self._played_at = host.clock()
        self._plan_faults: Sequence[Fault] = ()
        self.configure(config)
        with suppress(ValueError, TypeError, AttributeError):
            host.start_below(
                {zone: float(w) for zone, w in json.loads(store.get(saved.BASES) or "{}").items()}
            )
        if data := store.get(saved.DECIDER):
            try:
                self._decider.load(data)
            except InputError as error:
                store.move_aside(error, keep=[saved.REGISTERED, saved.TALLIES, *saved.LIMITS_KEYS])

    @property
    def limits(self) -> list[LimitStatus]:
        return self._room().statuses([self._host.name])

    @property
    def cuts(self) -> list[Cut]:
        return [*self._cuts.current, *self._windows]

    def change_cuts(self, request: CutRequest) -> CutChange:
        cut = request.cut(self._room().ranges(), time.time())
        change = CutChange(self._cuts.change(request, cut))
        is_stored = self._store.put(self._limits_state())
        self.make_room({})
        self._packages.wait_until_settled()
        for limit in self.limits:
            if (
                cut
                and cut.covers(limit.name)
                and limit.blocked_by
                and (excess := _excess_watts(limit, cut)) > 0
            ):
                cause = (
                    "a device cannot be lowered"
                    if limit.bases_fit
                    else "the bases and the allowance exceed it"
                )
                raise BoostdError(
                    f"the cut is made, but the caps are {excess:.0f} W over it, since {cause}. See "
                    "the status."
                )
        if not is_stored:
            raise NotStoredError(
                "the change is in force, but the store cannot be written, so a restart would undo it. "
                "Free some space."
            )
        change.in_force.set_result(None)
        return change

    def make_room(self, new_bases: Mapping[str, float]) -> None:
        watts = min(self._room(new_bases).ceilings().watts) - sum(new_bases.values())
        if self._packages.states() and not self._packages.within_budget(watts):
            self._host.grant(shed(self._host.report(), watts, self._decider.settings.mode.step_watts), watts)
            self.record = self.record and self.record.as_applied(self._host.boosted, self._host.cap_watts)

    def configure(self, config: Config) -> None:
        self._decider.configure(config.settings)
        self._terms, self._deadline_seconds = config.room, config.deadline_seconds
        self._host.follow_meters(config, is_planning=True)
        self._due_at = min(self._due_at, self._host.clock() + config.allocation.round_seconds)
        self._follow_schedule()

    def due_at(self) -> float:
        return self._due_at

    def poll(self) -> float:
        if self._follow_schedule():
            self.make_room({})
        return math.inf

    def play(self, report: HostReport) -> None:
        host, seconds = self._host, self._host.clock() - self._played_at
        self._played_at += seconds
        self._follow_schedule()
        room = replace(self._room(), hosts={host.name: HostWatts.of(report, host.wanted_bases)})
        room.learn([report], seconds)
        ceilings = room.ceilings()
        plan = make_plan(room.facts([report], ceilings, host.profiles), self._decider)
        if plan.raised_bases:
            host.raise_base(min(ceilings.watts))
        host.grant(plan.grants, min(ceilings.watts))
        self.record = plan.record.as_applied(host.boosted, host.cap_watts)
        self._plan_faults = [*plan.faults, *room.faults()]
        self._due_at = next_on_grid(self._due_at, host.clock(), self._decider.settings.round_seconds)

    def state(self) -> dict[str, bytes]:
        return {saved.DECIDER: self._decider.save(), saved.ROOM: self._memory.save(), **self._limits_state()}

    def faults(self) -> Iterator[Fault]:
        yield from limit_faults(self.limits)
        yield from self._plan_faults

    def notice_viewer(self) -> None:
        pass

    def start(self) -> None:
        self._due_at = self._host.clock()

    def stop(self) -> None:
        pass

    def _room(self, new_bases: Mapping[str, float] | None = None) -> Room:
        """As it is now, or as it will be with these devices."""
        bases = [*(one.base_watts for one in self._packages.states().values()), *(new_bases or {}).values()]
        host = HostWatts(sum(bases), sum(bases), caps=self._packages.total_watts)
        budget_watts = self._decider.settings.mode.budget_watts(len(bases))
        return Room(self._terms, budget_watts, self.cuts, {self._host.name: host}, self._memory)

    def _follow_schedule(self) -> bool:
        """Whether a window has begun or ended. Lowering may have to wait for a round, and then settle."""
        lead_seconds = self._deadline_seconds + 2 * self._packages.settle_seconds + 1
        before, self._windows = self._windows, list(self._terms.window_cuts(time.time(), lead_seconds))
        return self._windows != before

    def _limits_state(self) -> dict[str, bytes]:
        bases = {zone: one.base_watts for zone, one in self._packages.states().items()}
        return {saved.CUTS: self._cuts.save(), saved.BASES: json.dumps(bases).encode()}


def _excess_watts(limit: LimitStatus, cut: Cut) -> float:
    return round(limit.cap_watts + limit.other_watts - (limit.least_watts if cut.to_base else cut.watts), 6)
