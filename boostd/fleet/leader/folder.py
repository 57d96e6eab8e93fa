"""A copy of the keys under one prefix in etcd, kept up to date by fetching only what has changed."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.leader.fence import LARGE

T = TypeVar("T")

_MOST_KEYS_ASKED_AFTER = 110  # etcd takes 128 operations in one request


class FolderCopy(Generic[T]):
    """A key that cannot be read keeps the last value that could."""

    def __init__(self, prefix: str, parse: Callable[[wire.Item], T]) -> None:
        self.values: dict[str, T] = {}
        self.revisions: dict[str, int] = {}
        self.unreadable: set[str] = set()
        self._prefix = prefix
        self._parse = parse
        self._revision = 0
        self._asked_after: Sequence[str] | None = ()
        """The names that the next fetch looks for, to learn which have gone. None lists them all."""

    def expect_deletion(self, names: Collection[str]) -> None:
        """If only these have gone, the next fetch needs no second try."""
        self._asked_after = list(names) if len(names) <= _MOST_KEYS_ASKED_AFTER else None

    def requests(self) -> list[wire.Json]:
        names = [""] if self._asked_after is None else self._asked_after
        changes = wire.get(self._prefix, after_revision=self._revision)
        return [changes, *(wire.get(self._prefix + name, keys_only=True) for name in names)]

    def take(self, found: wire.Result, first: int) -> bool:
        """The answers to `requests`, from `first` on. False if some other key has gone too."""
        for item in found.items(first):
            name = item.key.removeprefix(self._prefix)
            self.revisions[name] = item.modified
            try:
                self.values[name] = self._parse(item)
                self.unreadable.discard(name)
            except ValidationError:
                self.unreadable.add(name)
        self._revision = found.revision
        for name in self._gone(found, first + 1):
            self.revisions.pop(name, None)
            self.values.pop(name, None)
            self.unreadable.discard(name)
        if self._asked_after is None or len(self.revisions) == found.count(first):
            return True
        self._asked_after = None
        return False

    def _gone(self, found: wire.Result, first: int) -> Collection[str]:
        if self._asked_after is None:
            return self.revisions.keys() - {
                item.key.removeprefix(self._prefix) for item in found.items(first)
            }
        return [name for at, name in enumerate(self._asked_after, first) if not found.count(at)]


def fetch(etcd: Etcd, folders: Sequence[FolderCopy[Any]], *singles: str) -> wire.Result:
    """Bring all the folders to one instant. The result starts with `singles`, as of the same instant."""
    while True:
        requests, firsts = [*map(wire.get, singles)], []
        for folder in folders:
            firsts.append(len(requests))
            requests += folder.requests()
        found = etcd.read(*requests, timeout_factor=LARGE)
        are_whole = [folder.take(found, first) for folder, first in zip(folders, firsts, strict=True)]
        if all(are_whole):
            for folder in folders:
                folder.expect_deletion(())
            return found
