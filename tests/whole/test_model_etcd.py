"""The model gives the answers that the real etcd gives, to the same requests."""

import random
import time

import httpx
import pytest

from boostd.fleet.etcd import wire
from tests.support.fleet import BOTH_ETCDS, local_etcd
from tests.support.waiting import wait_for
from tests.whole.model_etcd import ModelEtcd

KEYS = ["/a", "/p/1", "/p/2", "/p/3/4", "/q"]
RANGES = [*KEYS, "/p/", "/p/3/"]


class Both:
    def __init__(self, client):
        self.client, self.now = client, 0
        self.model = ModelEtcd(lambda: self.now)
        self.revision, self.leases, self.outcomes = 1, [], set()

    def call(self, path, body):
        real = self.client.post(f"/v3/{path}", json=body)
        status, answer = self.model.answer(path, body)
        assert real.is_success == (status == 200), (body, real.text, answer)
        if real.is_success:
            assert plain(answer) == plain(real.json()), body
            self.revision = int(real.json().get("result", real.json())["header"]["revision"])
            assert self.revision == int(answer.get("result", answer)["header"]["revision"]), body
        else:
            assert answer["message"] == real.json()["message"], body
        self.outcomes.add(answer.get("message") or answer.get("succeeded", False))
        return answer

    def grant(self, seconds):
        self.leases.append(lease := len(self.leases) + 1)
        self.call("lease/grant", {"TTL": seconds, "ID": str(lease)})
        return lease


def plain(answer):
    if isinstance(answer, dict):
        return {name: plain(value) for name, value in answer.items() if name != "header"}
    return [plain(one) for one in answer] if isinstance(answer, list) else answer


def drawn_transaction(rng, both, depth=0):
    def revision():
        return max(0, both.revision - rng.randrange(4))

    def lease():
        return rng.choice([0, *both.leases[-2:]])

    conditions = [
        lambda: wire.absent(rng.choice(KEYS)),
        lambda: wire.created_at(rng.choice(KEYS), revision()),
        lambda: wire.modified_at(rng.choice(KEYS), revision()),
        lambda: wire.none_written_since("/p/", revision()),
        lambda: wire.leased_by(rng.choice(KEYS), lease()),
    ]
    operations = [
        lambda: wire.get(rng.choice(RANGES), keys_only=rng.random() < 0.3),
        lambda: wire.get("/p/", after_revision=revision()),
        lambda: rng.choice(wire.any_outside("/p/")),
        *2 * [lambda: wire.put(rng.choice(KEYS), rng.randbytes(rng.randrange(3)), lease())],
        lambda: wire.delete(rng.choice(RANGES)),
        *(depth < 1) * [lambda: {"request_txn": drawn_transaction(rng, both, depth + 1)}],
    ]
    return wire.txn(
        [rng.choice(conditions)() for _ in range(rng.choice([0, 0, 1, 2]))],
        [rng.choice(operations)() for _ in range(rng.randrange(4))],
    )


@pytest.fixture(params=BOTH_ETCDS)
def both(request, tmp_path):
    with (
        local_etcd(tmp_path, program=request.param) as etcd,
        httpx.Client(base_url=etcd.endpoints[0], trust_env=False, timeout=30) as client,
    ):
        yield Both(client)


def test_the_model_answers_as_etcd_does(both):
    rng = random.Random(0)
    for step in range(600):
        if step % 40 == 0:
            both.grant(600)
        if step % 25 == 24:
            both.call(
                rng.choice(["lease/keepalive", "lease/revoke"]), {"ID": str(rng.choice(both.leases[-2:]))}
            )
        both.call("kv/txn", drawn_transaction(rng, both))
    both.call("kv/txn", wire.txn([], 129 * [wire.get("/a")]))
    both.call("kv/compaction", {"revision": str(both.revision + 1)})
    assert len(both.outcomes) == 6, "success, failure and four kinds of refusal"

    lease, read = both.grant(2), wire.txn([], [wire.get("/leased")])
    both.call("kv/txn", wire.txn([], [wire.put("/leased", b"x", lease)]))
    wait_for(lambda: time.sleep(0.1) or "kvs" not in both.client.post("/v3/kv/txn", json=read).text)
    both.now += 2
    both.call("kv/txn", read)
    both.call("lease/keepalive", {"ID": str(lease)})
