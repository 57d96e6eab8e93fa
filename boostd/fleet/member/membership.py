"""One host's place in the fleet: joining, keeping its lease and its reservation, and leaving."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from boostd.fleet.errors import EtcdError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.member import election
from boostd.fleet.member.joining import Joining, reserving
from boostd.fleet.member.joining import Member as Member
from boostd.fleet.records import Answer, Cut, FleetBudget, Origin, Reservation, ViewHead
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import StoredToken, removal, rewriting, stored_token

# The rest of the lease is for a round that is under way, for lowering, and for clocks that run apart.
TRUSTED_SHARE = 2 / 3
_TOKENS_AT_ONCE = 100


def lease_clock() -> float:
    """Monotonic, and unlike time.monotonic it counts a suspension, as etcd's lease does."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


@dataclass(frozen=True)
class MemberState:
    """What etcd last said, and until when that may be acted on."""

    lease: int = 0
    trusted_until: float = 0
    tokens: tuple[StoredToken, ...] = ()
    leader: str | None = None
    leading: bool = False
    call: int = 0
    view_head: wire.Item | None = None
    terms: Terms | None = None
    cuts: tuple[wire.Item, ...] = ()
    budget: FleetBudget | None = None
    granted: Reservation | None = None
    """The host's limits, the very object, if the base that they want is reserved."""


