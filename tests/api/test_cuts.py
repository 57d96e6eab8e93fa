"""A lone host's limits: cuts that stack, windows, meters, and watching first."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from boostd.daemon.config.file import inspect_config
from tests.support import kernel
from tests.support.daemon import BEARER, Process, app, threaded, until, write_config
from tests.support.fleet import put_budget, total_watts
from tests.support.powercap import LONG, add_packages, contents, limits

POWER = {"budget_watts": 500, "base_watts": 40}
APPS = [app(name, index, progress=None) for index, name in enumerate("abcd")]
SUPPLY = {"name": "supply", "watts": 600, "other_watts": 200}


def machine(folder, power=POWER, allocation=None, **tables):
    zones = add_packages(folder / "sys", 4)
    return zones, write_config(
        folder, APPS, power=power, allocation={"rule": "even", **(allocation or {})}, **tables
    )


def undo(daemon, **which):
    return daemon.request("DELETE", "/v1/budget", params=which, headers=BEARER).json()


def window(starts_in_seconds, seconds, **more):
    start = datetime.now(UTC) + timedelta(seconds=starts_in_seconds)
    times = {"from": f"{start:%H:%M:%S}", "until": f"{start + timedelta(seconds=seconds):%H:%M:%S}"}
    return {"name": "peak", "watts": 300, "timezone": "UTC", **times, **more}, start.replace(microsecond=0)


def test_a_short_deep_cut_leaves_a_long_one_standing(tmp_path):
    zones, path = machine(tmp_path)
    with threaded(path) as daemon:
        put_budget(daemon, 400, seconds=10800)
        assert put_budget(daemon, 300, seconds=1).json()["ended_cuts"] == []
        until(lambda: len(daemon.status()["cuts"]) == 1)
        daemon.rounds_pass()
        assert daemon.status()["budget_watts"] == total_watts(zones) == 400


def test_cuts_of_different_names_stack_and_outlast_a_kill(tmp_path):
    zones, path = machine(tmp_path)
    with Process(path) as daemon:
        put_budget(daemon, 300, name="ups")
        status = put_budget(daemon, 400, name="peak").json()
        assert (status["budget_watts"], status["limits"][0]["cut"]) == (300, "ups")
    with Process(path) as daemon:
        assert undo(daemon)["budget_watts"] == 300
        assert undo(daemon, name="ups")["budget_watts"] == 400
        until(lambda: total_watts(zones) == 400)
        assert daemon.log.count('cut "ups"') == 2 and daemon.log.count('cut "peak"') == 1


def test_the_command_says_what_a_cut_replaces_and_takes_min_and_a_part(tmp_path, boostd):
    zones, path = machine(tmp_path)
    with threaded(path) as daemon:

        def budget(*arguments):
            return boostd("budget", *arguments, "-c", path, "--url", daemon.url)

        put_budget(daemon, 300)
        assert "replaces the cut of the budget to 300 W" in budget("80%").stdout
        assert daemon.status()["budget_watts"] == 400
        assert "boostd budget min" in put_budget(daemon, 100).text and daemon.status()["budget_watts"] == 400
        assert budget("min", "--name", "ups").returncode == 0 and total_watts(zones) == 160
        assert not daemon.faults("budget")


def test_a_cut_never_takes_from_a_minimum_that_fits(tmp_path):
    zones = add_packages(tmp_path / "plain", 2)
    power = {"budget_watts": 330, "base_watts": 48, "boost_watts": 165}
    path = write_config(tmp_path, [app("a", 0, min_watts=165), app("b", 1)], power=power)
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"), threaded(path) as daemon:
        until(lambda: total_watts(zones) == 330)
        earlier = len(kernel.writes(tmp_path / "plain"))
        assert put_budget(daemon, 225).status_code == 200
        until(lambda: [limits(zone)[0] for zone in zones] == [165, 60])
        assert zones[0] / LONG not in {file for _, file, _ in kernel.writes(tmp_path / "plain")[earlier:]}


def test_a_limit_leaves_the_devices_what_its_allowance_does_not_take_and_can_be_cut(tmp_path):
    zones, path = machine(
        tmp_path, limits=[SUPPLY, {"name": "elsewhere", "hosts": ["no-such-host"], "watts": 9}]
    )
    with threaded(path) as daemon:
        until(lambda: total_watts(zones) == 400)
        assert "least that is possible is 360 W" in put_budget(daemon, 350, limit="supply").text
        assert "supply" in put_budget(daemon, 350, limit="suply").json()["detail"]
        supply = put_budget(daemon, 440, limit="supply", name="ups").json()["limits"][1]
        assert total_watts(zones) == supply["cap_watts"] == 240
        assert (supply["in_force_watts"], supply["cut"], supply["held"]) == (440, "ups", True)
        assert 'boostd_limit_cut_info{cut="ups",limit="supply"} 1.0' in daemon.get("/metrics").text
        assert "elsewhere" in daemon.faults("limits")[0]


def test_the_allowance_rises_with_its_meter_and_a_lost_meter_frees_nothing(tmp_path):
    (meter := tmp_path / "wall").write_text("300")
    power = {**POWER, "backend": "simulated"}
    path = write_config(tmp_path, APPS, power=power, limits=[{**SUPPLY, "meter": {"file": "wall"}}])
    with threaded(path) as daemon:
        until(lambda: daemon.status()["limits"][1]["meter_watts"] == 300)
        meter.write_text("760")
        until(lambda: daemon.status()["limits"][1]["other_watts"] > 340)
        answer = put_budget(daemon, 450, limit="supply")  # it would fit beside other_watts
        assert answer.status_code == 409 and "since the bases and the allowance exceed it" in answer.text
        assert daemon.status()["cap_watts"] == 160 and not undo(daemon)["cuts"]
        meter.unlink()
        until(lambda: daemon.faults("meter"))
        daemon.rounds_pass(5)
        assert daemon.status()["cap_watts"] < 260


def test_a_window_is_in_force_when_it_begins_though_no_round_is_due(tmp_path):
    peak, start = window(12, 3600)
    zones, path = machine(tmp_path, allocation={"round_seconds": 3600}, schedule=[peak])
    with threaded(path) as daemon:
        is_early = time.time() < start.timestamp() - 4
        assert total_watts(zones) == 500 or not is_early
        time.sleep(max(0, start.timestamp() - time.time()))
        assert total_watts(zones) <= 300 and daemon.status()["limits"][0]["cut"] == "peak"


def test_a_window_that_began_before_the_daemon_holds_from_its_first_round(tmp_path):
    zones, path = machine(tmp_path, allocation={"round_seconds": 3600}, schedule=[window(-600, 3600)[0]])
    with threaded(path) as daemon:
        assert total_watts(zones) == 300 and daemon.status()["cuts"][0]["scheduled"]


def test_a_host_that_only_watches_writes_nothing_and_counts_how_often_a_limit_would_bite(tmp_path):
    power = {**POWER, "backend": "simulated", "watch_only": True}
    with threaded(write_config(tmp_path, APPS, power=power, limits=[SUPPLY])) as daemon:
        zones = sorted((tmp_path / "sys/class/powercap").glob("intel-rapl:[0-3]"))
        before = [contents(zone)[LONG] for zone in zones]
        assert put_budget(daemon, 200).status_code == 202
        until(lambda: daemon.status()["limits"][1]["rounds_over"] > 3)
        status = daemon.status()
        assert [contents(zone)[LONG] for zone in zones] == before and status["cap_watts"] > 500
        assert status["limits"][1]["peak_watts"] > 600 and {one["held"] for one in status["limits"]} == {None}
        assert not status["faults"] and "boostd_limit_held{" not in daemon.get("/metrics").text


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"limits": [SUPPLY, SUPPLY]}, "another limit has this name"),
        ({"limits": [{**SUPPLY, "other_watts": 600}]}, "must be below watts"),
        ({"limits": [{**SUPPLY, "other_watts": 500}]}, "leaves 100 W for the devices"),
        ({"limits": [{**SUPPLY, "meter": {"fiel": "x"}}]}, "Did you mean file?"),
        ({"limits": [{**SUPPLY, "hosts": "a*"}, {"name": "b", "hosts": "*b", "watts": 9}]}, "named ab would"),
        ({"schedule": [window(0, 60, limit="rack")[0]]}, 'no limit named "rack"'),
        ({"schedule": [window(0, 60, watts=501)[0]]}, "can only lower"),
        ({"schedule": [window(0, 60, timezone="Mars")[0]]}, "no such time zone"),
        ({"power": {}, "limits": [SUPPLY]}, "goes with budget_watts"),
    ],
)
def test_limits_that_cannot_work_are_refused(tmp_path, tables, words):
    assert words in " ".join(map(str, inspect_config(machine(tmp_path, **tables)[1])[1]))
