"""Puts a release's fleet back: its keys go into a new etcd, and its hosts' folders stand for the machines."""

import hashlib
import json
from base64 import b64decode, b64encode
from contextlib import contextmanager

import httpx

from tests.compatibility.carried_on import WRITTEN_IN
from tests.support.fleet import LEASE_SECONDS, local_etcd

HOSTS = "ab"


@contextmanager
def restored(folder, answers):
    """The cluster's id, the zones' path and the state's inodes cannot be kept, so the records follow them."""
    items = answers["etcd"]
    with (
        local_etcd(folder) as etcd,
        httpx.Client(base_url=f"{etcd.endpoints[0]}/v3", trust_env=False, timeout=30) as http,
    ):
        cluster_id = http.post("/kv/txn", json={}).json()["header"]["cluster_id"]
        for config in folder.glob("*/boostd.toml"):
            config.write_text(config.read_text().replace(answers["endpoint"], etcd.endpoints[0]))
        for file in folder.glob("*/state/fleet.json"):
            file.write_text(file.read_text().replace(json.loads(file.read_text())["cluster_id"], cluster_id))
        _load(http, items, dict(_digests(folder, items)))
        yield


def present(daemon):
    return {host["name"] for host in daemon.status()["fleet"]["hosts"] if host["present"]}


def _digests(folder, items):
    """Each digest of a machine as it was stored, and as the release would work it out here."""
    stored = {b64decode(item["key"]).decode(): b64decode(item.get("value", "")) for item in items}
    for host in HOSTS:
        yield _digest(f"{host} {WRITTEN_IN}/{folder.name}/{host}/sys"), _digest(f"{host} {folder}/{host}/sys")
        if (mark := folder / host / "state/fleet-install-id").exists():
            install = json.loads(stored[f"/boostd/{folder.name}/hosts/{host}"])["fingerprint"]["install"]
            yield install.encode(), _digest(f"{mark.read_text().strip()} {mark.stat().st_ino}")


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16].encode()


def _load(http, items, digests):
    for _ in range(max(int(item["mod_revision"]) for item in items)):  # reports name revisions
        http.post("/kv/put", json={"key": b64encode(b"/filler").decode()})
    for lease in {item["lease"] for item in items if "lease" in item}:
        http.post("/lease/grant", json={"ID": lease, "TTL": LEASE_SECONDS}).raise_for_status()
    for item in sorted(items, key=lambda item: "lease" not in item):
        value = b64decode(item.get("value", ""))
        for stored, here in digests.items():
            value = value.replace(stored, here)
        put = {"key": item["key"], "value": b64encode(value).decode(), "lease": item.get("lease", 0)}
        http.post("/kv/put", json=put).raise_for_status()
