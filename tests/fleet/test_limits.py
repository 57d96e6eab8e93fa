"""Racks under one feed, in a fleet of whole daemons."""

import logging
import signal
from contextlib import ExitStack

from boostd.power.simulated_draw import Draw, set_draw
from tests.support.daemon import BEARER, Process, app, threaded, until
from tests.support.fleet import host_config, in_watts, put_budget, settled, total_watts

RACKS = [
    {"name": "rack1", "hosts": ["a", "b"], "watts": 300},
    {"name": "rack2", "hosts": ["c"], "watts": 260},
]


def config(folder, host, etcd, budget_watts=480, limits=RACKS, rule="even", **power):
    apps = [app(f"{host}{index}", index, progress=None) for index in range(2)]
    power = in_watts(budget_watts, **power)
    return host_config(folder, host, etcd.endpoints, apps, limits, power=power, allocation={"rule": rule})


def limit(daemon, name):
    return next((one for one in daemon.status()["limits"] if one["name"] == name), {})


def test_what_one_rack_cannot_have_goes_to_another_and_a_cut_can_be_for_one(tmp_path, etcd, zones, caplog):
    caplog.set_level(logging.INFO)
    with ExitStack() as stack:
        a, b, c = (stack.enter_context(threaded(config(tmp_path, host, etcd))) for host in "abc")
        until(lambda: (total_watts(zones["a"] + zones["b"]), total_watts(zones["c"])) == (300, 180))
        until(lambda: limit(c, "rack1").get("cap_watts") == 300)
        caplog.clear()
        until(lambda: put_budget(c, 240, limit="rack1", name="ups").status_code == 200)
        assert total_watts(zones["a"] + zones["b"]) <= 240
        until(lambda: total_watts(zones["c"]) == 240 and "rack1" in a.app("a0")["reason"])
        until(lambda: put_budget(b, "min", name="grid", seconds=8).status_code == 200)
        assert sum(map(total_watts, zones.values())) == 180
        until(
            lambda: (
                total_watts(zones["c"]) == 240 and all(len(one.status()["cuts"]) == 1 for one in (a, b, c))
            )
        )
        assert (
            a.request("DELETE", "/v1/budget?name=ups", headers=BEARER).json()["ended_cuts"][0]["watts"] == 240
        )
        until(lambda: total_watts(zones["a"] + zones["b"]) == 300)
    assert sum(line.startswith('Ended: cut "grid"') for line in caplog.messages) >= 3
    assert sum(line.startswith('Begun: cut "ups"') for line in caplog.messages) >= 3


def test_a_cut_that_sound_hosts_follow_is_one_line_and_no_error(tmp_path, etcd, zones):
    with Process(config(tmp_path, "a", etcd, 200, (), settle_seconds=1.5)) as a:
        until(lambda: total_watts(zones["a"]) == 200)
        put_budget(a, 100, seconds=5)
        until(lambda: "Ended" in a.log)
        assert (a.log.count("Begun"), a.log.count("Ended")) == (1, 1) and "the budget:" not in a.log


def test_a_busy_rack_beside_an_idle_one_gets_nearly_all_of_its_own_limit(tmp_path, etcd):
    racks = [{"name": f"rack-{host}", "hosts": [host], "watts": 220} for host in "ab"]
    paths = [config(tmp_path, host, etcd, 320, racks, "linear-greedy", backend="simulated") for host in "ab"]
    with threaded(paths[0]) as a, threaded(paths[1]):
        for zone in (tmp_path / "b/sys/class/powercap").glob("intel-rapl:[01]"):
            set_draw(zone, Draw(demand_watts=25))
        settled(a, "ab")
        until(lambda: limit(a, "rack-a").get("cap_watts", 0) >= 0.95 * 220)
        a.rounds_pass(10)
        assert 0.95 * 220 <= limit(a, "rack-a")["cap_watts"] <= 220


def test_a_host_that_moves_counts_in_both_racks_until_it_has_been_lowered(tmp_path, etcd, zones, boostd):
    moved = [{**RACKS[0], "hosts": ["a"], "watts": 260}, {**RACKS[1], "hosts": ["b"]}]
    with threaded(config(tmp_path, "a", etcd, 600)) as a:
        settled(a, "a")
        with Process(config(tmp_path, "b", etcd, 600)) as b:
            until(lambda: total_watts(zones["a"]) == total_watts(zones["b"]) == 150)
            b.process.send_signal(signal.SIGSTOP)
            assert (
                boostd("fleet", "reconfigure", "-c", config(tmp_path, "a", etcd, 600, moved)).returncode == 0
            )
            until(lambda: limit(a, "rack2").get("cap_watts") == 150 and total_watts(zones["a"]) == 110)
            a.rounds_pass(5)
            assert (limit(a, "rack1")["cap_watts"], total_watts(zones["a"])) == (260, 110)
            b.process.send_signal(signal.SIGCONT)
            until(lambda: total_watts(zones["a"]) == total_watts(zones["b"]) == 260)


def test_each_host_has_its_own_supply_and_one_under_no_limit_is_named(tmp_path, etcd, zones):
    supplies = [{"name": "psu", "hosts": ["a", "b"], "each": True, "watts": 250, "other_watts": 110}]
    with ExitStack() as stack:
        a, *_ = [stack.enter_context(threaded(config(tmp_path, host, etcd, 500, supplies))) for host in "abc"]
        until(lambda: [total_watts(zones[host]) for host in "abc"] == [140, 140, 220])
        assert "covers c." in until(lambda: a.faults("limits"))[0]
        assert 'boostd_limit_caps_watts{limit="psu/a"} 140.0' in a.get("/metrics").text


def test_a_host_that_has_joined_runs_on_when_its_file_has_another_budget(tmp_path, etcd, zones):
    with threaded(config(tmp_path, "a", etcd, 200, ())) as a:
        until(lambda: total_watts(zones["a"]) == 200)
    with threaded(config(tmp_path, "a", etcd, 240, ())) as a:
        assert "boostd fleet reconfigure" in until(lambda: a.faults("config"))[0]
        until(lambda: total_watts(zones["a"]) == 200)
        assert "boostd_reload_refused 0.0" in a.get("/metrics").text


def test_a_fleet_that_only_watches_plans_and_writes_nothing(tmp_path, etcd, zones):
    before = total_watts(zones["a"] + zones["b"])
    paths = [config(tmp_path, host, etcd, limits=RACKS[:1], watch_only=True) for host in "ab"]
    with threaded(paths[0]) as a, threaded(paths[1]):
        settled(a, "ab")
        a.rounds_pass(3)
        status = a.status()
        assert [one["chosen_watts"] for one in status["apps"]] == [75] * 4 and not status["fleet"]["tokens"]
        assert [one["held"] for one in status["limits"]] == [None, None] and not a.faults("budget")
        assert total_watts(zones["a"] + zones["b"]) == before
