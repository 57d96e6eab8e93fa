"""Commands, with no systemd, while sockets and the driver come and go and packages lock."""

import math
import re
import signal
from contextlib import contextmanager

import pytest

from tests.kernel.guest import PACKAGES, by_hotplug, by_reload, eventually
from tests.kernel.registers import FIRMWARE, RESTORED

pytestmark = pytest.mark.guest

CONFIG = "-c /tmp/host/boostd.toml"
TEXT = """
[power]
budget_watts = 300
packages = "all"
base_watts = 70
boost_watts = 150
on_stop = "base"
[allocation]
round_seconds = 2
[state]
directory = "state"
"""


@pytest.fixture
def host(guest):
    guest.reset_packages()
    guest.load_driver()
    guest.run("rm -rf /tmp/host; mkdir /tmp/host")
    guest.write("/tmp/host/boostd.toml", TEXT)
    return guest


@contextmanager
def running(host):
    daemon = host.start(f"run {CONFIG}")
    try:
        eventually(lambda: host.get("/v1/status")[0] == 200 or not daemon.is_running(), "the daemon to start")
        assert daemon.is_running(), daemon.said()
        yield daemon
        assert daemon.is_running(), daemon.said()
        daemon.stop()
    finally:
        print(daemon.stop(signal.SIGKILL, expect=None))


def lock_in_the_bios(host):
    host.unload_driver()
    host.lock("package-1")
    host.load_driver()


@pytest.mark.parametrize("make_again", [by_hotplug, by_reload])
def test_k1_a_restore_switches_on_the_limits_of_a_zone_that_was_made_again(host, make_again):
    host.boostd(f"reset {CONFIG} --to base")
    assert host.caps() == [70, 70]
    make_again(host)
    assert host.caps()[1] == math.inf
    host.boostd(f"reset {CONFIG} --to original")
    assert list(map(host.registers, PACKAGES)) == [RESTORED, RESTORED]


def test_k2_the_caps_of_a_socket_that_was_forgotten_while_offline_are_not_saved_as_the_firmwares(host):
    with running(host):
        eventually(lambda: host.caps() == [150, 150], "both packages to be raised")
        host.take_offline("package-1")
        host.boostd(f"reset {CONFIG} --forget package-1")
        eventually(lambda: len(host.status()["zones"]) == 1, "the daemon to forget it")
        host.bring_online("package-1")
        eventually(lambda: sum(host.caps()) <= 300, "it to be capped again")
    assert "150000000" not in host.read("/tmp/host/state/original-limits.json")
    host.boostd(f"reset {CONFIG} --to original")
    assert host.registers("package-1") == RESTORED


def test_k3_a_zone_that_is_made_again_between_two_rounds_is_capped_without_waiting_for_one(host):
    host.write("/tmp/host/boostd.toml", TEXT.replace("round_seconds = 2", "round_seconds = 600"))
    with running(host) as daemon:
        eventually(lambda: host.caps() == [150, 150], "the first round to end")
        first = len(host.writes())
        host.run("sleep 2; cd /sys/devices/system/cpu/cpu1; echo 0 >online; echo 1 >online")
        assert any(held.cap_watts == math.inf for _, _, held in host.writes()[first:])
        eventually(lambda: sum(host.caps()) <= 300, "its cap to be on again", seconds=30)
        assert "thermald" not in daemon.said() + str(host.status()["faults"])


def test_k5_with_all_packages_it_runs_on_the_others_once_a_locked_one_is_forgotten(host):
    host.boostd(f"reset {CONFIG} --to base")
    host.reset_packages()
    lock_in_the_bios(host)
    host.boostd("reset --state-dir /tmp/host/state --forget package-1")
    with running(host):
        eventually(lambda: 70 < host.caps()[0] <= 150, "the sound package to be raised")
        assert host.registers("package-1") == FIRMWARE


def test_k6_zones_says_that_a_package_is_locked(host):
    lock_in_the_bios(host)
    rows = {
        name: row for row in host.boostd("zones").splitlines() for name in PACKAGES if name in row.split()
    }
    assert "lock" in rows["package-1"] and "can own" not in rows["package-1"]
    assert "lock" not in rows["package-0"]


def test_k6_check_says_that_a_socket_is_offline(host):
    host.take_offline("package-1")
    said = host.boostd(f"check {CONFIG}", expect=None)
    assert "offline" in said and not re.search("lower the budget|lower it", said, re.IGNORECASE), said


def test_k6_a_probe_that_is_short_of_cpu_does_not_blame_the_counter(host):
    probe = host.start(f"probe {CONFIG} --no-load --seconds 30")
    eventually(lambda: host.registers("package-0") != FIRMWARE, "the probe to start")
    while probe.is_running():
        probe.starve(seconds=10)
    said = probe.wait(expect=1)
    assert "CPU" in said.rpartition("boostd:")[2] and "Virtual machines" not in said, said
