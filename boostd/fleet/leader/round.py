"""The leader's round: call for reports, count, decide, store, hand the watts over, publish."""

import gc
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from boostd.errors import Fault
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.leader import view
from boostd.fleet.leader.budget import BudgetKeeper
from boostd.fleet.leader.compaction import compact
from boostd.fleet.leader.count import CountedWatts
from boostd.fleet.leader.fence import Fence, in_parts, other_slot
from boostd.fleet.leader.handover import Claim, Handover, Holdings, WantedToken, plan_handover
from boostd.fleet.leader.reports import HostReports
from boostd.fleet.leader.saved_state import SavedState
from boostd.fleet.leader.token_writes import Grants
from boostd.fleet.leader.wait import Wait
from boostd.fleet.member.membership import Member
from boostd.fleet.records import ViewHead
from boostd.fleet.terms import Terms
from boostd.planning.facts import Plan
from boostd.planning.limit_tree import TOLERANCE_WATTS, Ceilings
from boostd.planning.plan import make_plan
from boostd.planning.room import Room
from boostd.planning.round_decider import RoundDecider
from boostd.ticking import utc_timestamp
from boostd.words import MOST_LISTED

_COMPACT_EVERY_ROUNDS = 20
# Making the view is much of a large fleet's round, and no cap depends on it.
_HOSTS_FOR_A_ROUND_WITHOUT_VIEW, _MOST_ROUNDS_PER_VIEW = 200, 6


@dataclass(frozen=True)
class LeaderOptions:
    """How this host leads. Hosts need not agree on it."""

    wait_seconds: float
    """The longest wait for reports, and then for tokens."""
    compact: bool = True


