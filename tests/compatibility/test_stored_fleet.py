"""The etcd of a fleet of each release, with two rungs, whose two hosts were killed while each held tokens."""

import pytest

from tests.compatibility.carried_on import (
    RELEASES,
    assert_same_estimate,
    assert_same_metrics,
    assert_same_routes,
    by_name,
    rounds_after,
    running,
)
from tests.compatibility.stored_etcd import present, restored
from tests.support.fleet import reporting
from tests.support.powercap import limits
from tests.support.waiting import wait_for


def raised(folder, host):
    return {
        f"package-{zone.name[-1]}"
        for zone in (folder / host).glob("sys/class/powercap/*")
        if limits(zone)[0] > 30
    }


@pytest.fixture(scope="module", params=RELEASES)
def fleet(request, unpack):
    """Host a comes back first, and b only once a has decided without it."""
    folder, answers = unpack(request.param, "fleet")
    with restored(folder, answers), running(folder / "a/boostd.toml") as a:
        a.folder, a.release, a.released = folder, request.param, answers["status"]
        wait_for(lambda: present(a) == {"a"}, "host a to find that b is gone")
        a.rounds_pass(3)
        a.alone, a.raised = a.status(), {host: raised(folder, host) for host in "ab"}
        with running(folder / "b/boostd.toml"):
            wait_for(lambda: reporting(a.status()) == {"a", "b"}, "host b")
            a.rounds_pass(2)
            yield a


def test_a_dead_hosts_tokens_stay_counted_until_it_is_back(fleet):
    tokens = fleet.alone["fleet"]["tokens"]
    stranded = {token["zone"] for token in tokens if token["host"] == "b" and token["stranded"]}
    assert stranded == fleet.raised["b"] != set()
    assert len(tokens) <= 3 and len(fleet.raised["a"]) <= 3 - len(stranded)

    def all_in_use():
        status = fleet.status()
        return len(status["boosted"]) == 3 and not status["fleet"]["summary"]["tokens_stranded"]

    wait_for(all_in_use, "host b to give its old tokens back")


def test_the_fleet_carries_on_with_every_account_count_and_estimate(fleet):
    released, rounds = by_name(fleet.released), rounds_after(fleet, 0)
    assert 100 < fleet.released["round"] <= rounds[0]["round"] <= fleet.released["round"] + 2
    first = next(record for record in rounds if record["round"] > fleet.released["round"])
    for today in (by_name(first), by_name(rounds[-1])):
        assert today.keys() == released.keys() == {"etl", "train", "index", "gone"}
        for name, app in released.items():
            assert today[name]["accrued"] == pytest.approx(app["accrued"], rel=1e-9) and app["accrued"] > 10
            assert today[name]["tasks"] == app["tasks"] > 0
    for name, app in released.items():
        assert_same_estimate(by_name(first)[name], app, fleet.release)


def test_every_route_keeps_its_parameters_and_fields(fleet):
    assert_same_routes(fleet, fleet.release)
    assert fleet.released.keys() <= fleet.status().keys()
    assert fleet.get("/").headers["content-type"].startswith("text/html")


def test_every_metric_keeps_its_type_and_labels(fleet):
    assert_same_metrics(fleet, fleet.folder, fleet.release)
