"""What one host asks for stays its own trouble, and what reports success is true."""

import signal
from contextlib import closing

from tests.support import hotplug
from tests.support.daemon import BEARER, Process, threaded, until
from tests.support.fleet import host_config, in_watts, put_budget, settled
from tests.support.powercap import LONG, SHORT, limits
from tests.support.proxy import Proxy


def test_minimums_that_do_not_fit_the_fleet_shrink_and_the_fault_names_them(tmp_path, etcd, zones):
    paths = [host_config(tmp_path, "a", etcd.endpoints, [], power=in_watts(300))]
    paths.append(host_config(tmp_path, "b", etcd.endpoints, power=in_watts(300)))
    with threaded(paths[0]) as a, threaded(paths[1]) as b:
        settled(a, "ab")
        body = {"zones": ["package-0", "package-1"], "min_watts": 125}
        assert a.request("PUT", "/v1/apps/vip", json=body, headers=BEARER).status_code == 201
        assert 'app "vip"' in until(lambda: [one for one in b.faults("budget") if "min_watts" in one], 20)[0]
        until(lambda: [limits(zone)[0] for zone in zones["a"] + zones["b"]] == [120, 120, 30, 30])


def test_a_restart_with_a_higher_base_keeps_the_firmwares_limits(tmp_path, etcd, zones, boostd):
    for zone in zones["a"]:
        (zone / LONG).write_text("120000000\n")
        (zone / SHORT).write_text("144000000\n")
    for base_watts in (30, 50):
        path = host_config(tmp_path, "a", etcd.endpoints, power=in_watts(200, base_watts=base_watts))
        with Process(path) as daemon:
            until(
                lambda base_watts=base_watts: (
                    settled(daemon, "a")["fleet"]["hosts"][0]["base_watts"] == base_watts
                )
            )
            daemon.stop(signal.SIGTERM)
    assert boostd("reset", "-c", path, "--to", "original").returncode == 0
    assert [limits(zone) for zone in zones["a"]] == [(120, 144)] * 2


def test_a_cut_that_etcd_holds_up_does_not_end_in_success(tmp_path, etcd, zones, boostd):
    with closing(Proxy(etcd.endpoints[0])) as proxy:
        path = host_config(tmp_path, "a", [proxy.url], power=in_watts(200), fleet={"lease_seconds": 60})
        with threaded(path) as daemon:
            until(lambda: settled(daemon, "a")["cap_watts"] == 200)
            proxy.delay_seconds = 1.3  # well within the timeout of one request
            result = boostd("budget", 100, "-c", path, "--url", daemon.url)
            proxy.delay_seconds = 0
            assert result.returncode == 1 and "not in force" in result.stderr
            until(lambda: daemon.status()["budget_watts"] == 100)


def test_a_cut_that_is_repeated_after_a_package_has_stuck_does_not_end_in_success(tmp_path, etcd, zones):
    with threaded(host_config(tmp_path, "a", etcd.endpoints, power=in_watts(200))) as daemon:
        settled(daemon, "a")
        until(lambda: put_budget(daemon, 150).status_code == 200)
        hotplug.take_offline(tmp_path / "a/sys", "package-1")
        until(lambda: daemon.status()["budget_blocked_by"])
        assert put_budget(daemon, 150).status_code == 202