class Leader:
    """One spell as the leader. After any error it is thrown away, and a new one reads everything again."""

    def __init__(
        self, etcd: Etcd, member: Member, lease: int, options: LeaderOptions, pause: Callable[[float], object]
    ) -> None:
        self.work_seconds = 0.0
        """The last round's time, less its pauses."""
        self._etcd = etcd
        self._keys = keys = member.keys
        self._options = options
        self._pause = pause
        self._for_reports = Wait(options.wait_seconds, self._timed_pause, time.monotonic)
        self._for_tokens = Wait(options.wait_seconds, self._timed_pause, time.monotonic)
        self._fence = Fence(etcd, keys, lease)
        self._reports = HostReports(etcd, keys)
        self._grants = Grants(self._reports, keys, self._fence, time.monotonic)
        self._budget = BudgetKeeper(etcd, keys, self._fence, self._reports, time.monotonic)
        found = etcd.read(wire.get(keys.terms), wire.get(keys.view_head))
        self.terms = wire.parsed(Terms, found.item(0)) or member.terms
        self._view_head = wire.parsed(ViewHead, found.item(1)) or ViewHead()
        self._decider = RoundDecider(self.terms.settings, utc_timestamp)
        self._saved_state = SavedState(keys)
        self._saved_state.restore(self._decider, etcd, self._fence)
        self._last_call = 0
        self._compact_to = self._fence.revision
        self._compaction_fault: Fault | None = None
        self._paused_seconds = 0.0
        self._viewed: object = None
        # A window must be in force when it begins, even if another host has to be elected first.
        self._lead_seconds = member.lease_seconds + 4 * options.wait_seconds + 2

    def seconds_to_next_window(self) -> float:
        return self.terms.room.seconds_to_next_window(time.time(), self._lead_seconds)

    def play(self) -> None:
        started, self._paused_seconds = time.monotonic(), 0.0
        with _no_cycle_collection():
            self._play()
        self.work_seconds = time.monotonic() - started - self._paused_seconds

    def _play(self) -> None:
        reports = self._reports
        reporting = self._collect()
        self.terms = reports.terms or self.terms
        self._decider.configure(self.terms.settings)
        self._grants.reclaim(self.terms.reclaim_seconds)

        facts = reports.facts(self.terms, reporting)
        count, answers = CountedWatts(facts), reports.answers
        holdings = count.holdings(facts.tokens)
        hosts, devices = count.host_watts(holdings, reporting), holdings.package_count
        room, ceilings = self._budget.begin_round(self.terms, hosts, devices, reporting, self._lead_seconds)
        known = [answers[host].report for host in sorted(answers)]
        plan = make_plan(
            room.facts(known, ceilings, reports.profiles(), answers.keys() - reporting), self._decider
        )
        if plan.raised_bases:
            holdings = count.holdings(facts.tokens, plan.raised_bases)

        handover = plan_handover(self._claims(plan, count), holdings, ceilings)
        self._grants.lower(handover, holdings, self._saved_state.saving(self._decider))
        self._hand_over(handover, count, plan.raised_bases, ceilings)
        self._compact(count)
        self._publish(plan, room, reporting, count)

    def _collect(self) -> set[str]:
        """Returns the hosts that have reported since the last round.

        A host that has been silent since the last call is not waited for, so a frozen one delays one round
        only. A slow one is: were its late answers passed over, it could stay behind for good.
        """
        reports, last_call = self._reports, self._last_call
        last_read = reports.revision or self._fence.revision
        self._fence.write([wire.put(self._keys.call, b"")])
        self._last_call = call = self._fence.revision

        def have_all_answered() -> bool:
            reports.update()
            awaited = reports.present.keys() - reports.answered(call)
            return not (reports.heard_since(last_call, awaited) if last_call else awaited)

        self._for_reports.until(have_all_answered)
        answered = reports.answered(call)
        return answered | reports.heard_since(last_read, reports.present.keys() - answered)

    def _claims(self, plan: Plan, count: CountedWatts) -> Iterator[Claim]:
        present, answers = self._reports.present, self._reports.answers
        owners = {
            (host, zone): app.name
            for host, answer in answers.items()
            if host in present and not answer.report.watch_only
            for app in reversed(answer.report.apps)
            for zone in app.zones
        }
        for grant in plan.grants:
            claim = [
                WantedToken(package, app, present[package[0]], watts)
                for package, watts in grant.items()
                if (app := owners.get(package)) and watts > count.bases.get(package, watts)
            ]
            if claim:
                yield claim

    def _hand_over(
        self, handover: Handover, count: CountedWatts, raised_bases: Collection[str], ceilings: Ceilings
    ) -> None:
        """What has not come back in time is granted in a later round."""
        claims, waiting_bases = handover.grants, {*raised_bases}

        def grant_what_fits() -> bool:
            nonlocal claims, waiting_bases
            self._reports.update_tokens(handover.recalls)
            holdings = count.holdings(self._reports.tokens, raised_bases)
            if waiting_bases and (fitting := _within(ceilings, holdings, waiting_bases)):
                self._grants.raise_bases(fitting)
                waiting_bases -= fitting
            claims = self._grants.grant(claims, holdings, ceilings)
            out = filter(None, map(holdings.tokens.get, handover.awaited))
            return not any(token.recalled or token.cut_to_watts is not None for token in out)

        if handover.awaited:
            self._for_tokens.until(grant_what_fits)
        elif claims or waiting_bases or handover.recalls or handover.cuts:
            grant_what_fits()
        else:
            return
        self._reports.update_tokens()

    def _timed_pause(self, seconds: float) -> None:
        started = time.monotonic()
        self._pause(seconds)
        self._paused_seconds += time.monotonic() - started

    def _compact(self, count: CountedWatts) -> None:
        if self._options.compact and self._decider.round % _COMPACT_EVERY_ROUNDS == 0:
            # A host of format 1 has made no reservation, and so has not given its consent.
            settings = {one.compact if one.machine else False for one in count.machines.values()}
            self._compaction_fault = compact(self._etcd, settings, self._compact_to)
            self._compact_to = self._fence.revision

    def _publish(self, plan: Plan, room: Room, reporting: set[str], count: CountedWatts) -> None:
        facts = self._reports.facts(self.terms, reporting)
        limits, writes, faults = self._budget.end_round(room, count.holdings(facts.tokens), count)
        faults = [*plan.faults[:MOST_LISTED], *faults, *filter(None, [self._compaction_fault])]
        rounds_per_view = min(
            1 + len(count.machines) // _HOSTS_FOR_A_ROUND_WITHOUT_VIEW, _MOST_ROUNDS_PER_VIEW
        )
        news = set(facts.present), room.cuts, self.terms, [(fault.kind, fault.subject) for fault in faults]
        if writes or news != self._viewed or self._decider.round % rounds_per_view == 0:
            whole, self._viewed = view.build_view(plan.record, facts, count, limits), news
            shards = view.split(whole)
            self._view_head = head = ViewHead(
                slot=other_slot(self._view_head),
                parts=len(shards),
                summary=view.summarise(whole, self.work_seconds, rounds_per_view),
                faults=tuple(faults),
            )
            writes = [
                *in_parts(self._keys.view(head.slot), shards),
                wire.put(self._keys.view_head, head),
                *writes,
            ]
        self._fence.write(writes)


def _within(ceilings: Ceilings, holdings: Holdings, hosts: Collection[str]) -> set[str]:
    """Those of the hosts that are under no limit which the count exceeds."""
    totals, tree = ceilings.tree.totals(holdings.counted_watts), ceilings.tree
    return {
        host
        for host in hosts
        if all(totals[at] <= ceilings.watts[at] + TOLERANCE_WATTS for at in tree.above(host))
    }


@contextmanager
def _no_cycle_collection() -> Iterator[None]:
    """A large round makes many records and no cycles, and searching them would be a quarter of its work."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
