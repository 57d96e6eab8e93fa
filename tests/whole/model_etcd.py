"""etcd's JSON gateway in memory, on any clock. `test_model_etcd.py` holds it against the real one."""

import itertools
import operator
from binascii import a2b_base64
from functools import cache

_MOST_OPERATIONS = 128
_TESTS = {"EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt, "GREATER": operator.gt}
_FIELDS = {"CREATE": "create_revision", "MOD": "mod_revision", "VERSION": "version", "LEASE": "lease"}
_decoded = cache(a2b_base64)


class RefusalError(Exception):
    pass


class ModelEtcd:
    def __init__(self, clock):
        self._clock = clock
        self._new_leases = itertools.count(1000)
        self.watches = []
        """Each is a range of keys, and what to call when one of them changes."""
        self.wipe()

    def wipe(self):
        self._rows, self._leases, self._revision = {}, {}, 1

    def restart_leases(self, after_seconds):
        """As etcd does when it has elected a leader. Until then no lease ends."""
        elected_at = self._clock() + after_seconds
        self._leases = {lease: (ttl, elected_at + ttl) for lease, (ttl, _) in self._leases.items()}

    def end_leases(self):
        for lease in [lease for lease, (_, ends_at) in self._leases.items() if ends_at <= self._clock()]:
            self._revoke({"ID": lease})

    def answer(self, path, body):
        """The status and the body."""
        self.end_leases()
        serve = {
            "kv/txn": self._transact,
            "kv/compaction": self._compact,
            "lease/grant": self._grant,
            "lease/keepalive": self._renew,
            "lease/revoke": self._revoke,
        }[path]
        try:
            answer = {**serve(body), "header": {"cluster_id": "1", "revision": str(self._revision)}}
        except RefusalError as refusal:
            return 400, {"message": f"etcdserver: {refusal}"}
        return 200, {"result": answer} if path == "lease/keepalive" else answer

    def _grant(self, body):
        lease, ttl = int(body.get("ID") or next(self._new_leases)), int(body["TTL"])
        self._leases[lease] = (ttl, self._clock() + ttl)
        return {"ID": str(lease), "TTL": str(ttl)}

    def _renew(self, body):
        if (lease := int(body["ID"])) not in self._leases:
            return {"ID": body["ID"]}
        ttl = self._leases[lease][0]
        self._leases[lease] = (ttl, self._clock() + ttl)
        return {"ID": body["ID"], "TTL": str(ttl)}

    def _revoke(self, body):
        if not self._leases.pop(int(body["ID"]), None):
            raise RefusalError("requested lease not found")
        keys = [key for key, row in self._rows.items() if row.get("lease") == str(body["ID"])]
        for key in keys:
            del self._rows[key]
        self._commit(keys)
        return {}

    def _compact(self, body):
        if int(body["revision"]) > self._revision:
            raise RefusalError("mvcc: required revision is a future revision")
        return {}

    def _transact(self, body):
        _check(body)
        chosen, changed = self._choose(body), []
        answer = self._perform(chosen, changed)
        self._commit(changed)
        return answer

    def _choose(self, txn):
        """Every condition, a nested one too, is judged before anything is written."""
        succeeded = all(map(self._holds, txn.get("compare", ())))
        operations = []
        for operation in txn.get("success" if succeeded else "failure", ()):
            ((kind, request),) = operation.items()
            lease = int(request.get("lease", 0))
            if lease and lease not in self._leases:
                raise RefusalError("requested lease not found")
            operations.append((kind, self._choose(request) if kind == "request_txn" else request))
        return succeeded, operations

    def _holds(self, condition):
        field, test = _FIELDS[condition["target"]], _TESTS[condition["result"]]
        rows = [self._rows[key] for key in self._keys(condition)] or [{}]
        return all(test(int(row.get(field, 0)), int(condition[field])) for row in rows)

    def _perform(self, chosen, changed):
        perform = {
            "request_range": self._range,
            "request_put": self._put,
            "request_delete_range": self._delete,
            "request_txn": self._perform,
        }
        succeeded, operations = chosen
        responses = [
            {kind.replace("request", "response"): perform[kind](request, changed)}
            for kind, request in operations
        ]
        return _present(succeeded=succeeded, responses=responses)

    def _range(self, request, _):
        keys, least = self._keys(request), int(request.get("min_mod_revision", 0))
        rows = [row for key in keys if int((row := self._rows[key])["mod_revision"]) >= least]
        shown = rows[: request.get("limit") or None]
        if request.get("keys_only"):
            shown = [{field: value for field, value in row.items() if field != "value"} for row in shown]
        return _present(kvs=shown, count=str(len(keys)), more=len(shown) < len(rows))

    def _put(self, request, changed):
        key, revision = _decoded(request["key"]), str(self._revision + 1)
        before = self._rows.get(key, {"create_revision": revision, "version": 0})
        self._rows[key] = _present(
            key=request["key"],
            create_revision=before["create_revision"],
            mod_revision=revision,
            version=str(int(before["version"]) + 1),
            value=request.get("value"),
            lease=request.get("lease"),
        )
        changed.append(key)
        return {}

    def _delete(self, request, changed):
        changed += (keys := self._keys(request))
        for key in keys:
            del self._rows[key]
        return _present(deleted=str(len(keys)))

    def _keys(self, span):
        if "range_end" not in span:
            return [key] if (key := _decoded(span["key"])) in self._rows else []
        start, end = _bounds(span)
        return sorted(key for key in self._rows if start <= key < end)

    def _commit(self, changed):
        self._revision += bool(changed)
        for span, on_change in self.watches if changed else ():
            start, end = _bounds(span)
            if any(start <= key < end for key in changed):
                on_change()


def _bounds(span):
    start = _decoded(span["key"])
    end = _decoded(span["range_end"]) if "range_end" in span else start + b"\0"
    return start, b"\xff" if end == b"\0" else end


def _present(**fields):
    """The gateway leaves out whatever is false, zero or empty."""
    return {name: value for name, value in fields.items() if value and value != "0"}


def _check(txn):
    """Refuses one that writes a key twice. Returns the keys that it puts, and the ranges that it deletes."""
    operations = txn.get("success", ())
    if max(len(operations), len(txn.get("compare", ()))) > _MOST_OPERATIONS:
        raise RefusalError("too many operations in txn request")
    puts, deletes = [], [_bounds(span) for one in operations if (span := one.get("request_delete_range"))]

    def add(keys):
        for key in keys:
            if key in puts or any(start <= key < end for start, end in deletes):
                raise RefusalError("duplicate key given in txn request")
            puts.append(key)

    for inner in (one["request_txn"] for one in operations if "request_txn" in one):
        inner_puts, inner_deletes = _check(inner)
        add(inner_puts)
        deletes += inner_deletes
    add(_decoded(one["request_put"]["key"]) for one in operations if "request_put" in one)
    return puts, deletes
