"""What a host finds when it comes to join, whether it may, and the one transaction that joins it."""

import secrets
import shlex
from dataclasses import dataclass, field

from boostd.fleet.errors import EtcdError, OtherFleetError, RefusedError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.member.identity import has_same_zones, is_same_machine
from boostd.fleet.member.joined_fleet import JoinedFleet, JoinedFleetFile
from boostd.fleet.records import Origin, Presence, Reservation
from boostd.fleet.terms import FORMAT_VERSION, Terms, differences, must_agree, read_terms
from boostd.fleet.tokens import removal, stored_token


@dataclass(frozen=True)
class Member:
    keys: Keys
    host: str
    presence: Presence
    terms: Terms
    """By its own config."""
    lease_seconds: float
    compact: bool | None = None
    joined: JoinedFleetFile = field(default_factory=JoinedFleetFile)


def follow_joined_cluster(etcd: Etcd, member: Member) -> JoinedFleet | None:
    """From now on, talk only to the cluster that this host joined, or else to the only one in its config."""
    joined = member.joined.load()
    if joined and joined.name != member.keys.fleet:
        raise OtherFleetError(
            f'this host joined fleet "{joined.name}", which still counts its packages, and its config now '
            f'says "{member.keys.fleet}". To move it for good, run `boostd fleet leave`.'
        )
    etcd.cluster_id = joined.cluster_id if joined else etcd.find_cluster()
    return joined


