"""What an operator does to a fleet."""

from collections.abc import Sequence

from boostd.errors import BoostdError, InputError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.member.election import older_hosts
from boostd.fleet.records import Origin, Reservation
from boostd.fleet.terms import FORMAT_VERSION, Terms, read_terms
from boostd.fleet.tokens import StoredToken, removal, stored_token
from boostd.words import listed


def forget(etcd: Etcd, keys: Keys, host: str) -> tuple[int, float]:
    """Drop a host that is gone. Returns how many tokens that frees, and the watts that it was counted as."""
    found = etcd.read(
        wire.get(keys.presence(host)),
        wire.get(keys.tokens_of(host)),
        wire.get(keys.former_machines(host)),
        wire.get(keys.reports, keys_only=True),
        wire.get(keys.reservations, keys_only=True),
        wire.get(keys.reservation(host)),
    )
    tokens = [stored_token(item, keys) for item in found.items(1)]
    if presence := found.item(0):
        # It may be a new machine under an old name, which cannot vouch for the old one.
        old = [one for one in tokens if one.token.lease != presence.lease]
        if not old and not found.items(2):
            raise BoostdError(f'host "{host}" still holds its lease. Stop it, or wait until the lease ends.')
        for operation in [*(removal(one, keys) for one in old), wire.delete(keys.former_machines(host))]:
            etcd.txn([], [operation])
        return len(old), _counted_watts(old, found.items(2))
    known = {item.key.removeprefix(keys.reports) for item in found.items(3)}
    known |= {item.key.removeprefix(keys.reservations).partition("/")[0] for item in found.items(4)}
    if not tokens and host not in known:
        hosts = f"Its hosts are {listed(sorted(known))}." if known else "It has no hosts: check [fleet] name."
        raise InputError(f'fleet "{keys.fleet}" has no host "{host}". {hosts}')
    kinds = (keys.tokens_of, keys.report, keys.profiles_of, keys.reservation, keys.former_machines)
    if not etcd.txn([wire.absent(keys.presence(host))], [wire.delete(key(host)) for key in kinds]).succeeded:
        raise BoostdError(f'host "{host}" has just come back, so it was not forgotten.')
    return len(tokens), _counted_watts(tokens, [*found.items(2), *found.items(5)])


def _counted_watts(tokens: Sequence[StoredToken], reservations: Sequence[wire.Item]) -> float:
    watts = {(one.token.machine, one.token.zone): one.token.watts for one in tokens}
    for reservation in filter(None, (wire.parsed(Reservation, item) for item in reservations)):
        for zone in reservation.most_watts:
            own = (reservation.bases_of(zone)[0], reservation.stuck_watts.get(zone, 0))
            watts[reservation.machine, zone] = max(*own, watts.get((reservation.machine, zone), 0))
    return sum(watts.values())


def forget_missing(etcd: Etcd, keys: Keys) -> None:
    """Stop waiting for the hosts that have not come back since etcd lost the fleet's keys."""
    origin = wire.parsed(Origin, etcd.read(wire.get(keys.origin)).item(0))
    if origin is None or not origin.hosts_expected:
        raise InputError(f'fleet "{keys.fleet}" is waiting for no missing host. To drop a host, name it.')
    etcd.txn([], [wire.put(keys.origin, Origin(id=origin.id))])


def reconfigure(etcd: Etcd, keys: Keys, terms: Terms) -> None:
    """The leader takes the new terms up at once. A lower budget then comes into force as a cut does."""
    while True:
        found = etcd.read(wire.get(keys.terms), wire.get(keys.hosts))
        stored, conditions = found.item(0), [wire.unchanged(keys.terms, found.item(0))]
        earlier = read_terms(stored.value, keys.fleet) if stored and wire.parsed(Terms, stored) else terms
        new = terms.after(earlier)
        if earlier.format < FORMAT_VERSION:
            older = older_hosts(found.items(1), keys)
            if older and earlier.format > 1 and terms.room == earlier.room:
                new = new.model_copy(update={"format": earlier.format})
            elif older:
                raise BoostdError(
                    f"these hosts run an older boostd, which cannot take these terms: {listed(older)}. "
                    "Upgrade them first."
                )
            conditions.append(wire.none_written_since(keys.hosts, found.revision))
        if etcd.txn(conditions, [wire.put(keys.terms, new)]).succeeded:
            return
