"""Tokens as they are found in etcd."""

from dataclasses import dataclass

from pydantic import ValidationError

from boostd.fleet import wire
from boostd.fleet.keys import Keys
from boostd.fleet.records import Token

Seat = tuple[str, str]
"""A host and one of its zones."""


@dataclass(frozen=True)
class Held:
    token: Token
    created: int
    """Tells this token from a later one for the same package."""

    @property
    def seat(self) -> Seat:
        return self.token.host, self.token.zone


def seat_of(item: wire.Item, keys: Keys) -> Seat:
    host, _, zone = item.key.removeprefix(keys.tokens).partition("/")
    return host, zone


def held(item: wire.Item, keys: Keys) -> Held:
    """One that cannot be read still counts. No host can use it or vouch for it."""
    try:
        return Held(Token.model_validate_json(item.value), item.created)
    except ValidationError:
        host, zone = seat_of(item, keys)
        return Held(Token(host=host, zone=zone, app="", machine="", lease=0, recalled=True), item.created)


def removal(one: Held, keys: Keys) -> wire.Json:
    key = keys.token(*one.seat)
    return wire.nested([wire.created_at(key, one.created)], [wire.delete(key)])