class Joining:
    """One attempt. Making it writes nothing, and raises RefusedError if the host may not join."""

    def __init__(self, etcd: Etcd, member: Member) -> None:
        self._member, self._keys, host = member, member.keys, member.host
        self._joined = joined = follow_joined_cluster(etcd, member)
        self._cluster_id = etcd.cluster_id or ""
        self._old_name = old_name = joined.host if joined else host
        keys = member.keys
        wanted = [keys.terms, keys.presence(host), keys.origin, keys.reservation(host)]
        wanted += [keys.former_machines(host), keys.tokens_of(host)]
        wanted += [keys.presence(old_name), keys.reservation(old_name), keys.tokens_of(old_name)]
        self.found = found = etcd.read(*map(wire.get, wanted))
        self._items = {key: found.items(index) for index, key in enumerate(wanted)}
        self._origin = wire.parsed(Origin, self._item(keys.origin))
        self.terms = self._agreed_terms()
        self._is_renamed = old_name != host and self._is_ours(self._item(keys.reservation(old_name)))
        self._earlier = self._earlier_presences()
        self._own_items = [item for item in self._reservation_items() if self._is_ours(item)]
        self.machine = self._machine()

    @property
    def are_keys_lost(self) -> bool:
        return self._joined is not None and self._origin is None

    def dead_leases(self) -> list[int]:
        """Those that this machine's earlier runs left. Raises EtcdError while one of them may be alive."""
        ours = self._member.presence
        for _, theirs in self._earlier:
            if ours.fingerprint and theirs.fingerprint:  # then this process holds the lock on the same zones
                is_dead = has_same_zones(ours.fingerprint, theirs.fingerprint)
            else:
                is_dead = theirs.format > 1 and theirs.boot == ours.boot
            if not is_dead:
                raise EtcdError("the lease that this host had before its restart has not ended yet. Wait.")
        return [lease for lease, _ in self._earlier]

    def transaction(self, limits: Reservation, lease: int) -> tuple[list[wire.Json], list[wire.Json]]:
        keys, host = self._keys, self._member.host
        read = {keys.terms, keys.origin, keys.reservation(host), keys.reservation(self._old_name)}
        conditions = [wire.unchanged(key, self._item(key)) for key in sorted(read)]
        conditions += [wire.absent(keys.presence(host))]
        conditions += [wire.absent(keys.presence(self._old_name))] if self._is_renamed else []
        presence = self._member.presence.model_copy(
            update={"machine": self.machine, "format": FORMAT_VERSION}
        )
        operations = [
            wire.put(keys.presence(host), presence, lease),
            *self._founding(),
            *self._moving(limits),
        ]
        earlier = wire.parsed(Reservation, next(iter(self._own_items), None))
        rejoined = earlier.rejoined if earlier else self._joined is not None
        reservation = reserving(
            limits.model_copy(update={"rejoined": rejoined}), earlier, self._member, self.machine, self.terms
        )
        return conditions, [*operations, wire.put(keys.reservation(host), reservation)]

    def to_remember(self, base_watts: float) -> JoinedFleet:
        """Once the transaction has succeeded."""
        assert self._origin is not None
        return JoinedFleet(
            cluster_id=self._cluster_id,
            name=self._keys.fleet,
            origin_id=self._origin.id,
            host=self._member.host,
            base_watts=base_watts,
            own_terms=self._member.terms,
            terms=self.terms,
            hosts=self._joined.hosts if self._joined else 1,
            cut=self._joined.cut if self._joined else None,
            cuts=self._joined.cuts if self._joined else {},
            bases=self._joined.bases if self._joined else {},
        )

    def _item(self, key: str) -> wire.Item | None:
        return next(iter(self._items[key]), None)

    def _agreed_terms(self) -> Terms:
        """A host that has joined before follows the fleet, whatever its own config says by now."""
        ours, joined, stored = self._member.terms, self._joined, self._item(self._keys.terms)
        if stored is None:
            return joined.terms if joined and not differences(ours, joined.own_terms) else ours
        terms = read_terms(stored.value, self._keys.fleet)
        if joined is None or terms.format == 1:
            must_agree(ours, stored.value, self._keys.fleet)
        return terms

    def _earlier_presences(self) -> list[tuple[int, Presence]]:
        earlier = []
        for name in {self._member.host, *([self._old_name] if self._is_renamed else [])}:
            if item := self._item(self._keys.presence(name)):
                theirs = wire.parsed(Presence, item) or Presence(
                    machine=self._member.presence.machine, boot=""
                )
                if not is_same_machine(self._member.presence, theirs.machine, theirs.fingerprint):
                    raise RefusedError(
                        f'fleet "{self._keys.fleet}" has a host named "{name}" already, on another machine. '
                        "Give each its own [fleet] host."
                    )
                earlier.append((item.lease, theirs))
        return earlier

    def _reservation_items(self) -> list[wire.Item]:
        keys, host = self._keys, self._member.host
        items = [*self._items[keys.reservation(host)], *self._items[keys.former_machines(host)]]
        return items + (self._items[keys.reservation(self._old_name)] if self._is_renamed else [])

    def _is_ours(self, item: wire.Item | None) -> bool:
        theirs = wire.parsed(Reservation, item)
        return theirs is not None and is_same_machine(
            self._member.presence, theirs.machine, theirs.fingerprint
        )

    def _machine(self) -> str:
        """The id that its tokens carry: its board's, unless another machine of this name has that."""
        if own := wire.parsed(Reservation, next(iter(self._own_items), None)):
            return own.machine
        keys, host, board = self._keys, self._member.host, self._member.presence.machine
        others = filter(None, (wire.parsed(Reservation, item) for item in self._reservation_items()))
        clones = {one.machine for one in others if one.machine.startswith(board)}
        if any(
            stored_token(item, keys).token.machine in clones for item in self._items[keys.tokens_of(host)]
        ):
            raise RefusedError(
                f'fleet "{keys.fleet}" has a host named "{host}" already, whose caps may be raised. It has '
                "this machine's board id, but another state directory or other network cards. Give each its "
                f"own [fleet] host; or, if that one is off or is this one, run "
                f"`boostd fleet forget {shlex.quote(host)}`."
            )
        return f"{board}-{secrets.token_hex(4)}" if clones else board

    def _founding(self) -> list[wire.Json]:
        """Whatever of the fleet's own keys is missing: all at its first start, or after etcd lost them."""
        keys, joined, origin = self._keys, self._joined, self._origin
        operations = [] if self._item(keys.terms) else [wire.put(keys.terms, self.terms)]
        if joined and (origin is None or origin.id != joined.origin_id):
            expected = max(joined.hosts, origin.hosts_expected if origin else 0)
            self._origin = Origin(id=origin.id if origin else joined.origin_id, hosts_expected=expected)
            cuts = {keys.cut: joined.cut} | {keys.cuts + name: cut for name, cut in joined.cuts.items()}
            operations += [
                wire.nested([wire.absent(key)], [wire.put(key, cut)]) for key, cut in cuts.items() if cut
            ]
        self._origin = self._origin or Origin(id=secrets.token_hex(8))
        return operations + ([wire.put(keys.origin, self._origin)] if self._origin != origin else [])

    def _moving(self, limits: Reservation) -> list[wire.Json]:
        """Set aside the machine that had this name, and drop what this machine left under other keys."""
        keys, host = self._keys, self._member.host
        own_key = keys.reservation(host)
        operations = [wire.delete(item.key) for item in self._own_items if item.key != own_key]
        if (item := self._item(own_key)) not in self._own_items and (other := wire.parsed(Reservation, item)):
            operations += [wire.put(keys.former_machines(host) + other.machine, other)]
            operations += [wire.delete(keys.report(host))]
        if self._is_renamed:
            operations += [wire.delete(key(self._old_name)) for key in (keys.report, keys.profiles_of)]
            # A host joins only once it has settled, and `limits` holds whatever could not be lowered.
            tokens = (stored_token(item, keys) for item in self._items[keys.tokens_of(self._old_name)])
            operations += [
                removal(one, keys)
                for one in tokens
                if one.token.machine == self.machine and one.token.zone in limits.most_watts
            ]
        return operations


def reserving(
    limits: Reservation, stored: Reservation | None, member: Member, machine: str, terms: Terms
) -> Reservation:
    """A host's limits as they are to be stored. A higher base that was granted, and is wanted, is kept."""
    if terms.format < FORMAT_VERSION:  # its leader counts every device at the highest base
        limits = limits.model_copy(update={"own_bases": {}})
    granted = stored if stored and not stored.watch_only else None  # a watcher takes any base unasked
    bases = {}
    for zone in limits.most_watts or [""]:
        base_watts, wanted_watts = limits.bases_of(zone)
        bases[zone] = (
            max(base_watts, min(granted.bases_of(zone)[0], wanted_watts) if granted else 0),
            wanted_watts,
        )
    changes = {
        "machine": machine,
        "fingerprint": member.presence.fingerprint,
        "compact": member.compact,
        "rejoined": stored.rejoined if stored else limits.rejoined,
    }
    return limits.with_bases(bases).model_copy(update=changes)
