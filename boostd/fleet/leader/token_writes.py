"""The leader's writes to tokens and reservations: it cuts, recalls, grants and reclaims."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

from boostd.fleet.etcd import wire
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.fence import MOST_NESTED_OPERATIONS, Fence
from boostd.fleet.leader.handover import Claim, Handover, Holdings, fitting_claims
from boostd.fleet.leader.reports import HostReports
from boostd.fleet.records import Token
from boostd.fleet.tokens import PackageId, removal, rewriting
from boostd.planning.limit_tree import Ceilings

log = logging.getLogger(__name__)


class Grants:
    """Only the leader raises a token, so a count taken after its last write can only be too high."""

    def __init__(self, reports: HostReports, keys: Keys, fence: Fence, clock: Callable[[], float]) -> None:
        self._reports = reports
        self._keys = keys
        self._fence = fence
        self._clock = clock
        self._gone_since: dict[tuple[PackageId, int], float] = {}

    def lower(self, handover: Handover, holdings: Holdings, other_writes: Sequence[wire.Json]) -> None:
        """Ask for the recalls and the cuts. A token that has changed since it was read holds up no other."""
        asks, most = list(self._lowering(handover, holdings)), MOST_NESTED_OPERATIONS
        pieces = [asks[start : start + most] for start in range(0, len(asks), most)]
        done = self._fence.write([*map(wire.all_or_none, pieces), *other_writes])
        self._fence.write([ask for at, piece in enumerate(pieces) if not done[at] for ask in piece])

    def grant(self, claims: Sequence[Claim], holdings: Holdings, ceilings: Ceilings) -> list[Claim]:
        """Grant what fits beside `holdings`, read after the last grant. Returns the other claims."""
        fitting = fitting_claims(claims, holdings, ceilings)
        self._fence.write([self._granting(piece) for piece in _pieces(fitting)])
        served = set(map(id, fitting))
        return [claim for claim in claims if id(claim) not in served]

    def raise_bases(self, hosts: Iterable[str]) -> None:
        reservations, operations = self._reports.reservations, []
        for host in hosts:
            key, old = self._keys.reservation(host), reservations.values[host]
            raised = wire.put(key, old.raised())
            operations.append(wire.nested([wire.modified_at(key, reservations.revisions[host])], [raised]))
        self._fence.write(operations)

    def reclaim(self, after_seconds: float | None) -> None:
        """The time is this leader's own, so a change of leader only makes the wait longer."""
        if after_seconds is None:
            self._gone_since = {}
            return
        now, present, stored = self._clock(), self._reports.present, self._reports.stored_token
        stranded = [
            (package, stored(package).created)
            for package, token in self._reports.tokens.items()
            if token.host not in present or present[token.host].machine != token.machine
        ]
        self._gone_since = {token: self._gone_since.get(token, now) for token in stranded}
        if due := [
            package for (package, _), since in self._gone_since.items() if now - since >= after_seconds
        ]:
            self._fence.write([removal(stored(package), self._keys) for package in due])
            for host, zone in due:
                log.warning(
                    "Reclaimed the token of %s on %s, whose machine has been gone too long.", zone, host
                )
            self._reports.update_tokens()

    def _lowering(self, handover: Handover, holdings: Holdings) -> Iterator[wire.Json]:
        for package in (*handover.recalls, *handover.cuts):
            token, watts = holdings.tokens[package], handover.cuts.get(package)
            stored = self._reports.stored_token((token.host, token.zone))
            yield rewriting(stored, self._keys, recalled=watts is None, cut_to_watts=watts)

    def _granting(self, tokens: Sequence[Token]) -> wire.Json:
        # A host that has just left would never see its token, and so never give it back. The others in
        # the piece then wait a round.
        leases = {token.host: token.lease for token in tokens}
        conditions = [wire.leased_by(self._keys.presence(host), lease) for host, lease in leases.items()]
        return wire.nested(conditions, [wire.put(self._keys.token(t.host, t.zone), t) for t in tokens])


def _pieces(claims: Iterable[Claim]) -> Iterator[list[Token]]:
    """As few as etcd's limit allows. A claim is split only if it must be, and never within one host."""
    piece: list[Token] = []
    for claim in claims:
        tokens, is_small = [wanted.token() for wanted in claim], len(claim) <= MOST_NESTED_OPERATIONS
        for part in [tokens] if is_small else (list(own) for _, own in groupby(tokens, lambda t: t.host)):
            if piece and len(piece) + len(part) > MOST_NESTED_OPERATIONS:
                yield piece
                piece = []
            piece += part
    if piece:
        yield piece
