"""A host's caps in a fleet: raised only as far as etcd has recorded, and reported lower only once settled."""

from collections.abc import Iterator

from boostd.daemon.host.host import Host
from boostd.fleet.member.agent import Agent
from boostd.fleet.member.membership import MemberState, lease_clock
from boostd.fleet.member.own_tokens import OwnTokens, Settling, counted_watts
from boostd.fleet.records import Reservation
from boostd.fleet.tokens import StoredToken
from boostd.planning.limit_tree import TOLERANCE_WATTS
from boostd.planning.reports import HostReport
from boostd.power.managed.device import CapState


class FleetCaps:
    def __init__(self, host: Host, agent: Agent, *, watch_only: bool) -> None:
        self._watch_only = watch_only
        self._host = host
        self._packages = host.packages
        self._agent = agent
        self._tokens, self._settling = OwnTokens(), Settling()
        self._reported_stuck_watts: dict[str, float] = {}
        self._last_move: object = None

    @property
    def next_settled_at(self) -> float:
        return self._settling.next_settled_at

    def reported(self, report: HostReport) -> None:
        """The leader counts a stuck package once it is reported. Until then, it counts against this host."""
        self._reported_stuck_watts = {zone.name: zone.cap_watts for zone in report.zones if zone.stuck_watts}

    def follow(self, *, audit: bool) -> None:
        state = self._agent.state
        self._observe()
        self._follow_base(state)
        self._follow_tokens(state, audit=audit)
        self._observe()
        self._agent.reserve(self._limits(state))
        unused = [one for one in state.tokens if self._tokens.is_unused(one)]
        self._agent.give_back(
            [one for one in unused if self._has_settled(one, 0)],
            [
                one
                for one in state.tokens
                if one not in unused and (watts := one.token.cut_to_watts) is not None
                if self._has_settled(one, watts)
            ],
        )

    def is_ours(self, one: StoredToken) -> bool:
        return one.token.machine == self._agent.machine and one.token.zone in self._packages.states()

    def is_at_base(self, one: StoredToken) -> bool:
        state = self._packages.states().get(one.token.zone) if self.is_ours(one) else None
        return state is not None and state.is_verified and state.cap_watts <= state.base_watts

    def _observe(self) -> None:
        ceilings = ((zone, entry.ceiling_watts) for zone, entry in self._packages.states().items())
        self._settling.observe(ceilings, self._host.clock(), self._packages.settle_seconds)

    def _has_settled(self, one: StoredToken, watts: float) -> bool:
        """At these watts, or at its base if that is higher."""
        device = self._packages.states()[one.token.zone] if self.is_ours(one) else None
        if device is None or not device.is_verified:
            return False
        return self._settling.watts(one.token.zone) <= max(watts, device.base_watts) + TOLERANCE_WATTS

    def _follow_base(self, state: MemberState) -> None:
        """A lower base is taken at once. A higher one is a raise, so it waits for the leader."""
        limits = self._limits(state)
        if limits.is_waiting and state.granted is self._agent.reserve(limits):
            budgets = zip(self._host.wanted_bases.values(), self._budgets({}, state), strict=True)
            self._host.raise_base(sum(map(max, budgets)))
        if bases := {zone: one.base_watts for zone, one in self._packages.states().items()}:
            self._agent.member.joined.update(base_watts=max(bases.values()), bases=bases)

    def _follow_tokens(self, state: MemberState, *, audit: bool) -> None:
        in_use = {zone for entry in self._host.entries for zone in entry.config.zones}
        wanted = self._tokens.caps(state, in_use, is_trusted=lease_clock() < state.trusted_until)
        if not audit and (wanted, self._packages.states()) == self._last_move:
            return
        # Lowering is a step of its own, so that its wait is timed from the write and not from after a raise.
        raised = {
            z: one.cap_watts for z, one in self._packages.states().items() if one.cap_watts > one.base_watts
        }
        lowered = {zone: min(watts, raised[zone]) for zone, watts in wanted.items() if zone in raised}
        for caps in [lowered, wanted] if lowered not in (wanted, raised) else [wanted]:
            grants = [{(self._host.name, zone): watts} for zone, watts in caps.items()]
            self._host.grant(grants, sum(self._budgets(wanted, state)))
            self._observe()
        self._last_move = (wanted, self._packages.states())

    def _budgets(self, wanted: dict[str, float], state: MemberState) -> Iterator[float]:
        """For each device, what it is to have; or, if it is stuck, as much of that as the leader counts."""
        covered = self._covered_watts(state)
        for zone, one in self._packages.states().items():
            counted = max(covered[zone], self._reported_stuck_watts.get(zone, 0))
            stuck_watts = 0 if one.is_verified else min(one.ceiling_watts, counted)
            yield max(wanted.get(zone, 0), _base_reached(one), stuck_watts)

    def _covered_watts(self, state: MemberState) -> dict[str, float]:
        """For each package, its base or its token."""
        tokens = {one.token.zone: counted_watts(one, state) for one in state.tokens if self.is_ours(one)}
        return {
            zone: max(one.base_watts, tokens.get(zone, 0)) for zone, one in self._packages.states().items()
        }

    def _limits(self, state: MemberState) -> Reservation:
        devices, wanted, drawn = self._packages.states(), self._host.wanted_bases, self._settling.watts
        return Reservation(
            base_watts=self._packages.levels.base_watts,
            wanted_base_watts=self._packages.levels.base_watts,
            most_watts={zone: one.uncapped_watts for zone, one in devices.items()},
            stuck_watts={
                zone: drawn(zone)
                for zone, watts in self._covered_watts(state).items()
                if drawn(zone) > watts + TOLERANCE_WATTS
            },
            watch_only=self._watch_only,
        ).with_bases({zone: (_base_reached(one), wanted[zone]) for zone, one in devices.items()})


def _base_reached(device: CapState) -> float:
    """Lifting a cap to its base is a raise too. The base may be from a record that a full disk left stale."""
    return min(device.base_watts, device.cap_watts) if device.is_verified else device.base_watts
