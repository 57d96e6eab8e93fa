"""Tokens as they are found in etcd."""

from typing import NamedTuple

from pydantic import ValidationError

from boostd.fleet.etcd import wire
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.records import Token

PackageId = tuple[str, str]
"""A host and one of its zones."""


class StoredToken(NamedTuple):
    package: PackageId
    token: Token
    created: int
    """Tells this token from a later one for the same package."""
    modified: int = 0
    """Tells it from itself after the leader has raised or cut it."""


def package_of(item: wire.Item, keys: Keys) -> PackageId:
    host, _, zone = item.key.removeprefix(keys.tokens).partition("/")
    return host, zone


def stored_token(item: wire.Item, keys: Keys) -> StoredToken:
    """One that cannot be read still counts. No host can use it or vouch for it."""
    try:
        token = Token.model_validate_json(item.value)
    except ValidationError:
        host, zone = package_of(item, keys)
        token = Token(host=host, zone=zone, app="", machine="", lease=0, recalled=True)
    return StoredToken((token.host, token.zone), token, item.created, item.modified)


def removal(one: StoredToken, keys: Keys) -> wire.Json:
    key = keys.token(*one.package)
    return wire.nested([_as_read(one, key)], [wire.delete(key)])


def rewriting(one: StoredToken, keys: Keys, **changes: object) -> wire.Json:
    key = keys.token(*one.package)
    return wire.nested([_as_read(one, key)], [wire.put(key, one.token.model_copy(update=changes))])


def _as_read(one: StoredToken, key: str) -> wire.Json:
    """So that a request that lands late cannot undo a raise that was granted since."""
    return wire.modified_at(key, one.modified or one.created)
