"""A host with GPUs and a plain one, under one budget and a limit for each host's supply."""

import pytest

from tests.support.daemon import threaded, until
from tests.support.fleet import host_config, in_watts, local_etcd, put_budget, total_watts
from tests.support.gpus import add_gpus, limit_watts, writes
from tests.support.powercap import add_packages


def test_unlike_hosts_share_a_budget_and_each_keeps_to_its_supply(tmp_path, nvml):
    folders = add_gpus(nvml, 2)
    zones = {host: add_packages(tmp_path / host / "sys", 2) for host in ("gpu", "plain")}

    def config(host, **power):
        keys = in_watts(1000, packages="all", base_watts="auto", boost_watts="auto", on_stop="base", **power)
        limits = [{"name": "supply", "each": True, "watts": 700}]
        return host_config(
            tmp_path, host, etcd.endpoints, [], limits, power=keys, allocation={"rule": "even"}
        )

    def watts():
        return total_watts(zones["gpu"]) + sum(map(limit_watts, folders)), total_watts(zones["plain"])

    (tmp_path / "etcd").mkdir()
    with (
        local_etcd(tmp_path / "etcd") as etcd,
        threaded(config("plain")) as plain,
        threaded(config("gpu", gpus="all", gpu_settle_seconds=0.01)),
    ):
        until(lambda: watts() == pytest.approx((700, 300), abs=2))
        assert watts()[0] <= 700 and sum(watts()) <= 1000
        put_budget(plain, 664).raise_for_status()
        until(lambda: watts() == (2 * 66 + 2 * 200, 2 * 66))
    assert max(one for *_, one in writes(nvml)) <= (700 - 2 * 66) / 2
