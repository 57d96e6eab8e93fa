"""A host's side of the fleet: it answers the leader's calls, follows its tokens, and shows the whole."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from boostd.daemon.config.keys import Config
from boostd.daemon.host.host import Host
from boostd.daemon.roles.fleet_access import connect, leader_options, terms_fault
from boostd.daemon.roles.fleet_caps import FleetCaps
from boostd.daemon.roles.older_leader import for_an_older_leader
from boostd.errors import Fault, InputError
from boostd.fleet.errors import CredentialsError, EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.member.agent import Agent
from boostd.fleet.member.identity import mark_install
from boostd.fleet.member.membership import Membership, MemberState, lease_clock
from boostd.fleet.records import Answer, FleetStatus, FleetSummary, FleetView
from boostd.fleet.terms import FORMAT_VERSION, Terms, differences
from boostd.planning.cuts import Cut, CutChange, CutRequest
from boostd.planning.limit_status import LimitStatus
from boostd.planning.limit_tree import BUDGET, TOLERANCE_WATTS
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
    return FleetHost(host, config, Agent(etcd, member, leader_options(config), wake))


class FleetHost:
    def __init__(self, host: Host, config: Config, agent: Agent) -> None:
        self._host = host
        self._config = config
        self._called_at = host.clock()
        self._agent = agent
        self._answered = (0, 0)
        self._played_at = float("-inf")
        joined = None
        with suppress(EtcdError):  # the agent reports it
            joined = agent.member.joined.load()
        host.start_below(joined.bases or dict.fromkeys(config.owners, joined.base_watts) if joined else {})
        self._caps = FleetCaps(host, agent, watch_only=config.power.watch_only)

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
            leader_is_late=connected and self._host.clock() > self._called_at + self._patience_seconds,
        )
        return status, cached.view if cached else None

    @property
    def limits(self) -> list[LimitStatus]:
        """The budget's target is shown at once. What is in force is for the leader to say."""
        state, cached = self._agent.state, self._agent.view_cache.cached
        mode, found = self._terms.settings.mode, state.budget
        packages = max(len(self._host.packages.states()), cached.head.summary.packages if cached else 0)
        configured_watts = (
            found.configured_watts if found and not mode.has_ladders else mode.budget_watts(packages)
        )
        least_watts = found.least_watts if found else 0
        cuts = [
            (least_watts if cut.to_base and found else cut.watts, cut)
            for cut in self.cuts
            if cut.limit == BUDGET
        ]
        target_watts, cut = min([*cuts, (configured_watts, None)], key=lambda pair: pair[0])
        budget, *others = (cached and cached.view.limits) or [
            _unreported(cached.head.summary if cached else None)
        ]
        changes = {
            "configured_watts": configured_watts,
            "target_watts": target_watts,
            "in_force_watts": max(target_watts, found.in_force_watts if found else configured_watts),
            "least_watts": least_watts,
            "blocked_by": found.blocked_by if found else (),
            "cut": cut.name if cut else None,
            "ends_at": cut.ends_at if cut else None,
            "held": budget.held and budget.cap_watts <= target_watts + TOLERANCE_WATTS,
        }
        limits = [budget.model_copy(update=changes), *others]
        is_known = state.leader and lease_clock() < state.trusted_until
        return limits if is_known else [limit.model_copy(update={"held": None}) for limit in limits]

    @property
    def cuts(self) -> list[Cut]:
        stored = filter(None, (wire.parsed(Cut, item) for item in self._agent.state.cuts))
        return [*stored, *self._terms.room.window_cuts(time.time(), 0)]

    def change_cuts(self, request: CutRequest) -> CutChange:
        return self._agent.change_cuts(request)

    def make_room(self, new_bases: Mapping[str, float]) -> None:
        """The leader does, once they are reserved. Left uncapped until then, they would only draw more."""

    def configure(self, config: Config) -> None:
        before, fleets = self._agent.member.terms, self._agent.state.terms
        terms = Terms.of(config.settings, before.reclaim_seconds, config.room)
        if fleets and fleets.format == 1 and (found := differences(terms, fleets)):
            raise InputError(f"{'; '.join(found)}. Upgrade every host before you change that.")
        if terms != before:
            self._agent.set_own_terms(terms)
        self._config = config

    def due_at(self) -> float:
        if self._is_unanswered(self._agent.state):
            return self._host.clock()
        return self._played_at + _ROUNDS_WITHOUT_A_CALL * self._agent.member.terms.round_seconds

    def poll(self) -> float:
        if self._agent.refusal:
            raise self._agent.refusal
        was_trusted = lease_clock() < self._agent.state.trusted_until
        self._caps.follow(audit=False)
        waits = [self._caps.next_settled_at - self._host.clock()]
        if self._host.boosted:
            # Once the lease has run out, what is still raised is stuck or only watched.
            lease_seconds = self._agent.state.trusted_until - lease_clock()
            waits.append(min(lease_seconds, _LONGEST_WAIT_SECONDS) if was_trusted else _LONGEST_WAIT_SECONDS)
        return min(waits)

    def play(self, report: HostReport) -> None:
        state = self._agent.state
        self._host.follow_meters(self._config, is_planning=state.leading)
        if self._is_unanswered(state):
            self._answered, self._called_at = (state.call, state.lease), self._host.clock()
            report = for_an_older_leader(report) if self._terms.format < FORMAT_VERSION else report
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
        yield from filter(None, [terms_fault(self._agent.member.terms, state.terms)])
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

    @property
    def _terms(self) -> Terms:
        return self._agent.state.terms or self._agent.member.terms

    @property
    def _patience_seconds(self) -> float:
        return _ROUNDS_WITHOUT_A_CALL * self._terms.round_seconds

    def _is_unanswered(self, state: MemberState) -> bool:
        return bool(state.call) and (state.call, state.lease) != self._answered


def _unreported(summary: FleetSummary | None) -> LimitStatus:
    """The budget, where there is no view yet or an older leader's has no limits."""
    unknown = LimitStatus(in_force_watts=0, target_watts=0, configured_watts=0)
    if summary is None:
        return unknown
    known = {"hosts": summary.hosts, "cap_watts": summary.cap_watts, "power_watts": summary.power_watts}
    return unknown.model_copy(update={**known, "held": True})
