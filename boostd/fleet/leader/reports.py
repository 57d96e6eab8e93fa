"""The leader's copy of what the hosts and the operator have written. Only changes are fetched."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from boostd.fleet import profiles
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.count import FleetFacts
from boostd.fleet.leader.fence import LARGE
from boostd.fleet.records import Answer, Presence, Reservation, Token
from boostd.fleet.terms import Terms
from boostd.fleet.tokens import PackageId, StoredToken, stored_token
from boostd.formats import Curves, Profile

T = TypeVar("T")

_PROFILES_AT_ONCE = 16


@dataclass(frozen=True)
class Present:
    machine: str
    lease: int


class _Folder(Generic[T]):
    """A key that cannot be read keeps the last value that could."""

    def __init__(self, prefix: str, parse: Callable[[wire.Item], T]) -> None:
        self.prefix = prefix
        self.values: dict[str, T] = {}
        self.revisions: dict[str, int] = {}
        self.unreadable: set[str] = set()
        self._parse = parse
        self._revision = 0

    def request(self) -> wire.Json:
        return wire.get(self.prefix, after_revision=self._revision)

    def take(self, found: wire.Result, index: int) -> bool:
        """False if a key has gone, which only the number of keys shows."""
        for item in found.items(index):
            name = item.key.removeprefix(self.prefix)
            self.revisions[name] = item.modified
            try:
                self.values[name] = self._parse(item)
                self.unreadable.discard(name)
            except ValidationError:
                self.unreadable.add(name)
        self._revision = found.revision
        return len(self.revisions) == found.count(index)

    def keep_only(self, keys: Collection[str]) -> None:
        for name in self.revisions.keys() - {key.removeprefix(self.prefix) for key in keys}:
            del self.revisions[name]
            self.values.pop(name, None)
            self.unreadable.discard(name)


class HostReports:
    def __init__(self, etcd: Etcd, keys: Keys) -> None:
        self.revision = 0
        """Of the last whole `update`."""
        self.terms: wire.Item | None = None
        self.cuts: list[wire.Item] = []
        self.origin: wire.Item | None = None
        self.reservations = _Folder(
            keys.reservations, lambda item: Reservation.model_validate_json(item.value)
        )
        self._etcd = etcd
        self._keys = keys
        self._present = _Folder(keys.hosts, _present)
        self._answers = _Folder(keys.reports, lambda item: Answer.model_validate_json(item.value))
        self._tokens = _Folder(keys.tokens, lambda item: stored_token(item, keys))
        self._profiles: dict[str, Profile | Curves] = {}

    @property
    def present(self) -> dict[str, Present]:
        return self._present.values

    @property
    def answers(self) -> dict[str, Answer]:
        return self._answers.values

    @property
    def tokens(self) -> dict[PackageId, Token]:
        return {(one.token.host, one.token.zone): one.token for one in self._tokens.values.values()}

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
        found = self._fetch([self._present, self._answers, self.reservations, self._tokens], *singles)
        self.revision = found.revision
        self.terms, self.origin, self.cuts = found.item(0), found.item(1), [*found.items(2), *found.items(3)]

    def update_answers(self) -> None:
        self._fetch([self._present, self._answers])

    def update_tokens(self) -> None:
        self._fetch([self._tokens])

    def answered(self, call: int) -> set[str]:
        """Who has answered this call or a later one, under the lease that it holds now."""
        present = self.present
        return {
            host
            for host, answer in self.answers.items()
            if answer.call >= call and host in present and answer.lease == present[host].lease
        } - self._answers.unreadable

    def heard_since(self, revision: int) -> set[str]:
        """Who has written an answer, to whichever call, after this revision."""
        return {host for host in self.answered(0) if self._answers.revisions[host] > revision}

    def profiles(self) -> dict[str, Profile | Curves]:
        wanted = dict(self._named_profiles())
        self._profiles = {digest: profile for digest, profile in self._profiles.items() if digest in wanted}
        missing = [digest for digest in wanted if digest not in self._profiles]
        for start in range(0, len(missing), _PROFILES_AT_ONCE):
            batch = missing[start : start + _PROFILES_AT_ONCE]
            found = self._etcd.read(*(wire.get(wanted[digest]) for digest in batch), timeout_factor=LARGE)
            self._profiles |= profiles.unpack({digest: found.item(at) for at, digest in enumerate(batch)})
        return self._profiles

    def _fetch(self, folders: list[_Folder[Any]], *singles: str) -> wire.Result:
        listed: list[_Folder[Any]] = []
        while True:
            requests = [*map(wire.get, singles), *(folder.request() for folder in folders)]
            listings = [wire.get(folder.prefix, keys_only=True) for folder in listed]
            found = self._etcd.read(*requests, *listings, timeout_factor=LARGE)
            shrunk = [one for at, one in enumerate(folders, len(singles)) if not one.take(found, at)]
            for at, folder in enumerate(listed, len(requests)):
                folder.keep_only([item.key for item in found.items(at)])
            if all(folder in listed for folder in shrunk):
                return found
            listed += [folder for folder in shrunk if folder not in listed]

    def _named_profiles(self) -> Iterator[tuple[str, str]]:
        for host, answer in self.answers.items():
            for app in answer.report.apps:
                if app.profile:
                    yield app.profile, self._keys.profiles_of(host) + app.profile


def _present(item: wire.Item) -> Present:
    return Present(Presence.model_validate_json(item.value).machine, item.lease)
