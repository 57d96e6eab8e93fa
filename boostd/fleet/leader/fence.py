"""The leader's only way to write."""

from collections.abc import Iterator, Sequence

from boostd.fleet.errors import DeposedError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys, part_name
from boostd.fleet.records import Head

PART_BYTES = 256 * 2**10
LARGE = 4
"""The timeout factor for a request that grows with the fleet."""

# etcd takes 128 operations, nested ones and their parent's together, and 1.5 MiB in one request.
MOST_NESTED_OPERATIONS = 64
_MOST_OPERATIONS = 128 - MOST_NESTED_OPERATIONS - 1
_MOST_BYTES = 2**20
_FRAMING_BYTES = 40


class Fence:
    """Each write needs the leader's lease, and the fence as the last write left it.

    The first stops a deposed leader. The second stops this leader's own request that timed out and lands
    late, after the tokens have been counted again.
    """

    def __init__(self, etcd: Etcd, keys: Keys, lease: int) -> None:
        self._etcd = etcd
        self._keys = keys
        self._is_leader = wire.leased_by(keys.leader, lease)
        self.revision = 0
        self._commit([self._is_leader], [])

    def write(self, operations: Sequence[wire.Json]) -> list[bool]:
        """In order, in as few transactions as etcd's limits allow.

        Nested ones may fail alone, so it returns whether each was carried out.
        """
        done = []
        for batch in _batches(operations):
            result = self._commit([self._is_leader, wire.modified_at(self._keys.fence, self.revision)], batch)
            done += [result.is_done(index) for index in range(len(batch))]
        return done

    def _commit(self, conditions: Sequence[wire.Json], operations: Sequence[wire.Json]) -> wire.Result:
        result = self._etcd.txn(conditions, [*operations, wire.put(self._keys.fence, b"")], LARGE)
        if not result.succeeded:
            raise DeposedError("this host's write as the leader was fenced off.")
        self.revision = result.revision
        return result


def in_parts(folder: str, parts: Sequence[bytes]) -> list[wire.Json]:
    puts = [wire.put(folder + part_name(index), part) for index, part in enumerate(parts)]
    return [*puts, wire.delete(folder, start=part_name(len(parts)))]


def cut(data: bytes) -> list[bytes]:
    return [data[start : start + PART_BYTES] for start in range(0, len(data), PART_BYTES)]


def other_slot(head: Head) -> int:
    return 1 - head.slot


def _batches(operations: Sequence[wire.Json]) -> Iterator[list[wire.Json]]:
    batch: list[wire.Json] = []
    size = 0
    for operation in operations:
        weight = _bytes(operation)
        if batch and (len(batch) == _MOST_OPERATIONS or size + weight > _MOST_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(operation)
        size += weight
    if batch:
        yield batch


def _bytes(operation: wire.Json) -> int:
    """An overestimate, since base64 is longer than what it encodes."""
    if inner := operation.get("request_txn"):
        return _FRAMING_BYTES + sum(map(_bytes, inner["success"])) + sum(map(_key_bytes, inner["compare"]))
    (request,) = operation.values()
    return _key_bytes(request) + len(request.get("value", ""))


def _key_bytes(part: wire.Json) -> int:
    return _FRAMING_BYTES + len(part["key"]) + len(part.get("range_end", ""))
