"""The leader's copy of what the hosts and the operator have written. Only changes are fetched."""

from collections.abc import Collection, Iterator
from operator import attrgetter

from boostd.fleet import profiles
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.count import FleetFacts
from boostd.fleet.leader.fence import LARGE
from boostd.fleet.leader.folder import FolderCopy, fetch
from boostd.fleet.leader.handover import Present
from boostd.fleet.records import Answer, Presence, Reservation, Token
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import PackageId, StoredToken, stored_token
from boostd.formats import Curves, Profile

_PROFILES_AT_ONCE = 16
_PACKAGE_AND_TOKEN = attrgetter("package", "token")


class HostReports:
    def __init__(self, etcd: Etcd, keys: Keys) -> None:
        self.revision = 0
        """Of the last whole `update`."""
        self.terms: Terms | None = None
        """None while they cannot be read."""
        self.tokens: dict[PackageId, Token] = {}
        """Replaced by each fetch, and never changed."""
        self.cuts: list[wire.Item] = []
        self.origin: wire.Item | None = None
        self.reservations = FolderCopy(
            keys.reservations, lambda item: Reservation.model_validate_json(item.value)
        )
        self._etcd = etcd
        self._keys = keys
        self._present = FolderCopy(keys.hosts, _present)
        self._answers = FolderCopy(keys.reports, lambda item: Answer.model_validate_json(item.value))
        self._tokens = FolderCopy(keys.tokens, lambda item: stored_token(item, keys))
        self._profiles: dict[str, Profile | Curves] = {}
        self._stored_terms: wire.Item | None = None

    @property
    def present(self) -> dict[str, Present]:
        return self._present.values

    @property
    def answers(self) -> dict[str, Answer]:
        return self._answers.values

    @property
    def uncounted(self) -> list[str]:
        """Hosts of which too little can be read to say what they may draw."""
        known = self.reservations.values.keys() | self.answers.keys()
        return sorted(self.reservations.unreadable | (self._answers.unreadable - known))

    def stored_token(self, package: PackageId) -> StoredToken:
        return self._tokens.values["/".join(package)]

    def facts(self, terms: Terms, reporting: Collection[str]) -> FleetFacts:
        reservations, unreadable = self.reservations.values, self._answers.unreadable
        return FleetFacts(terms, self.answers, self.present, reporting, self.tokens, reservations, unreadable)

    def update(self) -> None:
        """All of it, as of one instant."""
        singles = (self._keys.terms, self._keys.origin, self._keys.cut, self._keys.cuts)
        found = fetch(self._etcd, [self._present, self._answers, self.reservations, self._tokens], *singles)
        self.revision = found.revision
        self.origin, self.cuts = found.item(1), [*found.items(2), *found.items(3)]
        if (terms := found.item(0)) != self._stored_terms:
            self._stored_terms, self.terms = terms, wire.parsed(Terms, terms)
        self.tokens = dict(map(_PACKAGE_AND_TOKEN, self._tokens.values.values()))

    def update_tokens(self, recalled: Collection[PackageId] = ()) -> None:
        """`recalled` are likely to have gone."""
        self._tokens.expect_deletion(["/".join(package) for package in recalled if package in self.tokens])
        fetch(self._etcd, [self._tokens])
        self.tokens = dict(map(_PACKAGE_AND_TOKEN, self._tokens.values.values()))

    def answered(self, call: int) -> set[str]:
        """Who has answered this call or a later one."""
        return {host for host, answer in self.answers.items() if answer.call >= call and self._counts(host)}

    def heard_since(self, revision: int, hosts: Collection[str]) -> set[str]:
        """Which of these have written an answer, to whichever call, after this revision."""
        return {host for host in hosts if self._counts(host) and self._answers.revisions[host] > revision}

    def _counts(self, host: str) -> bool:
        """Its last answer can be read, and is under the lease that it holds now."""
        answer, present = self._answers.values.get(host), self._present.values.get(host)
        return bool(
            answer and present and answer.lease == present.lease and host not in self._answers.unreadable
        )

    def profiles(self) -> dict[str, Profile | Curves]:
        wanted = dict(self._named_profiles())
        self._profiles = {digest: profile for digest, profile in self._profiles.items() if digest in wanted}
        missing = [digest for digest in wanted if digest not in self._profiles]
        for start in range(0, len(missing), _PROFILES_AT_ONCE):
            batch = missing[start : start + _PROFILES_AT_ONCE]
            found = self._etcd.read(*(wire.get(wanted[digest]) for digest in batch), timeout_factor=LARGE)
            self._profiles |= profiles.unpack({digest: found.item(at) for at, digest in enumerate(batch)})
        return self._profiles

    def _named_profiles(self) -> Iterator[tuple[str, str]]:
        for host, answer in self.answers.items():
            for app in answer.report.apps:
                if app.profile:
                    yield app.profile, self._keys.profiles_of(host) + app.profile


def _present(item: wire.Item) -> Present:
    return Present(Presence.model_validate_json(item.value).machine, item.lease)
