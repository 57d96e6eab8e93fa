"""All of a host's talk with etcd, on threads of its own, so that no round ever waits for the network."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from boostd.errors import Fault
from boostd.fleet import profiles
from boostd.fleet.errors import EtcdError, OtherFleetError, RefusedError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.leader.round import LeaderOptions
from boostd.fleet.leader.thread import LeaderThread
from boostd.fleet.member.budget_requests import BudgetRequests
from boostd.fleet.member.membership import Member, Membership, MemberState
from boostd.fleet.member.view_cache import ViewCache
from boostd.fleet.records import Answer, Reservation
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import StoredToken
from boostd.formats import Curves, Profile
from boostd.planning.cuts import CutChange, CutRequest

log = logging.getLogger(__name__)

_RENEWALS_PER_LEASE = 6
_RETRY_SECONDS = 0.2


class Agent:
    """The round's thread reads the public attributes, each of which is replaced whole."""

    def __init__(
        self, etcd: Etcd, member: Member, options: LeaderOptions, wake: Callable[[], object]
    ) -> None:
        self.state = MemberState()
        self.refusal: RefusedError | None = None
        self.view_cache = ViewCache(etcd, member.keys, member.host)
        self._etcd = etcd
        self._membership = Membership(etcd, member)
        self._budget_requests = BudgetRequests(etcd, self._membership)
        self._leader_thread = LeaderThread(etcd, member, options)
        self._wake = wake
        self._fault: Fault | None = None
        self._outgoing: tuple[Answer, Mapping[str, Profile | Curves]] | None = None
        self._sent: Answer | None = None
        self._uploaded: tuple[int, frozenset[str]] = (0, frozenset())
        self._returning: tuple[Sequence[StoredToken], Sequence[StoredToken]] = ([], [])
        self._news = threading.Event()
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="fleet", daemon=True)

    @property
    def member(self) -> Member:
        return self._membership.member

    @property
    def machine(self) -> str:
        return self._membership.machine

    @property
    def faults(self) -> list[Fault]:
        declined = None if self.state.leader not in (None, self.member.host) else self._leader_thread.declined
        faults = (self._fault, self._leader_thread.fault, declined, self.member.joined.fault)
        return [fault for fault in faults if fault]

    def start(self) -> None:
        self._thread.start()
        for key in (self.member.keys.lead, self.member.keys.tokens_of(self.member.host)):
            threading.Thread(target=self._watch, args=(key,), name="fleet-watch", daemon=True).start()

    def send(self, answer: Answer, own_profiles: Mapping[str, Profile | Curves]) -> None:
        self._outgoing = answer, own_profiles
        self._news.set()

    def give_back(self, tokens: Sequence[StoredToken], cut: Sequence[StoredToken] = ()) -> None:
        """The packages of `tokens` have settled at base, and those of `cut` at what the leader asked."""
        if (tokens, cut) != self._returning:
            self._returning = tokens, cut
            if tokens or cut:
                self._news.set()

    def reserve(self, limits: Reservation) -> Reservation:
        """Returns the object that `MemberState.granted` will name."""
        if limits != self._membership.limits:
            self._membership.limits = limits
            self._news.set()
        return self._membership.limits

    def set_own_terms(self, terms: Terms) -> None:
        self._membership.member = replace(self.member, terms=terms)
        self.member.joined.update(own_terms=terms)

    def change_cuts(self, request: CutRequest) -> CutChange:
        change = self._budget_requests.add(request)
        self._news.set()
        return change

    def notice_viewer(self) -> None:
        self.view_cache.notice_viewer()
        if self.view_cache.cached and self.view_cache.cached.partial:
            self._news.set()

    def leave(self, is_lowered: Callable[[StoredToken], bool]) -> None:
        self._leaving.set()
        self._news.set()
        if self._thread.is_alive():
            self._thread.join()
        self._leader_thread.hold(0)
        try:
            self._membership.leave(is_lowered)
        except EtcdError as error:
            log.warning("Any tokens of this host stay counted until it is back or forgotten: %s", error)

    def _serve(self) -> None:
        renew_at = 0.0
        while not self._leaving.is_set() and self.refusal is None:
            self._news.clear()
            started, before = time.monotonic(), (self.state, self.view_cache.cached, self._fault)
            try:
                self._exchange(renew=started >= renew_at)
                self._fault = None
                if started >= renew_at:
                    renew_at = started + self.member.lease_seconds / _RENEWALS_PER_LEASE
            except RefusedError as error:
                self.refusal = error
            except OtherFleetError as error:
                self._fault = Fault("fleet", "etcd", f"{error} Until then, this host keeps to base.")
            except Exception as error:  # whatever it was, the lease lapses and the host lowers itself
                cause = error if isinstance(error, EtcdError) else f"an answer of etcd is odd ({error!r})."
                self._fault = Fault("fleet", "etcd", f"{cause} Without etcd, this host keeps to base.")
            self._budget_requests.expire(self.state)
            if self.refusal or before != (self.state, self.view_cache.cached, self._fault):
                self._wake()
            if self._fault or not self.state.lease:
                self._leaving.wait(_RETRY_SECONDS)
            else:
                self._news.wait(renew_at - time.monotonic())

    def _exchange(self, *, renew: bool) -> None:
        membership = self._membership
        membership.give_back(*([one for one in some if one in self.state.tokens] for some in self._returning))
        if (outgoing := self._outgoing) and outgoing[0] is not self._sent and membership.lease:
            self._upload(outgoing[1])
            membership.send(outgoing[0])
            self._sent = outgoing[0]
        self._budget_requests.send(self.state)
        before, state = self.state, membership.refresh(renew=renew)
        self.state = state
        if state != before:
            self._wake()
        if state.lease not in (0, before.lease):
            log.info('Joined fleet "%s" as "%s".', self.member.keys.fleet, self.member.host)
        self._leader_thread.hold(state.lease if state.leading else 0)
        if (state.terms, state.cuts) != (before.terms, before.cuts):
            self._leader_thread.hurry()
        may_stand = state.lease and state.leader is None and self._leader_thread.is_willing
        if may_stand and membership.stand_for_leader():
            self._news.set()
        self.view_cache.follow(state.view_head)
        self._budget_requests.answer(state)

    def _upload(self, own: Mapping[str, Profile | Curves]) -> None:
        keys, host, wanted = self.member.keys, self.member.host, (self._membership.lease, frozenset(own))
        if wanted != self._uploaded:
            self._membership.write([wire.delete(keys.profiles_of(host))])
            for digest, profile in own.items():
                self._membership.write([profiles.upload(keys, host, digest, profile)])
            self._uploaded = wanted

    def _watch(self, key: str) -> None:
        """A watch only says when to read again. Nothing is taken on its word, so it may miss events."""
        quiet_seconds = min(self.member.lease_seconds, 1 + 2 * self.member.terms.round_seconds)
        while not self._leaving.is_set():
            started = time.monotonic()
            self._etcd.watch(key, self._news.set, quiet_seconds)
            self._leaving.wait(started + _RETRY_SECONDS - time.monotonic())
