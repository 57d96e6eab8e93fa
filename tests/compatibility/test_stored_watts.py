"""What 95983c2 stored with budget_watts, alone and in a fleet. `write_stored.py` tells the story of each."""

import json
import shutil
from datetime import UTC, datetime

import pytest

from tests.compatibility.carried_on import (
    assert_same_account,
    assert_same_curve,
    assert_same_metrics,
    assert_same_routes,
    by_name,
    part_of,
    rounds_after,
    running,
    zones_of,
)
from tests.compatibility.stored_etcd import present, restored
from tests.support.daemon import BEARER, play
from tests.support.fleet import reporting, total_watts
from tests.support.powercap import contents
from tests.support.waiting import wait_for

RELEASE = "95983c2"


def assert_same_trial(today, released):
    assert released["trial"]["gain"] and released["trial"]["baseline_blocks"] >= 6
    kept = ("share", "gain", "rule_blocks", "baseline_blocks")
    assert {key: today["trial"][key] for key in kept} == {key: released["trial"][key] for key in kept}
    for name, app in by_name(released).items():
        assert by_name(today)[name]["measured_gain"] == app["measured_gain"]


@pytest.fixture(scope="module")
def host(unpack):
    folder, answers = unpack(RELEASE, "host-in-watts")
    with running(folder / "boostd.toml") as daemon:
        daemon.folder, daemon.released, daemon.last = folder, answers, answers["rounds"][0]
        daemon.first = rounds_after(daemon, daemon.last["round"])[0]
        yield daemon


def test_a_host_carries_on_with_every_account_count_and_curve(host):
    assert host.first["round"] == host.last["round"] + 1 > 400
    today, released = by_name(host.first), by_name(host.last)
    assert today.keys() == released.keys() == {"etl", "train", "index", "package-3"}
    for name, app in released.items():
        assert today[name]["accrued"] == pytest.approx(app["accrued"], rel=1e-9) and app["accrued"] > 10
        assert_same_account(today[name], app)
    for name in ("etl", "train", "index"):
        assert (
            today[name]["tasks"] == int((host.folder / f"{name}.txt").read_text()) >= released[name]["tasks"]
        )
        assert_same_curve(today[name], released[name])


def test_a_hosts_trial_goes_on(host):
    assert_same_trial(host.first, host.last)


def test_the_history_is_served_as_it_was(host):
    rounds, page = host.released["rounds"], host.get("/v1/rounds", params={"before": host.first["round"]})
    assert len(rounds) == 12 and part_of(page.json()["rounds"], rounds) == rounds


def test_every_route_and_metric_is_served(host):
    assert_same_routes(host, RELEASE, "served-in-watts.json")
    assert_same_metrics(host, host.folder, RELEASE, "served-in-watts.json")


def test_a_hosts_cut_holds_from_the_first_round_until_it_is_undone(host):
    assert sum(app["cap_watts"] for app in host.first["apps"]) <= 300
    assert (host.status()["budget_watts"], host.status()["configured_budget_watts"]) == (300, 360)
    assert host.request("DELETE", "/v1/budget", headers=BEARER).json()["budget_watts"] == 360


@pytest.mark.parametrize("name", ["ended", "running"])
def test_a_cut_for_a_time_ends_when_it_was_to(unpack, name):
    """One was for a minute, and the other for the longest that a cut may be, which is a year."""
    folder, answers = unpack(RELEASE, "host-in-watts")
    for file in folder.glob("state/boostd.db*"):
        file.unlink()
    shutil.copy(folder / f"cut-{name}.db", folder / "state/boostd.db")
    status, ends_at = play(folder / "boostd.toml"), answers["cut_ends_at"][name]
    has_ended = datetime.fromisoformat(ends_at) < datetime.now(UTC)
    assert (status.budget_watts, status.budget_ends_at) == ((360, None) if has_ended else (260, ends_at))


def test_check_goes_by_the_stored_probe_and_reset_restores(unpack, boostd):
    folder, answers = unpack(RELEASE, "host-in-watts")
    faults = json.loads(boostd("check", "-c", folder / "boostd.toml", "--json").stdout)["faults"]
    found = {fault["subject"]: fault["message"] for fault in faults if fault["kind"] == "probe"}
    assert found.keys() == {fault["subject"] for fault in answers["check"]["faults"]}
    assert "floor of 45 W" in found["power.base_watts"] and "0.06 s" in found["power.settle_seconds"]

    assert boostd("reset", "--to", "original", "-c", folder / "boostd.toml").returncode == 0
    for zone, original in zip(zones_of(folder), answers["originals"], strict=True):
        del original["energy_uj"]
        assert {file: contents(zone)[file].strip() for file in original} == {
            file: text.strip() for file, text in original.items()
        }


@pytest.fixture(scope="module")
def fleet(unpack):
    """Host a comes back first, and b only once a has decided without it."""
    folder, answers = unpack(RELEASE, "fleet-in-watts")
    with restored(folder, answers), running(folder / "a/boostd.toml") as a:
        a.folder, a.released = folder, answers["status"]
        wait_for(lambda: present(a) == {"a"}, "host a to find that b is gone")
        a.rounds_pass(3)
        a.alone, a.watts_alone = a.status(), {host: total_watts(zones_of(folder / host)) for host in "ab"}
        with running(folder / "b/boostd.toml"):
            wait_for(lambda: reporting(a.status()) == {"a", "b"}, "host b")
            a.rounds_pass(2)
            yield a


def test_a_fleets_cut_holds_and_a_dead_hosts_watts_stay_counted(fleet):
    was, now = (
        {one["name"]: one for one in seen["fleet"]["hosts"]} for seen in (fleet.released, fleet.alone)
    )
    assert now["b"]["counted_watts"] == was["b"]["counted_watts"] == fleet.watts_alone["b"] > 2 * 40
    assert (now["a"]["base_watts"], now["b"]["base_watts"]) == (30, 40)
    assert sum(fleet.watts_alone.values()) <= 340
    for status in (fleet.alone, fleet.status()):
        assert (status["budget_watts"], status["configured_budget_watts"]) == (340, 400)
    wait_for(lambda: not fleet.status()["fleet"]["summary"]["tokens_stranded"], "b to give its tokens back")
    assert [host["name"] for host in fleet.status()["fleet"]["hosts"]] == ["a", "b"]


def test_a_fleet_carries_on_with_every_account_curve_and_its_trial(fleet):
    first = rounds_after(fleet, fleet.released["round"])[0]
    assert 400 < fleet.released["round"] < first["round"] <= fleet.released["round"] + 2
    for name, app in by_name(fleet.released).items():
        today = by_name(first)[name]
        assert today["accrued"] == pytest.approx(app["accrued"], rel=0.01) and today["tasks"] == app["tasks"]
        assert_same_curve(today, app)
    assert_same_trial(first, fleet.released)


def test_a_host_remembers_the_fleet_that_it_joined(unpack, boostd):
    folder, _ = unpack(RELEASE, "fleet-in-watts")
    config = folder / "a/boostd.toml"
    config.write_text(config.read_text().replace('name = "fleet-in-watts"', 'name = "another"'))
    assert 'joined fleet "fleet-in-watts"' in " ".join(boostd("check", "-c", config).stdout.split())
