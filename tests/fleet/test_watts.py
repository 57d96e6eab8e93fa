"""Whole daemons under one budget in watts, and what operators do to them."""

import signal
import time
from contextlib import ExitStack, closing

import pytest

from tests.support.daemon import BEARER, Process, app, play, steadily, threaded, until
from tests.support.fleet import host_config, in_watts, put_budget, settled, total_watts
from tests.support.powercap import limits
from tests.support.proxy import Proxy

EVEN = {"rule": "even"}


def config(folder, host, endpoints, budget_watts, allocation=EVEN, apps=None, fleet=None, **power):
    tables = {"power": in_watts(budget_watts, **power), "allocation": allocation, "fleet": fleet or {}}
    return host_config(folder, host, endpoints, apps, **tables)


def caps(zones):
    return [limits(zone)[0] for zone in zones]


def near(zones, watts):
    return caps(zones) == pytest.approx(watts, abs=0.15)


def test_hosts_that_differ_share_one_budget_and_make_room_for_one_that_joins(tmp_path, each_etcd, zones):
    with ExitStack() as stack:
        a = stack.enter_context(threaded(config(tmp_path, "a", each_etcd.endpoints, 400, boost_watts=80)))
        until(lambda: caps(zones["a"]) == [80, 80])
        stack.enter_context(threaded(config(tmp_path, "b", each_etcd.endpoints, 400, boost_watts=165)))
        until(lambda: near(zones["a"] + zones["b"], [67.8, 67.8, 132.2, 132.2]))  # 76% of each range
        stack.enter_context(threaded(config(tmp_path, "c", each_etcd.endpoints, 400, base_watts=100)))
        until(lambda: near(zones["a"] + zones["b"] + zones["c"], [39.3, 39.3, 55.1, 55.1, 105.6, 105.6]))
        counted = pytest.approx([78.6, 110.2, 211.2], abs=0.3)
        until(lambda: [host["counted_watts"] for host in a.status()["fleet"]["hosts"]] == counted)
        assert settled(a, "abc")["budget_watts"] == 400 and 399 <= a.status()["cap_watts"] <= 400 + 1e-6


def test_minimums_hold_and_an_application_needs_no_counter(tmp_path, etcd, zones):
    apps = [app("guarded", 0, min_watts=110), {"name": "bare", "zones": ["package-1"]}]
    with (
        threaded(config(tmp_path, "a", etcd.endpoints, 260, {}, apps)) as a,
        threaded(config(tmp_path, "b", etcd.endpoints, 260, {})),
    ):
        settled(a, "ab")
        until(lambda: caps(zones["a"])[0] >= 110 and caps(zones["a"])[1] > 30)
        assert a.status()["cap_watts"] <= 260


def test_if_the_bases_alone_do_not_fit_everyone_goes_to_base_and_the_fleet_says_so(tmp_path, etcd, zones):
    with threaded(config(tmp_path, "a", etcd.endpoints, 150)) as a:
        until(lambda: caps(zones["a"]) == [75, 75])
        with threaded(config(tmp_path, "b", etcd.endpoints, 150, base_watts=50)):
            assert "bases alone take 160 W" in until(lambda: a.faults("budget"))[0]
            until(lambda: caps(zones["a"] + zones["b"]) == [30, 30, 50, 50])
            assert a.status()["budget_watts"] == 150


def test_a_cut_is_in_force_when_it_is_answered_long_before_the_next_round(tmp_path, each_etcd, zones):
    slow = {**EVEN, "round_seconds": 3600}
    paths = [config(tmp_path, host, each_etcd.endpoints, 400, slow) for host in "ab"]
    with threaded(paths[0]) as a, threaded(paths[1]) as b:
        until(lambda: b.status()["fleet"]["connected"] and b.status()["round"])
        answer = put_budget(b, 280)
        assert total_watts(zones["a"] + zones["b"]) <= 280
        status = answer.json()
        assert (answer.status_code, status["budget_watts"], status["target_budget_watts"]) == (200, 280, 280)
        assert "least that is possible is 120 W" in put_budget(a, 119).text
        assert "above the config's budget of 400 W" in put_budget(a, 401).text
        assert a.request("DELETE", "/v1/budget", headers=BEARER).json()["budget_watts"] == 400
        until(lambda: caps(zones["a"] + zones["b"]) == [100] * 4)
        assert put_budget(a, 200, seconds=4).json()["budget_ends_at"]
        until(lambda: b.status()["budget_watts"] == 400 and caps(zones["b"]) == [100, 100])


def test_a_cut_means_fewer_boosts_and_outlasts_every_host(tmp_path, etcd, zones):
    path = host_config(tmp_path, "a", etcd.endpoints)
    with Process(path) as first:
        until(lambda: caps(zones["a"]) == [130, 130])
        assert put_budget(first, 200).json()["boosts"] == 1
    with threaded(path) as second:
        until(lambda: second.status()["round"])
        second.rounds_pass(3)
        assert second.status()["budget_watts"] == 200
        until(lambda: sorted(caps(zones["a"])) == [30, 130])