class Membership:
    """Used from one thread. Any method may raise EtcdError."""

    def __init__(self, etcd: Etcd, member: Member, clock: Callable[[], float] = lease_clock) -> None:
        self.lease = 0
        self.machine = member.presence.machine
        self.member = member
        base_watts = member.terms.base_watts
        self.limits = Reservation(base_watts=base_watts, wanted_base_watts=base_watts, most_watts={})
        """The host's packages as they are now. Another thread may replace this, and `member`."""
        self._etcd = etcd
        self._clock = clock
        self._keys = member.keys
        self._own_key = member.keys.presence(member.host)
        self._joined_at: float | None = None
        self._renewed_at = 0.0
        self._keys_missed_at: float | None = None
        self._overwritten_revision = 0
        self._state = MemberState()

    def check(self) -> wire.Result:
        """Raise RefusedError if joining would be refused. Writes nothing."""
        return Joining(self._etcd, self.member).found

    def refresh(self, *, renew: bool) -> MemberState:
        if not self.lease:
            self._join()
        elif renew:
            asked_at = self._clock()
            if not self._etcd.renew(self.lease):
                return self._lost()
            self._renewed_at = asked_at
        # A member with no quorum can still renew a lease, but it cannot answer this read.
        keys, host = self._keys, self.member.host
        wanted = (
            self._own_key,
            keys.lead,
            keys.tokens_of(host),
            keys.terms,
            keys.reservation(host),
            keys.origin,
        )
        found = self._etcd.read(*map(wire.get, wanted))
        if (presence := found.item(0)) is None or presence.lease != self.lease:
            return self._lost()
        lead = {item.key: item for item in found.items(1)}
        leader, call = lead.get(keys.leader), lead.get(keys.call)
        terms = wire.parsed(Terms, found.item(3)) or self._state.terms or self.member.terms
        self._state = MemberState(
            lease=self.lease,
            trusted_until=self._renewed_at + TRUSTED_SHARE * self.member.lease_seconds,
            tokens=tuple(stored_token(item, keys) for item in found.items(2)),
            leader=leader.value.decode(errors="replace") if leader else None,
            leading=leader is not None and leader.lease == self.lease,
            call=call.modified if call else 0,
            view_head=lead.get(keys.view_head),
            terms=terms,
            cuts=tuple(item for key, item in lead.items() if key == keys.cut or key.startswith(keys.cuts)),
            budget=wire.parsed(FleetBudget, lead.get(keys.budget)) if terms.format > 1 else None,
            granted=self._reserve(found.item(4), terms),
        )
        self._remember(wire.parsed(Origin, found.item(5)))
        return self._state

    def stand_for_leader(self) -> bool:
        """Whether it stood."""
        is_new = self._clock() < (self._joined_at or 0) + self.member.lease_seconds
        return election.stand(self._etcd, self._keys, self.member.host, self.lease, waits_for_absent=is_new)

    def send(self, answer: Answer) -> None:
        self.write([wire.put(self._keys.report(self.member.host), answer.packed())])

    def write(self, operations: Sequence[wire.Json], conditions: Sequence[wire.Json] = ()) -> bool:
        """Only while present, so that a late write cannot bring back a host that was forgotten."""
        return self._etcd.txn([wire.leased_by(self._own_key, self.lease), *conditions], operations).succeeded

    def give_back(self, tokens: Sequence[StoredToken], cut: Sequence[StoredToken] = ()) -> None:
        """Delete `tokens`, and confirm that each of `cut` has come down to what the leader asked."""
        operations = [removal(one, self._keys) for one in tokens]
        operations += [
            rewriting(one, self._keys, watts=one.token.cut_to_watts, cut_to_watts=None) for one in cut
        ]
        for start in range(0, len(operations), _TOKENS_AT_ONCE):
            self._etcd.txn([], operations[start : start + _TOKENS_AT_ONCE])

    def leave(self, is_lowered: Callable[[StoredToken], bool]) -> None:
        # The lease goes first. After that no token can be granted, so none is missed.
        if self.lease:
            self._etcd.revoke(self.lease)
            self.lease = 0
        if self._joined_at is not None:
            items = self._etcd.read(wire.get(self._keys.tokens_of(self.member.host))).items(0)
            self.give_back([one for item in items if is_lowered(one := stored_token(item, self._keys))])

    def _lost(self) -> MemberState:
        """The terms and the budget stay, for the status."""
        self.lease, last = 0, self._state
        return replace(MemberState(), terms=last.terms, cuts=last.cuts, budget=last.budget)

    def _join(self) -> None:
        joining, limits = Joining(self._etcd, self.member), self.limits
        self._wait_out_lost_keys(are_lost=joining.are_keys_lost)
        for lease in joining.dead_leases():
            self._etcd.revoke(lease)
        asked_at = self._clock()
        lease = self._etcd.grant(self.member.lease_seconds)
        if self._etcd.txn(*joining.transaction(limits, lease)).succeeded:
            self.lease, self.machine = lease, joining.machine
            self._renewed_at = self._joined_at = asked_at
            self.member.joined.save(joining.to_remember(limits.base_watts))
        else:
            self._etcd.revoke(lease)  # another host got in between; the next try sees what it wrote

    def _wait_out_lost_keys(self, *, are_lost: bool) -> None:
        """If etcd was wiped, so were the tokens. Hosts that are cut off need a lease's time to lower."""
        self._keys_missed_at = (self._keys_missed_at or self._clock()) if are_lost else None
        if self._keys_missed_at and self._clock() < self._keys_missed_at + self.member.lease_seconds:
            raise EtcdError("the fleet's keys have gone from etcd. It starts afresh after one lease time.")

    def _reserve(self, item: wire.Item | None, terms: Terms) -> Reservation | None:
        """Bring the stored reservation up to date. Returns the limits, if their base is granted."""
        limits, stored = self.limits, wire.parsed(Reservation, item)
        key = self._keys.reservation(self.member.host)
        wanted, revision = (
            reserving(limits, stored, self.member, self.machine, terms),
            item.modified if item else 0,
        )
        # A write that timed out may yet land, so the revision that it was meant for is never relied on.
        if wanted != stored or revision == self._overwritten_revision:
            self._overwritten_revision = revision
            self.write([wire.put(key, wanted)], [wire.unchanged(key, item)])
            return None
        return limits if terms.format == 1 or not wanted.is_waiting else None

    def _remember(self, origin: Origin | None) -> None:
        """What it takes to start the fleet again safely, should etcd lose it."""
        state = self._state
        cuts = {
            item.key.removeprefix(self._keys.cuts): cut
            for item in state.cuts
            if (cut := wire.parsed(Cut, item))
        }
        facts: dict[str, object] = {"terms": state.terms, "cut": cuts.pop(self._keys.cut, None), "cuts": cuts}
        if origin and (head := wire.parsed(ViewHead, state.view_head)):
            facts["hosts"] = origin.hosts_expected or head.summary.hosts
        self.member.joined.update(**facts)
