"""The driver switches a zone off as it removes it, and reads the lock as it makes it."""

import json
import time

import pytest

from boostd.daemon.host.packages import Packages
from boostd.daemon.reset import forget_package, reset
from boostd.errors import BoostdError
from boostd.power import CapController, Levels, OriginalLimitsFile, Sysfs
from tests.support import hotplug, kernel
from tests.support.daemon import app, play, threaded, until, write_config
from tests.support.powercap import LONG, SHORT, add_packages, add_zone, contents, limits, number

LEVELS = Levels(30, 150, settle_seconds=0)
OWNERS = {"package-0": "a", "package-1": "b"}
PEAK = "constraint_2_power_limit_uw"


@pytest.fixture
def driver(tmp_path):
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"):
        yield tmp_path / "plain"


def config(tmp_path, *zones, **tables):
    apps = [app(f"app{zone}", zone) for zone in zones]
    return write_config(tmp_path, apps, **{"power": {"on_stop": "base"}, **tables})


def host_packages(tmp_path, sysfs=None, clock=time.monotonic):
    sysfs = sysfs or Sysfs(tmp_path / "sys")
    (tmp_path / "state").mkdir(exist_ok=True)
    caps = CapController(sysfs, LEVELS, OriginalLimitsFile(tmp_path / "state"), clock)
    return Packages(caps, sysfs, clock, dry_run=False)


def replug(plain):
    hotplug.take_offline(plain, "package-0")
    hotplug.bring_online(plain, "package-0")


def reload_driver(plain):
    hotplug.unload_driver(plain)
    hotplug.load_driver(plain)


@pytest.mark.parametrize("event", [replug, reload_driver])
def test_a_restore_switches_on_a_limit_that_the_driver_switched_off(tmp_path, driver, event):
    before = contents(add_packages(driver, 1)[0])
    play(path := config(tmp_path, 0), 1)
    event(driver)
    assert "original limits are back" in reset(path, False, None, False)
    zone = hotplug.zone_of(driver, "package-0")
    assert contents(zone) == before and kernel.bit(zone, "short_term_enabled")


@pytest.mark.parametrize("keeps_its_state", [True, False])
def test_a_package_that_returns_with_boostds_caps_is_known(tmp_path, driver, keeps_its_state):
    rated = {LONG: 150_000_000, SHORT: 180_000_000, "constraint_0_max_power_uw": 150_000_000}
    before = contents(add_zone(driver, "intel-rapl:0", "package-0", **rated))
    packages = host_packages(tmp_path)
    packages.take({"package-0": "a"}, LEVELS)
    packages.set_caps([(["package-0"], 150)], 150)
    hotplug.take_offline(driver, "package-0")
    forget_package(config(tmp_path, 0), "package-0", None)
    zone = hotplug.bring_online(driver, "package-0")
    path = config(tmp_path, 0, state={"directory": "state" if keeps_its_state else "other"})
    play(path, 1)
    said = reset(path, False, None, False)
    if keeps_its_state:
        assert contents(zone) == before and not list((tmp_path / "state").glob("*-limits*"))
    else:
        assert "a guess" in said and contents(zone) == {**before, SHORT: "150000000\n"}


@pytest.mark.parametrize("event", [replug, reload_driver])
def test_a_zone_that_is_made_again_is_capped_between_rounds_and_nobody_is_blamed(tmp_path, driver, event):
    add_packages(driver, 1)
    with threaded(config(tmp_path, 0, allocation={"round_seconds": 600})) as daemon:
        until(lambda: daemon.status()["round"])
        event(driver)
        until(lambda: number(hotplug.zone_of(driver, "package-0") / "enabled"), 10)
        until(lambda: daemon.get("/readyz").status_code == 200)
        assert not daemon.faults("writer")


def test_zones_that_come_back_in_each_others_folders_are_all_capped_at_once(tmp_path):
    zones = add_packages(tmp_path / "sys", 2)
    caps = CapController(Sysfs(tmp_path / "sys"), LEVELS, None)
    caps.take(OWNERS)
    for zone, name in zip(zones, reversed(OWNERS), strict=True):
        (zone / "name").write_text(name)
        (zone / "enabled").write_text("0")
    caps.watch()
    assert [number(zone / "enabled") for zone in zones] == [1, 1]


