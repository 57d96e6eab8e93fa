"""A host's side of the fleet: it answers the leader's calls, follows its tokens, and shows the whole."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import suppress

from boostd.allocation import Settings
from boostd.daemon.config.keys import Config
from boostd.daemon.host.host import Host
from boostd.daemon.roles.fleet_access import connect, leader_options
from boostd.daemon.roles.fleet_caps import FleetCaps
from boostd.errors import Fault, InputError
from boostd.fleet.errors import CredentialsError, EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.member.agent import Agent
from boostd.fleet.member.identity import mark_install
from boostd.fleet.member.membership import Membership, MemberState, lease_clock
from boostd.fleet.records import Answer, Cut, FleetStatus, FleetSummary, FleetView
from boostd.fleet.terms import FORMAT_VERSION, Terms, differences
from boostd.planning.budget import Budget
from boostd.planning.reports import HostReport
from boostd.planning.statuses import RoundRecord

# With no call from a leader, a host plays its own rounds, to measure, repair and feed the watchdog.
_ROUNDS_WITHOUT_A_CALL = 1.5
# A suspension stops the clock that waits are timed by, so none is long while a cap is raised.
_LONGEST_WAIT_SECONDS = 1.0


def open_fleet_host(config: Config, host: Host, wake: Callable[[], object]) -> "FleetHost":
    """A host that disagrees is refused now, before any cap moves. One that is cut off starts at base."""
    mark_install(config.state.directory)
    etcd, member = connect(config)
    try:
        Membership(etcd, member).check()
    except CredentialsError:
        raise
    except EtcdError:
        pass  # the agent reports it, and keeps trying
    return FleetHost(host, Agent(etcd, member, leader_options(config), wake))


class FleetHost:
    def __init__(self, host: Host, agent: Agent) -> None:
        self._host = host
        self._agent = agent
        self._answered = (0, 0)
        self._played_at = float("-inf")
        joined = None
        with suppress(EtcdError):  # the agent reports it
            joined = agent.member.joined.load()
        host.start_below(joined.base_watts if joined else float("inf"))
        self._caps = FleetCaps(host, agent)

    @property
    def record(self) -> RoundRecord | None:
        return cached.view.record if (cached := self._agent.view_cache.cached) else None

    @property
    def fleet(self) -> tuple[FleetStatus, FleetView | None]:
        state, cached, member = self._agent.state, self._agent.view_cache.cached, self._agent.member
        connected = lease_clock() < state.trusted_until
        status = FleetStatus(
            name=member.keys.fleet,
            host=member.host,
            connected=connected,
            leader=state.leader if connected else None,
            summary=cached.head.summary if cached else FleetSummary(),
            partial=bool(cached and cached.partial),
            hosts=cached.view.hosts if cached else (),
            tokens=cached.view.tokens if cached else (),
            terms=state.terms,
        )
        return status, cached.view if cached else None

    @property
    def budget(self) -> Budget:
        """The target is shown at once. What is in force is for the leader to say."""
        state, cached = self._agent.state, self._agent.view_cache.cached
        terms, found = state.terms or self._agent.member.terms, state.budget
        packages = max(len(self._host.packages.states()), cached.head.summary.packages if cached else 0)
        mode = terms.settings.mode
        configured_watts = found.configured_watts if found and not mode.has_ladders else None
        return Budget.asked_for(
            configured_watts or mode.budget_watts(packages), wire.parsed(Cut, state.cut), found
        )

    def set_budget(self, watts: float | None, seconds: float | None) -> Future[None]:
        return self._agent.set_budget(watts, seconds)

    def make_room(self, zones: Collection[str]) -> None:
        """The leader does, once they are reserved. Left uncapped until then, they would only draw more."""

    def configure(self, settings: Settings) -> None:
        before, fleets = self._agent.member.terms, self._agent.state.terms
        terms = Terms.of(settings, before.reclaim_seconds)
        if fleets and fleets.format < FORMAT_VERSION and (found := differences(terms, fleets)):
            raise InputError(f"{'; '.join(found)}. Upgrade every host before you change that.")
        if terms != before:
            self._agent.set_own_terms(terms)

    def due_at(self) -> float:
        if self._is_unanswered(self._agent.state):
            return self._host.clock()
        return self._played_at + _ROUNDS_WITHOUT_A_CALL * self._agent.member.terms.round_seconds

    def poll(self) -> float:
        if self._agent.refusal:
            raise self._agent.refusal
        self._caps.follow(audit=False)
        waits = [self._caps.next_settled_at - self._host.clock()]
        if self._host.boosted:
            waits += [self._agent.state.trusted_until - lease_clock(), _LONGEST_WAIT_SECONDS]
        return min(waits)

    def play(self, report: HostReport) -> None:
        state = self._agent.state
        if self._is_unanswered(state):
            self._answered = (state.call, state.lease)
            self._caps.reported(report)
            self._agent.send(Answer(call=state.call, lease=state.lease, report=report), self._host.profiles)
        self._caps.follow(audit=True)
        self._played_at = self._host.clock()

    def state(self) -> dict[str, bytes]:
        return {}

    def faults(self) -> Iterator[Fault]:
        state = self._agent.state
        yield from self._agent.faults
        if cached := self._agent.view_cache.cached:
            yield from cached.head.faults
        if state.terms and (found := differences(self._agent.member.terms, state.terms)):
            message = (
                f"{'; '.join(found)}, and the fleet's terms hold. Change this config and reload; or, to "
                "change the fleet, run `boostd fleet reconfigure` here."
            )
            yield Fault("config", "the fleet's terms", message, "warning")
        for one in state.tokens:
            if not self._caps.is_ours(one):
                message = (
                    "its token is from another machine of this name, or from zones that this host no longer "
                    "manages. Once that package is off or at base, run `boostd fleet forget` on this host."
                )
                yield Fault("stranded", one.token.zone, message)

    def notice_viewer(self) -> None:
        self._agent.notice_viewer()

    def start(self) -> None:
        # Whatever the packages drew before start-up lowered them is in no count, so it has to be over.
        self._host.packages.wait_until_settled()
        self._caps.follow(audit=False)
        round_seconds = self._agent.member.terms.round_seconds
        self._played_at = self._host.clock() - _ROUNDS_WITHOUT_A_CALL * round_seconds
        self._agent.start()

    def stop(self) -> None:
        self._host.packages.wait_until_settled()
        self._agent.leave(self._caps.is_at_base)

    def _is_unanswered(self, state: MemberState) -> bool:
        return bool(state.call) and (state.call, state.lease) != self._answered
