"""etcd's transactions, as its JSON gateway spells them."""

from binascii import a2b_base64, b2a_base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

Json = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)


class Item(NamedTuple):
    key: str
    value: bytes
    created: int
    modified: int
    lease: int


@dataclass(frozen=True)
class Result:
    """The answers, in the order of the operations that ran."""

    succeeded: bool
    revision: int
    responses: Sequence[Json]

    @classmethod
    def of(cls, body: Json) -> "Result":
        # The gateway leaves out whatever is false, zero or empty, and writes numbers as strings.
        revision = int(body.get("header", {}).get("revision", 0))
        return cls(body.get("succeeded", False), revision, body.get("responses", ()))

    def items(self, index: int) -> list[Item]:
        return [_item(row) for row in self.responses[index]["response_range"].get("kvs", ())]

    def item(self, index: int) -> Item | None:
        return next(iter(self.items(index)), None)

    def count(self, index: int) -> int:
        """The keys in a range, those that a filter left out included."""
        return int(self.responses[index]["response_range"].get("count", 0))

    def is_done(self, index: int) -> bool:
        """False for a nested transaction whose conditions did not hold."""
        inner = self.responses[index].get("response_txn")
        return inner is None or bool(inner.get("succeeded"))


def parsed(model: type[Model], item: Item | None) -> Model | None:
    """None for a key that is absent or unreadable."""
    try:
        return model.model_validate_json(item.value) if item else None
    except ValidationError:
        return None


def span(key: str, start: str = "") -> Json:
    """One key or, if it ends in a slash, everything under it from `start` on."""
    if not key.endswith("/"):
        return {"key": _text(key.encode())}
    return {"key": _text((key + start).encode()), "range_end": _text(f"{key[:-1]}0".encode())}


def get(key: str, *, keys_only: bool = False, after_revision: int = 0) -> Json:
    options = {"keys_only": keys_only, "min_mod_revision": after_revision + 1}
    return {"request_range": span(key) | options}


def any_outside(prefix: str) -> list[Json]:
    """Two reads, which find a key if any is not under the prefix."""
    inside, edge = span(prefix), _text(b"\0")
    spans = ({"key": edge, "range_end": inside["key"]}, {"key": inside["range_end"], "range_end": edge})
    return [{"request_range": one | {"keys_only": True, "limit": 1}} for one in spans]


def put(key: str, value: bytes | BaseModel, lease: int = 0) -> Json:
    data = value if isinstance(value, bytes) else value.model_dump_json().encode()
    return {"request_put": span(key) | {"value": _text(data), "lease": str(lease)}}


def delete(key: str, start: str = "") -> Json:
    return {"request_delete_range": span(key, start)}


def txn(conditions: Sequence[Json], operations: Sequence[Json]) -> Json:
    return {"compare": conditions, "success": operations}


def nested(conditions: Sequence[Json], operations: Sequence[Json]) -> Json:
    return {"request_txn": txn(conditions, operations)}


def all_or_none(nested_ones: Sequence[Json]) -> Json:
    """Several nested transactions as one, which costs etcd much less."""
    inner = [one["request_txn"] for one in nested_ones]
    return nested(
        [part for one in inner for part in one["compare"]], [part for one in inner for part in one["success"]]
    )


def created_at(key: str, revision: int) -> Json:
    return span(key) | {"target": "CREATE", "result": "EQUAL", "create_revision": str(revision)}


def absent(key: str) -> Json:
    return created_at(key, 0)


def modified_at(key: str, revision: int) -> Json:
    return span(key) | {"target": "MOD", "result": "EQUAL", "mod_revision": str(revision)}


def unchanged(key: str, item: Item | None) -> Json:
    """The key is as it was read, or still absent."""
    return modified_at(key, item.modified if item else 0)


def none_written_since(prefix: str, revision: int) -> Json:
    return span(prefix) | {"target": "MOD", "result": "LESS", "mod_revision": str(revision + 1)}


def leased_by(key: str, lease: int) -> Json:
    return span(key) | {"target": "LEASE", "result": "EQUAL", "lease": str(lease)}


def _text(data: bytes) -> str:
    return b2a_base64(data, newline=False).decode()


def _item(row: Json) -> Item:
    return Item(
        a2b_base64(row["key"]).decode(errors="replace"),
        a2b_base64(row.get("value", "")),
        int(row["create_revision"]),
        int(row["mod_revision"]),
        int(row.get("lease", 0)),
    )