def test_a_zone_that_is_switched_off_during_the_wait_holds_back_the_raise(tmp_path):
    first, second = add_packages(tmp_path / "sys", 2)
    caps = CapController(
        Sysfs(tmp_path / "sys"), Levels(), None, sleep=lambda _: (first / "enabled").write_text("0")
    )
    caps.take(OWNERS)
    caps.set_caps([(["package-1"], 130)], 160)
    assert (limits(second), number(first / "enabled")) == ((30, 30), 1)


def test_a_service_leaves_at_once_when_a_reloaded_driver_is_read_only_to_it(tmp_path, driver, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", "@none")
    add_packages(driver, 2)
    packages = host_packages(tmp_path)
    packages.take(OWNERS, LEVELS)
    reload_driver(driver)
    kernel.fail(hotplug.zone_of(driver, "package-0") / LONG, "write", "EROFS")
    with pytest.raises(BoostdError, match="the restart mends that") as raised:
        packages.poll()
    assert "ReadWritePaths" not in str(raised.value)


def test_a_locked_package_is_left_out_by_itself_and_tried_again_later(tmp_path, driver):
    locked, sound = add_packages(driver, 2)
    kernel.lock(locked)
    now = [0]
    packages = host_packages(tmp_path, clock=lambda: now[0])
    assert "locked" in packages.take(OWNERS, LEVELS, required=())["package-0"]
    packages.set_caps([(["package-1"], 100)], 100)
    written = kernel.writes(driver)
    for now[0] in 1, 40:
        assert list(packages.take(OWNERS, LEVELS, 100, required=())) == ["package-0"]
    assert kernel.writes(driver) == written and not packages.is_ready(100)
    kernel.unlock(locked)
    now[0] = 80
    assert not packages.take(OWNERS, LEVELS, 130, required=())
    assert (limits(locked), limits(sound), packages.is_ready(130)) == ((30, 30), (100, 100), True)


@pytest.mark.parametrize("was_managed", [True, False])
def test_a_locked_package_that_is_forgotten_keeps_nothing_from_running(tmp_path, driver, boostd, was_managed):
    _, sound = add_packages(driver, 2)
    path = config(tmp_path, power={"packages": "all", "budget_watts": 100, "on_stop": "base"})
    (tmp_path / "state").mkdir()
    if was_managed:
        play(path, 1)
    kernel.lock(hotplug.zone_of(driver, "package-0"))
    forget_package(path, "package-0", None)
    assert boostd("check", "-c", path).returncode == 0
    assert "at base" in reset(path, True, None, False) and limits(sound) == (30, 30)
    packages = host_packages(tmp_path)
    packages.take(OWNERS, LEVELS, required=())
    assert packages.is_ready(100) and [fault.severity for fault in packages.faults()] == ["warning"]


def test_zones_tells_a_locked_package_from_one_that_is_only_off(tmp_path, driver, boostd):
    locked, off = add_packages(driver, 2)
    kernel.lock(locked)
    (off / "enabled").write_text("0\n")
    rows = json.loads(boostd("zones", "--sysfs", tmp_path / "sys", "--json").stdout)["zones"]
    assert [(row["ownable"], "locked" in row["use"]) for row in rows] == [(False, True), (True, False)]


def test_check_says_that_a_socket_is_offline(tmp_path, boostd):
    add_packages(tmp_path / "sys", 1)
    (tmp_path / "sys/devices/system/cpu/cpu0/topology").mkdir(parents=True)
    (tmp_path / "sys/devices/system/cpu/cpu1").mkdir()
    said = boostd("check", "-c", config(tmp_path, power={"packages": "all", "budget_watts": 200})).stdout
    assert "CPUs 1 are offline" in said and "Lower it" not in said


@pytest.mark.parametrize(
    ("enabled", "peak_watts", "restored_watts"), [(1, 0, 330), (1, 180, 198), (1, 400, 400), (0, 50, 50)]
)
def test_on_tpmi_a_peak_limit_that_enabling_switches_on_slows_nothing(
    tmp_path, driver, enabled, peak_watts, restored_watts
):
    peak = {"constraint_2_name": "peak_power", PEAK: peak_watts * 10**6}
    zone = add_zone(driver, "intel-rapl:0", "package-0", enabled=enabled, **peak)
    kernel.use_tpmi(zone)
    play(path := config(tmp_path, 0), 1)
    assert kernel.bit(zone, "peak_enabled") and number(zone / PEAK) >= 165e6
    reset(path, False, None, False)
    assert (number(zone / PEAK) / 1e6, limits(zone)) == (restored_watts, (165, 198))
    assert kernel.bit(zone, "peak_enabled") == number(zone / "enabled") == enabled