def test_the_status_names_the_host_that_blocks_a_cut(tmp_path, etcd, zones):
    with threaded(config(tmp_path, "a", etcd.endpoints, 400)) as a:
        settled(a, "a")
        with Process(config(tmp_path, "b", etcd.endpoints, 400)) as b:
            until(lambda: caps(zones["b"]) == [100, 100])
            b.process.send_signal(signal.SIGSTOP)
            answer = put_budget(a, 200)
            status = until(lambda: (now := a.status())["budget_watts"] == 260 and now)
            assert (answer.status_code, status["target_budget_watts"]) == (202, 200)
            assert status["budget_blocked_by"] == ["b"] and "come down: b" in a.faults("budget")[0]
            b.process.send_signal(signal.SIGCONT)
            until(lambda: a.status()["budget_watts"] == 200)
            until(lambda: caps(zones["a"] + zones["b"]) == [50] * 4)


def test_a_host_with_no_etcd_does_not_pretend_to_cut(tmp_path, etcd, zones):
    with closing(Proxy(etcd.endpoints[0])) as proxy:
        proxy.cut()
        with threaded(config(tmp_path, "a", [proxy.url], 400)) as a:
            answer = put_budget(a, 200)
            assert answer.status_code == 503 and "budget is unchanged" in answer.text


def test_the_budget_and_the_rule_change_with_no_stop(tmp_path, etcd, zones, boostd):
    paths = [host_config(tmp_path, host, etcd.endpoints) for host in "ab"]
    with steadily(tmp_path), threaded(paths[0]) as a:
        with threaded(paths[1]) as b:
            reached = settled(b, "ab")["round"]
            assert (
                boostd("fleet", "reconfigure", "-c", config(tmp_path, "a", etcd.endpoints, 300)).returncode
                == 0
            )
            until(lambda: caps(zones["a"] + zones["b"]) == [75] * 4)
            status = until(lambda: (now := b.status())["budget_watts"] == 300 and now)
            assert status["rule"] == "even" and status["round"] > reached
            assert "budget_watts is unset here and 300 in the fleet" in b.faults("config")[0]
            a.daemon.reload()
            until(lambda: not a.faults("config"))
        with threaded(paths[1]):  # its config is as it was, so it follows the fleet
            until(lambda: caps(zones["b"]) == [75, 75])


def test_a_higher_base_waits_for_room_after_a_reload_and_after_a_restart(tmp_path, etcd, zones):
    with threaded(config(tmp_path, "a", etcd.endpoints, 240)) as a:
        settled(a, "a")
        with Process(config(tmp_path, "b", etcd.endpoints, 240, apps=[app("b0", 0, min_watts=130)])):
            until(lambda: caps(zones["b"])[0] == 130 and caps(zones["a"]) == [55, 55])
        path = config(tmp_path, "a", etcd.endpoints, 240, base_watts=70)
        a.daemon.reload()
        assert "no room for its new base_watts" in until(lambda: a.faults("budget"))[0]
        assert max(caps(zones["a"])) <= 55
    play(path)
    assert caps(zones["a"]) == [30, 30]
    with threaded(path) as a, threaded(config(tmp_path, "b", etcd.endpoints, 240, apps=[app("b0", 0)])):
        until(lambda: [host["base_watts"] for host in a.status()["fleet"]["hosts"]] == [70, 30])
        until(lambda: near([*zones["a"], zones["b"][0]], [89.1, 89.1, 61.8]))


@pytest.mark.parametrize("cause", ["a full disk", "watch_only"])
def test_a_base_that_the_leader_never_granted_waits_for_room(tmp_path, etcd, zones, cause):
    def run_a(base_watts, **power):
        with threaded(config(tmp_path, "a", etcd.endpoints, 240, base_watts=base_watts, **power)) as a:
            until(lambda: a.status()["fleet"]["connected"] and a.status()["fleet"]["hosts"])
            a.rounds_pass(4)

    run_a(70)
    records = {file: file.read_bytes() for file in (tmp_path / "a/state").glob("*.json")}
    run_a(30)
    with threaded(config(tmp_path, "b", etcd.endpoints, 240, base_watts=70)):
        if cause == "watch_only":
            run_a(70, watch_only=True)
        for file, data in records.items() if cause == "a full disk" else ():
            file.write_bytes(data)
        run_a(70)
        assert caps(zones["a"]) == [30, 30]


def test_an_absent_host_counts_at_the_base_that_it_last_had(tmp_path, etcd, zones, boostd):
    every = [zone for own in zones.values() for zone in own]
    with ExitStack() as stack:
        for host in "abc":
            path = host_config(tmp_path, host, etcd.endpoints, power={"base_watts": 60, "boosts": 1})
            settled(stack.enter_context(threaded(path)), "abc"[: "abc".index(host) + 1])
    paths = [host_config(tmp_path, host, etcd.endpoints) for host in "ab"]
    assert boostd("fleet", "reconfigure", "-c", paths[0]).returncode == 0
    with threaded(paths[0]) as a:
        until(lambda: a.status()["round"])
        a.rounds_pass(4)
        assert (a.status()["budget_watts"], a.status()["cap_watts"], total_watts(every)) == (380, 300, 300)
        with threaded(paths[1]):
            until(lambda: total_watts(every) == 340)
            a.rounds_pass(3)
            assert a.status()["cap_watts"] <= 340


def test_a_lower_cap_is_counted_as_before_until_it_has_settled(tmp_path, etcd, zones):
    with threaded(config(tmp_path, "a", etcd.endpoints, 200, settle_seconds=1)) as a:
        until(lambda: caps(zones["a"]) == [100, 100])
        asked_at = time.monotonic()
        until(lambda: put_budget(a, 100).status_code == 200)
        assert time.monotonic() - asked_at >= 1
